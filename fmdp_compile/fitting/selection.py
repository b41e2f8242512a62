"""From the rows of a log to the policy that is shipped, with its verdict."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.steps import Steps
from fmdp_compile.core.simulation.legality import check_legal, rules_of
from fmdp_compile.fitting.clustering import Clustered
from fmdp_compile.fitting.fleet.analysis import FleetAnalysis, Roster
from fmdp_compile.fitting.shortening import shorten
from fmdp_compile.fitting.summary import LogSummary
from fmdp_compile.fitting.verdict import Assessment, Verdict, assess, judge, lower_bound
from fmdp_compile.heuristics.off_policy import QUANTILE
from fmdp_compile.heuristics.pessimism.analysis import Analysis, Evidence, Pessimism
from fmdp_compile.heuristics.pessimism.choosing import analysis_of
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.ensemble import ensemble_around, fit_parts
from fmdp_compile.heuristics.trees.rewards import Reward
from fmdp_compile.heuristics.trees.structure import StructureSearch
from fmdp_compile.heuristics.trees.tally import Rows
from fmdp_compile.planning.learned import Chosen, Planning
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.baselines import RandomPolicy
from fmdp_compile.planning.policies.stored import settle
from fmdp_compile.settings import Settings

__all__ = ["Compared", "Fitter", "Selection"]

log = logging.getLogger(__name__)


_MEMBERS, _MEMBERS_OF_A_HALF = 12, 8
_FEWEST = 10
"""Steps that each half needs for an interval."""
_PESSIMISM = Pessimism(offered=0.1, coefficients=(0, 0.5, 2))


class Selection(NamedTuple):
    """The policy that is shipped. If `usual`, it is the log's commonest action in each state.

    `logged_error` is that of the log's own value, by cluster.
    """

    chosen: Chosen
    verdict: Verdict
    assessment: Assessment
    usual: bool
    logged_error: float


class Compared(NamedTuple):
    """A policy of the user's own, and what the log says of it."""

    name: str
    policy: Policy
    verdict: Verdict

    def as_json(self) -> dict[str, object]:
        return {
            "policy": self.name,
            "value": self.verdict.value,
            "value_error": self.verdict.error,
            "value_interval": self.verdict.interval,
            "gain_interval": self.verdict.gain_interval,
            "improvement": self.verdict.improves,
            "uncovered": self.verdict.uncovered,
        }


