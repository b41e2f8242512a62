"""A policy's value from the log, cross-fitted, and whether it improves on the log's own.

Each half's policy gets a doubly robust estimate from the other half. Their mean is the value, and a
quarter of the sum of their variances is its variance. The gain over the log is tested one-sidedly
at 5%, allowing for the covariance of two estimates from the same steps.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmdp_compile.evaluation.off_policy import Estimate, correction
from fmdp_compile.pessimism.analysis import Analysis, PolicyEvaluation
from fmdp_compile.policies.base import Policy

__all__ = ["QUANTILE", "Assessment", "Verdict", "assess", "judge"]

_THIN = 0.1
"""The share of uncovered visits that gets a warning."""
QUANTILE = 1.645
"""Standard errors on each side of a 90% interval."""


class Assessment(NamedTuple):
    """A doubly robust `value`, its `variance` given the starts, and its `covariance` with the
    log's own value."""

    value: float
    variance: float
    covariance: float
    evaluation: PolicyEvaluation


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

    def warning(self, who: str) -> str | None:
        """A word on the policy's coverage, if that is thin."""
        if self.uncovered <= _THIN:
            return None
        return (
            f"The log has no step like {self.uncovered:.0%} of those that {who} takes, so its "
            "value there rests on the model alone."
        )


def assess(analysis: Analysis, policy: Policy, steps: float) -> Assessment:
    """A policy's value by one analysis. Each of the log's `steps` counts alike in its own value."""
    evaluation = analysis.evaluate(policy)
    if analysis.ensemble.best.is_given:  # the model holds wherever the policy goes
        return Assessment(
            evaluation.value, evaluation.variance, 0.0, evaluation._replace(uncovered=0.0)
        )
    fix = correction(
        analysis.behaviour.spaces.inputs,
        evaluation.visited,
        evaluation.visits,
        evaluation.residuals,
    )
    scoring, a_step = analysis.scoring, evaluation.visits.sum() / steps
    if scoring.trials and scoring.objective.kind == "total":
        a_step = 1 / scoring.trials
    return Assessment(
        evaluation.value + fix.amount,
        max(evaluation.variance, fix.variance),  # both measure the noise of the same steps
        a_step * fix.overlap,
        evaluation,
    )


def judge(
    own: Assessment, held: Sequence[Assessment], logged: Estimate, trials: int | None
) -> Verdict:
    """The verdict on a policy, from its `own` assessment on all the steps, and from those of the
    halves' policies, each `held` out from the half that chose it."""
    if not held:
        return Verdict(None, None, None, None, False, own.evaluation.uncovered)
    starts = own.evaluation.start_variance / trials if trials else 0.0
    value = float(np.mean([each.value for each in held]))
    variance = sum(each.variance for each in held) / len(held) ** 2
    covariance = float(np.mean([each.covariance for each in held]))
    error, own_error = math.sqrt(variance + starts), math.sqrt(own.variance + starts)
    rounding = 1e-6 * max(abs(value), abs(logged.value)) + 1e-12
    # No residual checks the model where the log has no step, so the interval widens by that share.
    allowance = own.evaluation.uncovered / 2 * abs(max(value, own.value) - logged.value) + rounding
    low = min(value - QUANTILE * error, own.value - QUANTILE * own_error) - allowance
    high = max(value + QUANTILE * error, own.value + QUANTILE * own_error) + allowance
    gain = Estimate(
        value - logged.value,
        math.sqrt(max(variance + logged.error**2 - starts - 2 * covariance, variance / 4)),
    )
    improves = gain.value > QUANTILE * gain.error + allowance
    return Verdict(value, error, (low, high), gain, improves, own.evaluation.uncovered)
