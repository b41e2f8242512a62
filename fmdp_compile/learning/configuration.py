"""The settings, resolved once into typed parts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from fmdp_compile.compiler.estimator import Estimator, EstimatorOptions
from fmdp_compile.compiler.gadgets.builders import GadgetBuilder
from fmdp_compile.compiler.granting import Hints, grant
from fmdp_compile.compiler.knowledge import Knowledge
from fmdp_compile.compiler.registry import BOUNDS, GADGETS
from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.layout import Scope
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.plain import Model
from fmdp_compile.core.model.shared import SharedModel
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import Batches
from fmdp_compile.core.model.trees import Tree
from fmdp_compile.core.parts import name_of, resolve
from fmdp_compile.formats.writing import Format, format_of
from fmdp_compile.learning.exploration.base import AnyExploration
from fmdp_compile.learning.exploration.schedules import Schedule
from fmdp_compile.planning.planner import Planner
from fmdp_compile.planning.policies.stored import POLICY_FILES
from fmdp_compile.planning.targets import TARGETS
from fmdp_compile.planning.task import Task
from fmdp_compile.settings import (
    ALGORITHMS,
    ESTIMATORS,
    EXPLORATIONS,
    SCHEDULES,
    Algorithm,
    Settings,
    own_parts,
)

__all__ = ["Parts", "learn_preconditions"]

_BUILT_IN_ORACLES = ("auto", "exact", "approx", "vi", "none")

_Proposer = Callable[[Knowledge, Batches], Knowledge]
_MaskLearner = Callable[[Spaces, Mapping[bytes, np.ndarray]], tuple[Tree, ...]]


@dataclass(frozen=True)
class Parts:
    """What some `settings` stand for. Until ``auto`` is resolved, that is ``slf-ucrl``."""

    settings: Settings
    algorithm: Algorithm
    estimator: Estimator
    exploration: AnyExploration
    default_schedule: str | Schedule
    """The algorithm's, unless an outside planner would be asked too often under it."""
    schedule: Schedule
    gadget: str | GadgetBuilder
    unread: tuple[str, ...]
    """The fields of the settings that make no difference."""

    @classmethod
    def of(cls, settings: Settings) -> Self:
        algorithm = ALGORITHMS.load(settings.algorithm)
        shares = settings.candidates == "relational" and algorithm.estimator == "scopes"
        estimator = ESTIMATORS.load("shared-scopes" if shares else algorithm.estimator)
        exploration = EXPLORATIONS.load(algorithm.exploration)
        is_outside = settings.oracle not in _BUILT_IN_ORACLES
        batches = is_outside and estimator.tabular and "algorithm" not in own_parts(settings)
        default_schedule = "batched" if batches else algorithm.schedule
        unread = (*estimator.unread, *exploration.unread)
        if algorithm.gadget == "direct":
            unread += ("preconditions",)
        return cls(
            settings,
            algorithm,
            estimator,
            exploration,
            default_schedule,
            SCHEDULES.load(settings.schedule or default_schedule),
            "scopes" if settings.large_factors else algorithm.gadget,
            unread,
        )

    @property
    def splits_actions(self) -> bool:
        """Whether a parent is one value of an action factor."""
        return self.settings.action_parents == "each" and "action_parents" not in self.unread

    @property
    def is_sequential(self) -> bool:
        return GADGETS.load(self.gadget).sequential

    def grant(self, spaces: Spaces, truth: Sequence[Scope] | None = None) -> Knowledge:
        """What the learner is told of a system with these spaces."""
        settings = self.settings
        hints = Hints(
            scope_size=settings.scope_size,
            scope_sizes=settings.scope_sizes,
            known=settings.known,
            parents=settings.parents,
            always=settings.always,
            splits_actions=self.splits_actions,
            searched=settings.candidates == "search" and self.estimator.tabular,
            holds_action=self.is_sequential,
        )
        knowledge = grant(spaces, hints, truth)
        if self.estimator.needs_scopes:
            self._check_known(knowledge)
        return knowledge

    def _check_known(self, knowledge: Knowledge) -> None:
        unknown = [
            knowledge.label(target)
            for target, prior in enumerate(knowledge.priors)
            if len(prior.listed) != 1 or prior.searched
        ]
        if unknown:
            learner = "nfa-slf-ucrl" if self.is_sequential else "slf-ucrl"
            raise InputError(
                f"{name_of(self.settings.algorithm)} needs known scopes, and has none for "
                f"{listing(unknown)}; give --known all, or one --parents for each, or use "
                f"--algorithm {learner}"
            )

    def new_estimator(
        self, knowledge: Knowledge, mean_reward: Callable[[OptimisticModel], float] | None = None
    ) -> Estimator:
        """The estimator of one run."""
        settings = self.settings
        options = EstimatorOptions(
            confidence_set=None if "bounds" in self.unread else BOUNDS.load(settings.bounds),
            delta=settings.delta,
            paper_bounds=self.algorithm.paper_bounds,
            sequential=self.is_sequential,
            limits=settings.limits,
            start_from=settings.start_from,
            propose=_propose,
            mean_reward=mean_reward,
        )
        return self.estimator.started(knowledge, options)

    def new_planner(self) -> Planner:
        """The planner that the settings ask for, if it can run."""
        settings = self.settings
        oracle = "auto" if settings.oracle == "none" else settings.oracle  # and it is never asked
        planner = Planner(oracle, settings.fallback, settings.planner)
        planner.check()
        return planner

    def new_task(self, model: Model, objective: Objective) -> Task:
        """The task of planning in a model, with the algorithm's gadget."""
        settings = self.settings
        is_shared = self.gadget == "indices" and isinstance(model, SharedModel)
        return Task(
            model,
            "shared" if is_shared else self.gadget,
            dialect=settings.dialect,
            preconditions=settings.preconditions,
            spudd_init=settings.spudd_init,
            seed=settings.seed,
            limits=settings.limits,
            objective=objective,
            emit=settings.emit,
            passes=settings.passes,
            target=settings.target,
            planner=settings.planner,
        )

    @property
    def formats(self) -> list[str | Format]:
        """Those that are asked for, by name or through a target."""
        target = self.settings.target
        return [*self.settings.emit, *([TARGETS.load(target).form] if target else [])]

    @property
    def planned_files(self) -> list[str]:
        """The files that a run is sure to write, to check the folder before the work."""
        emitted = [name for form in self.formats for name in format_of(form).files]
        policies = POLICY_FILES if self.settings.oracle != "none" else ()
        return [*emitted, *policies]


# Two hooks into the tree search, which is loaded only by a run that needs it.


def _propose(knowledge: Knowledge, batches: Batches) -> Knowledge:
    return cast(_Proposer, resolve("heuristics.trees.proposals:propose"))(knowledge, batches)


def learn_preconditions(spaces: Spaces, masks: Mapping[bytes, np.ndarray]) -> tuple[Tree, ...]:
    """Preconditions that agree with the mask of joint actions seen in each state."""
    return cast(_MaskLearner, resolve("heuristics.trees.masks:learn_preconditions"))(spaces, masks)
