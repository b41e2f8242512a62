"""From the rows of a log to the policy that is shipped, with its verdict."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fmdp_compile.estimation.trees.ensemble import fit_ensemble
from fmdp_compile.estimation.trees.structure import StructureSearch
from fmdp_compile.estimation.trees.tally import Rows
from fmdp_compile.fitting.shortening import shorten
from fmdp_compile.fitting.summary import LogSummary
from fmdp_compile.fitting.verdict import QUANTILE, Assessment, Verdict, assess, judge
from fmdp_compile.pessimism.analysis import Analysis, Chosen
from fmdp_compile.pessimism.choosing import analysis_of
from fmdp_compile.planning.planner import Planner
from fmdp_compile.policies.base import Policy
from fmdp_compile.policies.stored import settle
from fmdp_compile.settings import Settings

__all__ = ["Compared", "Fitter", "Selection"]

log = logging.getLogger(__name__)


_MEMBERS, _MEMBERS_OF_A_HALF = 12, 8
_FEWEST = 10
"""Steps that each half needs for an interval."""


class Selection(NamedTuple):
    """The policy that is shipped. If `usual`, it is the log's commonest action in each state."""

    chosen: Chosen
    verdict: Verdict
    assessment: Assessment
    usual: bool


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
            "improvement": self.verdict.improves,
            "uncovered": self.verdict.uncovered,
        }


@dataclass(frozen=True)
class Fitter:
    """All that it takes to analyse any part of one log."""

    name: str
    search: StructureSearch
    settings: Settings
    summary: LogSummary
    planner: Planner

    def whole(self) -> Analysis:
        """The analysis of the whole log."""
        return self._analyse(self.summary.rows, _MEMBERS, len(self.summary.halves))

    def halves(self) -> list[Analysis]:
        """The analysis of each half; none if the log is too short."""
        halves = self.summary.halves
        if min(half.weights.sum() for half in halves) < _FEWEST:
            return []
        return [
            self._analyse(half, _MEMBERS_OF_A_HALF, k, quick=True) for k, half in enumerate(halves)
        ]

    def select(
        self, whole: Analysis, halves: Sequence[Analysis], rules: int | None = None
    ) -> Selection:
        """The pessimistic policy; or if the evidence says that it is worse, the log's usual one.
        Either is shortened to a tree of at most so many `rules`, if that is given."""

        logged = self.summary.logged.value

        def shipped(choose: Callable[[Analysis], Chosen]) -> Selection:
            return self.judged(
                whole, halves, (lambda a: shorten(a, choose(a), rules, logged)) if rules else choose
            )

        fitted = shipped(lambda analysis: analysis.plan())
        gain, rounding = fitted.verdict.gain, 1e-6 * abs(logged)
        if gain is None or gain.value >= -QUANTILE * gain.error - rounding:
            return fitted
        usual_policies = {id(analysis): analysis.usual() for analysis in (whole, *halves)}
        if not all(usual_policies.values()):
            log.warning("the policy did worse than the log's on held-out steps; do not deploy it")
            return fitted

        def usual_of(analysis: Analysis) -> Chosen:
            policy = usual_policies[id(analysis)]
            assert policy
            return Chosen(settle(policy, self.settings.limits), fitted.chosen.oracle, False)

        usual = shipped(usual_of)
        # A second test would double the chance of a false claim.
        return usual._replace(verdict=usual.verdict._replace(improves=False), usual=True)

    def compare(
        self, whole: Analysis, halves: Sequence[Analysis], name: str, policy: Policy
    ) -> Compared:
        """The verdict on a policy of the user's own, by the same method."""
        chosen = Chosen(policy, "", False)
        return Compared(name, chosen.policy, self.judged(whole, halves, lambda _: chosen).verdict)

    def judged(
        self, whole: Analysis, halves: Sequence[Analysis], choose: Callable[[Analysis], Chosen]
    ) -> Selection:
        """The policy that the `whole` log chooses. Each half's is valued by the other half."""
        chosen, steps = choose(whole), self.summary.steps
        held = [
            assess(other, choose(half).policy, steps)
            for half, other in zip(halves, halves[::-1], strict=True)
        ]
        own = assess(whole, chosen.policy, steps)
        return Selection(
            chosen, judge(own, held, self.summary.logged, self.summary.scoring.trials), own, False
        )

    def _analyse(self, rows: Rows, members: int, stream: int, *, quick: bool = False) -> Analysis:
        ensemble = fit_ensemble(self.search, rows, members, [self.settings.seed, 7, stream])
        spaces, scoring = self.search.knowledge.spaces, self.summary.scoring
        return analysis_of(
            self.name, spaces, rows, ensemble, scoring, self.settings, self.planner, quick=quick
        )
