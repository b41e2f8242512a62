"""A policy's value from the log, cross-fitted, and whether it improves on the log's own.

Each half's policy gets a doubly robust estimate from the other half. Their mean is the value, and a
quarter of the sum of their variances is its variance. The gain over the log is tested one-sidedly
at 5%, allowing for the covariance of two estimates from the same steps.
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
from fmdp_compile.planning.policies.base import Policy

__all__ = ["Assessment", "Verdict", "assess", "judge", "lower_bound"]

_THIN = 0.1
"""The share of uncovered visits past which a gain rests on them."""
_CHOSEN = 1.96
"""Standard errors on each side of the gain. Where no action matters, the halves agree by chance
on either of two, so a one-sided test at 5% needs the two-sided quantile."""
_SPREADS = 5
"""An action that the operator never takes may be off by so many standard deviations of a reward."""


class Assessment(NamedTuple):
    """A doubly robust `value`, its `variance` given the starts, and its `covariance` with the
    log's own value. `unknown` is what may be won or lost by actions that the operator never takes.
    """

    value: float
    variance: float
    covariance: float
    evaluation: PolicyEvaluation
    unknown: float = 0.0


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

    def warning(self, who: str) -> str | None:
        """A word on the policy's coverage, if that is thin."""
        if self.uncovered <= _THIN:
            return None
        return (
            f"The log has no step like {self.uncovered:.0%} of those that {who} takes, so its "
            "value there rests on the model alone."
        )


def assess(analysis: Analysis[Dynamics], policy: Policy, steps: float) -> Assessment:
    """A policy's value by one analysis. Each of the log's `steps` counts alike in its own value."""
    return _assessed(analysis, analysis.evaluate(policy), steps)


def _assessed(
    analysis: Analysis[Dynamics], evaluation: PolicyEvaluation, steps: float
) -> Assessment:
    if analysis.ensemble.best.is_given:  # the model holds wherever the policy goes
        return Assessment(
            evaluation.value, evaluation.variance, 0.0, evaluation._replace(uncovered=0.0)
        )
    visited, visits, rows = evaluation.visited, evaluation.visits, analysis.rows
    fix = correction(analysis.behaviour.spaces.inputs, visited, visits, evaluation.residuals)
    scoring = analysis.scoring
    a_step = visits.sum() / steps
    if scoring.trials and scoring.objective.kind == "total":
        a_step = 1 / scoring.trials
    mean = np.average(rows.rewards, weights=rows.weights)
    squares = rows.weights @ (rows.rewards - mean) ** 2 + rows.scatter.sum()
    return Assessment(
        evaluation.value + fix.amount,
        max(evaluation.variance, fix.variance),  # both measure the noise of the same steps
        a_step * fix.overlap,
        evaluation,
        _SPREADS * math.sqrt(squares / rows.weights.sum()) * visits @ ~analysis.is_offered(visited),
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
    own: Assessment, held: Sequence[Assessment], summary: LogSummary, effects: DesignEffects
) -> Verdict:
    """The verdict on a policy, from its `own` assessment on all the steps, and from those of the
    halves' policies, each `held` out from the half that chose it."""
    uncovered, logged, trials = own.evaluation.uncovered, summary.logged, summary.scoring.trials
    if not held:
        return Verdict(None, None, None, None, False, uncovered)
    starts = own.evaluation.start_variance / trials if trials else 0.0
    value = float(np.mean([half.value for half in held]))
    variance = sum(half.variance for half in held) / len(held) ** 2
    covariance = float(np.mean([half.covariance for half in held]))
    error, own_error = (math.sqrt(effects.value * v + starts) for v in (variance, own.variance))
    apart = variance + logged.error**2 / effects.by_trial - starts - 2 * covariance
    gain_error = math.sqrt(effects.gain * max(apart, variance / 4))
    rounding = 1e-6 * max(abs(value), abs(logged.value)) + 1e-12
    # No residual checks the model where the log has no step, so the interval widens by that share.
    allowance = uncovered / 2 * abs(max(value, own.value) - logged.value) + own.unknown + rounding
    low = min(value - QUANTILE * error, own.value - QUANTILE * own_error) - allowance
    high = max(value + QUANTILE * error, own.value + QUANTILE * own_error) + allowance
    margin = _CHOSEN * gain_error + allowance
    # A log of a large system never shows its best states, so the model may know of more.
    modelled = own.evaluation.value
    least = min(summary.bounds[0], logged.value, modelled) - rounding * bool(summary.bounds[0])
    most = max(summary.bounds[1], logged.value, modelled) + rounding * bool(summary.bounds[1])
    ends = [value, low, high, value - margin, max(value, own.value) + margin]
    value, low, high, worst, best = np.clip(ends, least, most).tolist()
    gains = worst - logged.value, best - logged.value
    gain = Estimate(value - logged.value, gain_error)
    return Verdict(value, error, (low, high), gain, gains[0] > rounding, uncovered, gains)
