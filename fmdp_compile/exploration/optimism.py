"""Optimism among the surviving scopes, and posterior sampling over them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fmdp_compile.estimation.scopes.estimator import ScopeEstimator
from fmdp_compile.estimation.scopes.posterior import sample_posterior
from fmdp_compile.estimation.scopes.structure import Structure
from fmdp_compile.exploration.base import Exploration, Posed, random_play
from fmdp_compile.exploration.schedules import Doubling, Geometric, Schedule
from fmdp_compile.exploration.timer import Timer
from fmdp_compile.model.dbn import Situation
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.policies.base import Policy, TablePolicy

__all__ = ["Optimism", "PosteriorSampling"]

_Tables = Callable[[Structure], OptimisticModel]


@dataclass(frozen=True)
class Optimism(Exploration):
    """The paper's section 3."""

    forced: float = 0.5
    """While a bound on scope size may grow, this times t^⅔ random steps follow each review. A model
    with too few parents can settle on a policy whose steps never refute it."""

    estimator_kind = ScopeEstimator

    def pose(self, estimator: ScopeEstimator, situation: Situation, number: int) -> Posed:
        view, spaces, settings = estimator.view, estimator.knowledge.spaces, estimator.settings
        state, starts, preconditions = view.situation(situation)
        model = estimator.model(self._tables_of(state.copy(), [settings.seed, 1, number]))

        def real(policy: Policy) -> Policy:
            if view.actions is None:
                return policy
            tables = view.actions[policy.tabulate().tables[..., 0]]
            return TablePolicy(spaces.states, spaces.actions, tables)

        def play(policy: Policy, previous_length: int) -> tuple[Policy, Timer]:
            if estimator.may_grow:
                length = math.ceil(self.forced * estimator.seen ** (2 / 3))
                return random_play(spaces, situation, [settings.seed, 3, number + 1], length)
            lengths = settings.episode_rule.lengths(estimator.seen)
            allowance = self._counting(settings.episode_rule).allowance
            return real(policy), Timer(lengths, allowance, estimator.watched, previous_length)

        return Posed(replace(model, starts=starts, preconditions=preconditions), play, real)

    def _tables_of(self, state: np.ndarray, seed: list[int]) -> _Tables:
        return lambda structure: structure.model(state)

    def _counting(self, schedule: Schedule) -> Schedule:
        """The schedule whose allowances hold."""
        return schedule


class PosteriorSampling(Optimism):
    """Plans in a sample from the posterior over scopes and tables."""

    unread = ("bounds",)
    violated_assumption = "psrl plans in a sample, which need not be optimistic"

    def _tables_of(self, state: np.ndarray, seed: list[int]) -> _Tables:
        random = np.random.default_rng(seed)
        return lambda structure: OptimisticModel(*sample_posterior(structure.counts, random), state)

    def _counting(self, schedule: Schedule) -> Schedule:
        """A sample can be wildly hopeful about a rare row, and would go back there all episode."""
        return Doubling(spare=2) if isinstance(schedule, Geometric) else schedule