@dataclass(frozen=True)
class Fitter:
    """All that it takes to analyse any part of one log, of which it has a `sample`. A fleet
    whose units are tied together has a `roster`."""

    name: str
    search: StructureSearch
    settings: Settings
    summary: LogSummary
    planning: Planning
    sample: Steps
    roster: Roster | None = None

    @cached_property
    def parts(self) -> tuple[Dynamics, list[Reward]]:
        """The best moves and rewards of the whole log."""
        return fit_parts(self.search, self.summary.balanced)

    @property
    def best(self) -> Dynamics:
        """The best single model of the whole log."""
        model = replace(self.parts[0], reward=self.parts[1][0])
        return self.search.with_weak_effects(model, self.summary.balanced, every=False)

    def whole(self, members: int = _MEMBERS) -> Analysis[Dynamics]:
        """The analysis of the whole log."""
        return self._analyse(self.summary.balanced, self.parts, members, len(self.summary.halves))

    def halves(self) -> list[Analysis[Dynamics]]:
        """The analysis of each half; none if the log is too short."""
        halves = self.summary.halves
        if min(half.weights.sum() for half in halves) < _FEWEST:
            return []
        return [
            self._analyse(half, fit_parts(self.search, half), _MEMBERS_OF_A_HALF, k, quick=True)
            for k, half in enumerate(halves)
        ]

    def select(
        self,
        whole: Analysis[Dynamics],
        halves: Sequence[Analysis[Dynamics]],
        rules: int | None = None,
    ) -> Selection:
        """The best rung of the ladder; or if the evidence says that it is worse than the log's
        policy, the log's usual one. Either is shortened to at most so many `rules`, if given."""
        logged = self.summary.logged.value

        def shipped(choose: Callable[[Analysis[Dynamics]], Chosen]) -> Selection:
            return self.judged(
                whole, halves, (lambda a: shorten(a, choose(a), rules, logged)) if rules else choose
            )

        fitted = shipped(self._best_coefficient)
        gain = fitted.verdict.gain
        rounding = 1e-6 * abs(logged)
        if gain is None or gain.value >= -QUANTILE * gain.error - rounding:
            return fitted
        usual_policies = {id(analysis): analysis.usual() for analysis in (whole, *halves)}
        if not all(usual_policies.values()):
            log.warning("the policy did worse than the log's on held-out steps; do not deploy it")
            return fitted

        def usual_of(analysis: Analysis[Dynamics]) -> Chosen:
            policy = usual_policies[id(analysis)]
            assert policy
            return Chosen(settle(policy, self.settings.limits), fitted.chosen.oracle, False)

        usual = shipped(usual_of)
        # A second test would double the probability of a false claim.
        return usual._replace(verdict=usual.verdict._replace(improves=False), usual=True)

    def _best_coefficient(self, analysis: Analysis[Dynamics]) -> Chosen:
        """Each half makes this choice for itself, so the held-out value allows for it."""
        by_coefficient = analysis.by_coefficient()
        if len(by_coefficient) < 2:
            return analysis.plan()
        logged = self.summary.logged.value
        bounds = [
            lower_bound(analysis, analysis.evaluate(candidate.policy), logged)
            for candidate in by_coefficient
        ]
        return analysis.plan(by_coefficient[int(np.argmax(bounds))].conservatism)

    def compare(
        self,
        whole: Analysis[Dynamics],
        halves: Sequence[Analysis[Dynamics]],
        name: str,
        policy: Policy,
    ) -> Compared:
        """The verdict on a policy of the user's own, by the same method."""
        chosen = Chosen(policy, "", False)
        return Compared(name, chosen.policy, self.judged(whole, halves, lambda _: chosen).verdict)

    def judged(
        self,
        whole: Analysis[Dynamics],
        halves: Sequence[Analysis[Dynamics]],
        choose: Callable[[Analysis[Dynamics]], Chosen],
    ) -> Selection:
        """The policy that the `whole` log chooses. Each half's is valued by the other half."""
        chosen = choose(whole)
        steps = self.summary.steps
        spaces = whole.behaviour.spaces
        policy = chosen.policy
        assessment = assess(whole, policy, steps)
        evaluation = assessment.evaluation
        if spaces.preconditions:
            program = rules_of(spaces.states, spaces.actions, spaces.preconditions)
            program.dbn.name = self.name
            check_legal(program, evaluation.visited[evaluation.visits > 1e-9])
        held = [
            assess(other, choose(half).policy, steps)
            for half, other in zip(halves, halves[::-1], strict=True)
        ]
        clustered = Clustered(whole, self.summary, self.sample, evaluation.ahead)
        states, taken = np.hsplit(clustered.pairs, [len(spaces.states)])
        followed = np.ones(len(states), bool)
        if clustered.matters and not (self.roster or isinstance(policy, RandomPolicy)):
            followed = (policy.choose_many(states) == taken).all(axis=1)
        effects = clustered.effects(evaluation.visited, evaluation.visits, followed)
        logged_error = self.summary.logged.error * math.sqrt(effects.logged / effects.by_trial)
        return Selection(
            chosen, judge(assessment, held, self.summary, effects), assessment, False, logged_error
        )

    def _analyse(
        self,
        rows: Rows,
        parts: tuple[Dynamics, list[Reward]],
        members: int,
        stream: int,
        *,
        quick: bool = False,
    ) -> Analysis[Dynamics]:
        seed = [self.settings.seed, 7, stream]
        ensemble = ensemble_around(self.search, rows, *parts, members, seed)
        spaces = self.search.knowledge.spaces
        evidence = Evidence.of(self.name, spaces, rows, self.summary.scoring, _PESSIMISM)
        if self.roster:
            return FleetAnalysis(evidence, ensemble, None, self.roster, self.settings.seed, quick)
        planning = replace(self.planning, quick=quick)
        return analysis_of(evidence, ensemble, planning, self.settings.seed)
