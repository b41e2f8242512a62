"""Design effects: by how much dependence within clusters, and uneven weights, raise a variance.

A doubly robust estimate is a sum of weighted Bellman residuals. Its design effect is the
cluster-robust variance of that sum, over the variance for independent steps. With few clusters it
also takes in Student's quantile, for their effective number (Carter, Schnepel and Steigerwald).
A panel is clustered both by unit and by period (Cameron, Gelbach and Miller).
"""

from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.steps import NEXT_MISSING, Steps
from fmdp_compile.fitting.summary import LogSummary
from fmdp_compile.heuristics.off_policy import QUANTILE, Residuals, step_weights
from fmdp_compile.heuristics.pessimism.analysis import Analysis, ValueFunction
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.tally import Rows

__all__ = ["Clustered", "DesignEffects", "robust_variance"]

_MOST_STEPS = 30_000
_FEWEST_PERIODS = 5


class DesignEffects(NamedTuple):
    """Of a policy's `value`, of its `gain`, and of the `logged` value; and the part of the last
    that errors by trial already hold."""

    value: float = 1.0
    gain: float = 1.0
    logged: float = 1.0
    by_trial: float = 1.0


def robust_variance(terms: np.ndarray, clusters: np.ndarray, leverage: np.ndarray) -> float:
    """Of a sum of `terms`, widened so that the normal quantile serves for Student's."""
    from scipy.special import stdtrit

    shares = np.bincount(clusters, leverage)
    count = max(shares.sum() ** 2 / max((shares**2).sum(), 1e-300), 2)
    widening = count / (count - 1) * (stdtrit(count - 1, 0.95) / QUANTILE) ** 2
    return float((np.bincount(clusters, terms) ** 2).sum() * widening)


class Clustered:
    """The residuals of a `sample` of the log, under some values `ahead`."""

    def __init__(
        self, analysis: Analysis[Dynamics], summary: LogSummary, sample: Steps, ahead: ValueFunction
    ) -> None:
        self._factors = analysis.behaviour.spaces.inputs
        self._sample = sample.head(_MOST_STEPS)
        steps = self._sample
        self._misses = np.empty(0)
        self.pairs = steps.inputs
        self._trials = np.arange(len(steps.inputs))
        self.matters = bool(summary.clusters or steps.context.keys() & {"importance", "period"})
        if not self.matters:
            return
        self._clusters = self._trials
        self._partial = 1.0
        if summary.clusters:
            self._clusters = np.unique(steps.context["cluster"], return_inverse=True)[1]
            sampled = steps.weights.sum() / (self._clusters.max() + 1)
            self._partial = max(summary.steps / summary.clusters / sampled, 1)
        self._periods = None
        self._shocks = np.zeros(len(self.pairs))
        if len(np.unique(steps.context.get("period", ()))) >= _FEWEST_PERIODS:
            self._periods = np.unique(steps.context["period"], return_inverse=True)[1]
            self._unsampled = summary.steps / steps.weights.sum()
            # What was taken out as a period's effect is part of the value's error all the same.
            taken = np.bincount(self._periods, steps.paid - steps.rewards.mean(axis=1))
            self._shocks = (taken / np.bincount(self._periods))[self._periods]
        marks = np.zeros(len(self.pairs), np.int8) if steps.marks is None else steps.marks
        if summary.scoring.objective.horizon == 1:
            marks = np.full_like(marks, NEXT_MISSING)
        elif steps.ages is not None:
            self._trials = np.cumsum(np.diff(steps.ages, prepend=0) <= 0)
        values = np.hstack([steps.inputs, steps.successors])
        paid = steps.rewards.mean(axis=1)
        rows = Rows(values, marks, 0 * marks, steps.balanced, paid, 0 * paid)
        self._misses = analysis.residuals(rows, ahead).means

    def effects(
        self, visited: np.ndarray, visits: np.ndarray, followed: np.ndarray
    ) -> DesignEffects:
        """For a policy that makes these visits, and takes the action of the `followed` `pairs`."""
        steps, misses = self._sample, self._misses
        if not misses.any() or not followed.any():
            return DesignEffects()
        counts, balanced = steps.weights, steps.balanced
        seen = Residuals(self.pairs[followed], balanced[followed], *[misses[followed]] * 2)
        weights = np.zeros(len(misses))
        share = visits.sum() / counts.sum()
        weights[followed] = step_weights(self._factors, visited, visits, seen)
        policy_weights = weights * balanced / counts
        alike = np.full(len(misses), share)
        value, logged = (balanced * weights**2) @ misses**2, (counts * share**2) @ misses**2
        gain = max(value + logged - 2 * (counts * policy_weights * share) @ misses**2, value / 4)

        def variances(
            factors: np.ndarray, clusters: np.ndarray, residuals: np.ndarray
        ) -> tuple[float, float]:
            """That of independent steps, and what the clusters add."""
            terms, leverage = factors * residuals, counts * factors**2
            terms -= leverage / counts * (counts @ terms) / max(leverage.sum(), 1e-300)
            alone = counts @ terms**2
            # A counted row stands for steps that are alike, but need not be dependent.
            return alone, robust_variance(terms * np.sqrt(counts), clusters, leverage) - alone

        def effect(factors: np.ndarray, clusters: np.ndarray, independent: float) -> float:
            alone, shared = variances(factors, clusters, misses)
            total = alone + self._partial * shared
            if self._periods is not None:
                together = variances(factors, self._periods, misses + self._shocks)[1]
                total = max(total, alone) + self._unsampled * max(together, 0)
            return max(float(total) / max(independent, 1e-300), 1.0)

        of_logged = effect(alike, self._clusters, logged)
        return DesignEffects(
            effect(policy_weights, self._clusters, value),
            effect(policy_weights - alike, self._clusters, gain),
            of_logged,
            min(effect(alike, self._trials, logged), of_logged),
        )
