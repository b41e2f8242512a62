"""The one interface between the learner and an algorithm."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fmdp_compile.estimation.findings import Findings
from fmdp_compile.estimation.knowledge import Knowledge
from fmdp_compile.learning.strategies.schedule import Schedule
from fmdp_compile.model.dbn import Starts
from fmdp_compile.model.layout import Scope
from fmdp_compile.model.objective import Objective
from fmdp_compile.model.plain import Model
from fmdp_compile.model.spaces import Spaces
from fmdp_compile.model.steps import Batches, Steps
from fmdp_compile.model.trees import Tree
from fmdp_compile.planning.planner import Planner
from fmdp_compile.policies.base import Policy
from fmdp_compile.settings import Settings

if TYPE_CHECKING:
    from fmdp_compile.pessimism.analysis import Chosen

__all__ = ["Memory", "Situation", "Strategy", "new_strategy"]

_STRATEGIES = {
    "optimism": "scopes:Optimism",
    "posterior": "scopes:PosteriorSampling",
    "flat": "scopes:FlatOptimism",
    "trees": "trees:TreeStrategy",
}
"""Named, and not imported, so that a run loads only the kernels of its own."""


class Memory(NamedTuple):
    """What a strategy cannot work out again from the steps: JSON fields, and arrays."""

    fields: Mapping[str, object]
    arrays: Mapping[str, np.ndarray]


class Situation(NamedTuple):
    """An episode's first state, where trials start if there are any, and what is legal."""

    state: np.ndarray
    starts: Starts | None = None
    preconditions: tuple[Tree, ...] = ()

    @property
    def start(self) -> Starts:
        return self.starts or Starts(self.state[None].copy(), np.ones(1))

    def random_policy(self, spaces: Spaces, seed: Sequence[int]) -> Policy:
        """Legal actions at random."""
        from fmdp_compile.policies.baselines import RandomPolicy

        return RandomPolicy(
            replace(spaces, preconditions=self.preconditions), np.random.default_rng(seed)
        )


class Strategy(ABC):
    """Takes in steps, and gives the model that the next episode plans in."""

    def __init__(self, knowledge: Knowledge, settings: Settings) -> None:
        self.knowledge, self.settings = knowledge, settings

    @property
    @abstractmethod
    def seen(self) -> int:
        """The steps that the estimate rests on."""

    @property
    @abstractmethod
    def violated_assumption(self) -> str | None:
        """Why the true model may lie outside what is allowed for, with a chance above δ."""

    @abstractmethod
    def observe(self, steps: Steps) -> None:
        """Take in steps. They count from the next `update` on."""

    @abstractmethod
    def update(self, *, final: bool = False) -> None:
        """Bring the estimate up to date. If `final`, it is the one that will be reported."""

    def study(self, batches: Batches) -> None:
        """Estimate from a whole history, which need not fit in memory."""
        for steps in batches():
            self.observe(steps)
        self.update(final=True)

    @abstractmethod
    def model(self, situation: Situation, episode: int) -> Model:
        """The exploring model."""

    def deployable(
        self,
        situation: Situation,
        objective: Objective,
        planner: Planner,
        warm_start: Mapping[str, np.ndarray],
    ) -> "Chosen | None":
        """The policy to keep, if that is another than the last episode's."""
        return None

    @abstractmethod
    def episode(
        self, policy: Policy, situation: Situation, number: int, previous_length: int
    ) -> tuple[Policy, Schedule]:
        """What to play, given the policy planned in `model`, and for how long."""

    def real_policy(self, policy: Policy) -> Policy:
        """A policy for `model`, in the problem's own factors."""
        return policy

    @abstractmethod
    def findings(self, truth: Sequence[Scope] | None) -> Findings:
        """The parents found. `truth` only marks which are wrong."""

    @abstractmethod
    def memory(self) -> Memory:
        """The part of a checkpoint that is the strategy's."""

    @abstractmethod
    def restore(self, memory: Memory, batches: Iterable[Steps]) -> None:
        """Become the strategy that had this `memory`, and had seen `batches`."""


def new_strategy(knowledge: Knowledge, settings: Settings) -> Strategy:
    """The strategy that the algorithm names."""
    place = f"{__package__}.{_STRATEGIES[settings.parts.strategy]}"
    strategy: Strategy = pkgutil.resolve_name(place)(knowledge, settings)
    return strategy
