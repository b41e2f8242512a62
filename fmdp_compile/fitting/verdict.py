"""A policy's value from the log, cross-fitted, and whether it improves on the log's own.

Each half's policy gets a doubly robust estimate from the other half. Their mean is the value, and a
quarter of the sum of their variances is its variance. The gain over the log is tested one-sidedly
at 5%, allowing for the covariance of two estimates from the same steps. Two policies that are both
valued in the model are compared row by row.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmdp_compile.fitting.clustering import DesignEffects
from fmdp_compile.fitting.summary import LogSummary
from fmdp_compile.heuristics.off_policy import QUANTILE, Estimate, correction
from fmdp_compile.heuristics.pessimism.analysis import Analysis, PolicyEvaluation
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.tally import Rows
from fmdp_compile.planning.policies.base import Policy

__all__ = [
    "THIN",
    "Assessment",
    "Valued",
    "Verdict",
    "assess",
    "difference",
    "difference_interval",
    "judge",
    "lower_bound",
]

THIN = 0.1
"""The share of uncovered visits past which a gain rests on them."""
_CHOSEN = 1.96
"""Standard errors on each side of the gain. Where no action matters, the halves agree by chance
on either of two, so a one-sided test at 5% needs the two-sided quantile."""
_SPREADS = 5
"""An action that the operator never takes may be off by so many standard deviations of a reward."""


class Assessment(NamedTuple):
    """A doubly robust `value`, its `variance` given the starts, and its `covariance` with the
    log's own value. `weights` are those of the rows that corrected it, out of all the `rows`.
    `unknown` is what may be won or lost by actions that the operator never takes.
    """

    value: float
    variance: float
    covariance: float
    evaluation: PolicyEvaluation
    rows: Rows
    weights: np.ndarray
    unknown: float = 0.0


class Valued(NamedTuple):
    """A policy's assessment on the `whole` log; and those of the halves' policies, each `held` out
    from the half that chose it."""

    whole: Assessment
    held: Sequence[Assessment]

    @property
    def estimate(self) -> Estimate:
        """Cross-fitted, unless the log is too short to halve."""
        return _mean_of([(half.value, half.variance) for half in self.held or [self.whole]])

    def allowance(self, gain: float) -> float:
        """No residual checks the model where the log has no step, so an interval widens by that
        share of the `gain`."""
        return self.whole.evaluation.uncovered / 2 * abs(gain) + self.whole.unknown


def _mean_of(estimates: Sequence[tuple[float, float]]) -> Estimate:
    """Of independent values, each with its variance."""
    values, variances = np.transpose(estimates)
    return Estimate(float(values.mean()), math.sqrt(variances.sum()) / len(values))


def _paired(first: Assessment, second: Assessment) -> tuple[float, float]:
    """The difference of two values from the same rows, and its variance."""
    rows = first.rows
    weights, terms = np.zeros((2, len(rows.weights)))
    for sign, assessment in ((1, first), (-1, second)):
        evaluation = assessment.evaluation
        weights[evaluation.followed] += sign * assessment.weights
        terms[evaluation.followed] += sign * assessment.weights * evaluation.residuals.means
    by_rows = rows.weights @ terms**2 + rows.scatter @ weights**2
    by_members = np.var(first.evaluation.drifts - second.evaluation.drifts, ddof=1)
    noise = first.evaluation.noise + second.evaluation.noise
    return first.value - second.value, float(max(by_rows, by_members + noise))


def difference(first: Valued, second: Valued) -> Estimate:
    """The cross-fitted value of one policy, less that of another."""
    return _mean_of(list(map(_paired, first.held, second.held)))


def difference_interval(first: Valued, second: Valued, effect: float) -> tuple[float, float]:
    """At 90%, under a design `effect`. It spans the cross-fitted estimate and the whole log's."""
    estimates = difference(first, second), _mean_of([_paired(first.whole, second.whole)])
    gap = estimates[0].value
    allowance = first.allowance(gap) + second.allowance(gap)
    margins = [QUANTILE * math.sqrt(effect) * error + allowance for _, error in estimates]
    values = np.array([value for value, _ in estimates])
    return float(min(values - margins)), float(max(values + margins))


class Verdict(NamedTuple):
    """The estimate, its standard error and its 90% interval; None if the log is too short to halve.

    `gain` is the estimate less the log's own value. `uncovered` is the share of the policy's visits
    on which the log has no step.
    """

    value: float | None
    error: float | None
    interval: tuple[float, float] | None
    gain: Estimate | None
    improves: bool
    uncovered: float
    gain_interval: tuple[float, float] | None = None

    def spanning(self, other: "Verdict") -> "Verdict":
        """With intervals, and a claim, that hold whichever of the two is meant."""
        assert self.interval and self.gain_interval and other.interval and other.gain_interval
        values = *self.interval, *other.interval
        gains = *self.gain_interval, *other.gain_interval
        return self._replace(
            interval=(min(values), max(values)),
            gain_interval=(min(gains), max(gains)),
            improves=self.improves and other.improves,
        )

    def warning(self, who: str) -> str | None:
        """A word on the policy's coverage, if that is thin."""
        if self.uncovered <= THIN:
            return None
        return (
            f"{self.uncovered:.0%} of the decisions of {who} never occur in the log, so its "
            "value there rests on the model alone."
        )


