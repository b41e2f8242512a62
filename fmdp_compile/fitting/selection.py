"""From the rows of a log to the policy that is shipped, with its verdict."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from fmdp_compile.core.model.steps import Steps
from fmdp_compile.core.simulation.legality import check_legal, rules_of
from fmdp_compile.fitting.clustering import Clustered, DesignEffects
from fmdp_compile.fitting.fleet.analysis import FleetAnalysis, Roster
from fmdp_compile.fitting.shortening import shorten
from fmdp_compile.fitting.summary import LogSummary
from fmdp_compile.fitting.verdict import (
    THIN,
    Assessment,
    Valued,
    Verdict,
    assess,
    difference,
    difference_interval,
    judge,
    lower_bound,
)
from fmdp_compile.heuristics.off_policy import QUANTILE, Estimate
from fmdp_compile.heuristics.pessimism.analysis import Analysis, Evidence, Pessimism
from fmdp_compile.heuristics.pessimism.behaviour import Operator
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

__all__ = ["Compared", "Fitter", "Selection", "Selector"]

_Choice = Callable[[Analysis[Dynamics]], Chosen]


_MEMBERS, _MEMBERS_OF_A_HALF = 12, 8
_FEWEST = 10
"""Steps that each half needs for an interval."""
_PESSIMISM = Pessimism(departure=0.5, coefficients=(0, 0.5, 2))


class Selection(NamedTuple):
    """The policy that is shipped. If `usual`, it is the log's commonest action in each state.

    `logged_error` is that of the log's own value, by cluster. If the operator left some of a
    budget unused, `by_budget` has the gain with its own counts of actions, and with the whole.
    """

    chosen: Chosen
    verdict: Verdict
    valued: Valued
    effects: DesignEffects
    logged_error: float
    usual: bool = False
    by_budget: tuple[float, float] | None = None


class Compared(NamedTuple):
    """A policy of the user's own, and what the log says of it. `difference` is its value less that
    of the new policy, with a 90% interval; None if the log is too short."""

    name: str
    policy: Policy
    verdict: Verdict
    difference: float | None
    difference_interval: tuple[float, float] | None

    def as_json(self) -> dict[str, object]:
        return {
            "policy": self.name,
            "value": self.verdict.value,
            "value_error": self.verdict.error,
            "value_interval": self.verdict.interval,
            "gain_interval": self.verdict.gain_interval,
            "difference": self.difference,
            "difference_interval": self.difference_interval,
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

    def whole(self) -> Analysis[Dynamics]:
        """The analysis of the whole log."""
        return self._analyse(self.summary.balanced, self.parts, _MEMBERS, len(self.summary.halves))

    def halves(self) -> list[Analysis[Dynamics]]:
        """The analysis of each half; none if the log is too short."""
        halves = self.summary.halves
        if min(half.weights.sum() for half in halves) < _FEWEST:
            return []
        return [
            self._analyse(half, fit_parts(self.search, half), _MEMBERS_OF_A_HALF, k, quick=True)
            for k, half in enumerate(halves)
        ]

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


@dataclass(frozen=True)
class Selector:
    """Chooses and judges policies, by the analyses of the `whole` log and of its `halves`."""

    fitter: Fitter
    whole: Analysis[Dynamics]
    halves: Sequence[Analysis[Dynamics]]

    @cached_property
    def operator(self) -> Valued | None:
        """Where trials were cut, the operator is valued as any policy is, from its frequencies."""
        if not self.fitter.summary.is_cut:
            return None

        def assessed(analysis: Analysis[Dynamics]) -> Assessment:
            policy = Operator(analysis.behaviour, analysis.actions, self.fitter.settings.seed)
            return assess(analysis, policy, self.fitter.summary.steps)

        return Valued(assessed(self.whole), [assessed(half) for half in self.halves[::-1]])

    @cached_property
    def summary(self) -> LogSummary:
        """The log's, with the operator's value."""
        summary = self.fitter.summary
        if not self.operator:
            return summary
        value, error = self.operator.estimate
        starts = self.operator.whole.evaluation.start_variance / (
            summary.scoring.trials or math.inf
        )
        return replace(summary, logged=Estimate(value, math.sqrt(error**2 + starts)))

    def select(self, rules: int | None = None) -> Selection:
        """The policy of the best pessimism coefficient, shortened to so many `rules` if given.

        If that is shown to be worse than both the operator and the operator's usual action, the
        latter takes its place.
        """
        logged = self.summary.logged.value

        def shipped(choose: _Choice) -> Selection:
            return self.judged(
                (lambda a: shorten(a, choose(a), rules, logged)) if rules else choose
            )

        fitted = shipped(self._best_coefficient)
        gain = fitted.verdict.gain
        rounding = 1e-6 * abs(logged)
        if gain is None or gain.value >= -QUANTILE * gain.error - rounding:
            return fitted

        def usual_of(analysis: Analysis[Dynamics]) -> Chosen:
            policy = analysis.usual()
            assert policy
            return Chosen(settle(policy, self.fitter.settings.limits), fitted.chosen.oracle, False)

        if self.whole.usual():
            usual = shipped(usual_of)
            if difference_interval(usual.valued, fitted.valued, fitted.effects.gain)[0] > 0:
                # A second test would double the probability of a false claim.
                return usual._replace(verdict=usual.verdict._replace(improves=False), usual=True)
        return fitted

    def _best_coefficient(self, analysis: Analysis[Dynamics]) -> Chosen:
        """Each half makes this choice for itself, so the held-out value allows for it."""
        by_coefficient = analysis.by_coefficient()
        # Conservatism is the cure for a policy that leaves the log, and does harm elsewhere.
        if len(by_coefficient) < 2 or analysis.evaluate(by_coefficient[0].policy).uncovered <= THIN:
            return analysis.plan()
        logged = self.summary.logged.value
        bounds = [
            lower_bound(analysis, analysis.evaluate(candidate.policy), logged)
            for candidate in by_coefficient
        ]
        return analysis.plan(by_coefficient[int(np.argmax(bounds))].conservatism)

    def compare(self, name: str, policy: Policy, new: Selection) -> Compared:
        """The verdict on a policy of the user's own, by the same method, beside the `new` one."""
        rival = self.judged(lambda _: Chosen(policy, "", False))
        if not self.halves:
            return Compared(name, policy, rival.verdict, None, None)
        gap = difference(rival.valued, new.valued).value
        effect = max(rival.effects.gain, new.effects.gain)
        interval = difference_interval(rival.valued, new.valued, effect)
        return Compared(name, policy, rival.verdict, gap, interval)

    def judged(self, choose: _Choice) -> Selection:
        """The policy that the whole log chooses. Each half's is valued by the other half.

        Where the operator left some of a budget unused, the policy is also valued with the
        operator's own counts. If those vary, no log tells whether the rest was there; that value
        then holds, and the intervals span both.
        """
        selection = self._judged(choose)
        roster = self.fitter.roster
        if not (roster and roster.used is not None and self.halves):
            return selection
        whole, *halves = (cast(FleetAnalysis, a).rationed() for a in (self.whole, *self.halves))
        rationed = Selector(self.fitter, whole, halves)._judged(choose).verdict
        full = selection.verdict
        verdict = rationed.spanning(full) if np.ptp(roster.used) else full
        assert full.gain and rationed.gain
        return selection._replace(verdict=verdict, by_budget=(rationed.gain.value, full.gain.value))

    def _judged(self, choose: _Choice) -> Selection:
        whole, summary = self.whole, self.summary
        chosen = choose(whole)
        spaces = whole.behaviour.spaces
        policy = chosen.policy
        assessment = assess(whole, policy, summary.steps)
        evaluation = assessment.evaluation
        if spaces.preconditions:
            program = rules_of(spaces.states, spaces.actions, spaces.preconditions)
            program.dbn.name = self.fitter.name
            check_legal(program, evaluation.visited[evaluation.visits > 1e-9])
        held = [
            assess(other, choose(half).policy, summary.steps)
            for half, other in zip(self.halves, self.halves[::-1], strict=True)
        ]
        valued = Valued(assessment, held)

        clustered = Clustered(whole, summary, self.fitter.sample, evaluation.ahead)
        states, taken = np.hsplit(clustered.pairs, [len(spaces.states)])
        followed = np.ones(len(states), bool)
        if clustered.matters and not (self.fitter.roster or isinstance(policy, RandomPolicy)):
            followed = (policy.choose_many(states) == taken).all(axis=1)
        effects = clustered.effects(evaluation.visited, evaluation.visits, followed)
        inflation = effects.logged if self.operator else effects.logged / effects.by_trial
        verdict = judge(valued, self.operator, summary, effects)
        return Selection(chosen, verdict, valued, effects, summary.logged.error * inflation**0.5)