def assess(analysis: Analysis[Dynamics], policy: Policy, steps: float) -> Assessment:
    """A policy's value by one analysis. Each of the log's `steps` counts alike in its own value."""
    return _assessed(analysis, analysis.evaluate(policy), steps)


def _assessed(
    analysis: Analysis[Dynamics], evaluation: PolicyEvaluation, steps: float
) -> Assessment:
    visited, visits, rows = evaluation.visited, evaluation.visits, analysis.rows
    by_members = float(evaluation.drifts.var(ddof=1)) + evaluation.noise
    if analysis.ensemble.best.is_given:  # the model holds wherever the policy goes
        covered = evaluation._replace(uncovered=0.0)
        unweighted = np.zeros(len(evaluation.followed))
        return Assessment(evaluation.value, by_members, 0.0, covered, rows, unweighted)
    fix = correction(analysis.behaviour.spaces.inputs, visited, visits, evaluation.residuals)
    scoring = analysis.scoring
    a_step = visits.sum() / steps
    if scoring.trials and scoring.objective.kind == "total":
        a_step = 1 / scoring.trials
    mean = np.average(rows.rewards, weights=rows.weights)
    squares = rows.weights @ (rows.rewards - mean) ** 2 + rows.scatter.sum()
    spread = math.sqrt(squares / rows.weights.sum())
    return Assessment(
        evaluation.value + fix.amount,
        max(by_members, fix.variance),  # both measure the noise of the same steps
        a_step * fix.overlap,
        evaluation,
        rows,
        fix.weights,
        _SPREADS * spread * visits @ ~analysis.has_precedent(visited),
    )


def lower_bound(analysis: Analysis[Dynamics], evaluation: PolicyEvaluation, logged: float) -> float:
    """What policies are chosen by: the model's gain over the `logged` value, less half its
    standard error. No part of the gain counts that is earned where the log has no step."""
    assessment = _assessed(analysis, evaluation, 1)
    gain = evaluation.value - logged
    return (
        gain
        - assessment.evaluation.uncovered * abs(gain)
        - math.sqrt(assessment.variance) / 2
        - assessment.unknown
    )


def judge(
    valued: Valued, operator: Valued | None, summary: LogSummary, effects: DesignEffects
) -> Verdict:
    """The verdict on a policy. The `operator` is given if it too was valued in the model."""
    whole, held = valued
    uncovered, logged, trials = whole.evaluation.uncovered, summary.logged, summary.scoring.trials
    if not held:
        return Verdict(None, None, None, None, False, uncovered)
    starts = whole.evaluation.start_variance / trials if trials else 0.0
    value = valued.estimate.value
    variance = valued.estimate.error**2
    error, whole_error = (math.sqrt(effects.value * v + starts) for v in (variance, whole.variance))
    if operator:
        apart = difference(valued, operator).error ** 2
        best_seen = max(value, whole.value - operator.whole.value + logged.value)
    else:
        covariance = float(np.mean([half.covariance for half in held]))
        apart = variance + logged.error**2 / effects.by_trial - starts - 2 * covariance
        best_seen = max(value, whole.value)
    gain_error = math.sqrt(effects.gain * max(apart, variance / 4))
    rounding = 1e-6 * max(abs(value), abs(logged.value)) + 1e-12
    allowance = valued.allowance(best_seen - logged.value) + rounding
    low = min(value - QUANTILE * error, whole.value - QUANTILE * whole_error) - allowance
    high = max(value + QUANTILE * error, whole.value + QUANTILE * whole_error) + allowance
    margin = _CHOSEN * gain_error + allowance
    # A log of a large system never shows its best states, so the model may know of more.
    modelled = whole.evaluation.value
    least = min(summary.bounds[0], logged.value, modelled) - rounding * bool(summary.bounds[0])
    most = max(summary.bounds[1], logged.value, modelled) + rounding * bool(summary.bounds[1])
    ends = [value, low, high, value - margin, best_seen + margin]
    value, low, high, worst, best = np.clip(ends, least, most).tolist()
    gains = worst - logged.value, best - logged.value
    gain = Estimate(value - logged.value, gain_error)
    return Verdict(value, error, (low, high), gain, gains[0] > rounding, uncovered, gains)
