"""A policy's value from a log, by doubly robust estimation.

With the model's value Ĵ and its action values Q, the estimate is Ĵ + Σ w(s, a)·δ over the logged
steps, where δ = r + γV(s′) − Q(s, a) is the Bellman residual. It is right if either the model or
the weights are.

The weights should make the logged steps stand for the policy's visits μ. A pair seen n times gets
μ / (n + 2). What that leaves of μ, where pairs hardly repeat, is balanced on each factor's values
by ridge regression.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.simulation.rows import group_rows, sparse_one_hot

__all__ = ["QUANTILE", "Correction", "Estimate", "Residuals", "correction", "step_weights"]

QUANTILE = 1.645
"""Standard errors on each side of a 90% interval."""
_PRIOR_STEPS = 2
"""The model counts as this many steps at each pair."""
_MOST_VALUES = 64
"""A factor with more values is not balanced on."""


class Estimate(NamedTuple):
    """A mean, and its standard error."""

    value: float
    error: float


class Residuals(NamedTuple):
    """Logged rows that took the policy's action: each state and action, its steps, their mean
    Bellman residual, and their sum of squares about that."""

    pairs: np.ndarray
    counts: np.ndarray
    means: np.ndarray
    scatter: np.ndarray

    def select(self, rows: np.ndarray) -> "Residuals":
        return Residuals(self.pairs[rows], self.counts[rows], self.means[rows], self.scatter[rows])


class Correction(NamedTuple):
    """What to add to the model's value, and its variance. `overlap` is Σ w·δ², by which it covaries
    with the log's own total. `weights` has the w of each row."""

    amount: float
    variance: float
    overlap: float
    weights: np.ndarray


def correction(
    factors: Sequence[Factor], visited: np.ndarray, visits: np.ndarray, residuals: Residuals
) -> Correction:
    """The correction for a policy that makes so many `visits` to these states and actions."""
    weights = step_weights(factors, visited, visits, residuals)
    squares = residuals.counts * residuals.means**2 + residuals.scatter
    return Correction(
        float(weights @ (residuals.counts * residuals.means)),
        float(weights**2 @ squares),
        float(weights @ squares),
        weights,
    )


def step_weights(
    factors: Sequence[Factor], visited: np.ndarray, visits: np.ndarray, residuals: Residuals
) -> np.ndarray:
    """The weight of one step of each row of the `residuals`."""
    every = np.vstack([visited, residuals.pairs])
    firsts, numbers = group_rows(every)
    policy_pairs = numbers[: len(visited)]
    logged = numbers[len(visited) :]
    wanted = np.bincount(policy_pairs, visits, len(firsts))
    counts = np.bincount(logged, residuals.counts, len(firsts))
    by_row: np.ndarray = _weights(factors, every[firsts], wanted, counts)[logged]
    return by_row


def _weights(
    factors: Sequence[Factor], pairs: np.ndarray, visits: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """The w that minimise Σ n·w² + (‖μ − n·w‖² + ‖Φᵀ(μ − n·w)‖²) / 2, for indicators Φ."""
    columns = [k for k, factor in enumerate(factors) if factor.size <= _MOST_VALUES]
    firsts = np.cumsum([1, *(factors[k].size for k in columns)])
    cells = np.column_stack([np.zeros(len(pairs), int), pairs[:, columns] + firsts[:-1]])
    features = sparse_one_hot(cells, firsts[-1])
    trust = counts / (counts + _PRIOR_STEPS)
    logged = features[trust > 0]
    gram = (logged.T @ (logged * trust[trust > 0, None])).toarray() + np.eye(firsts[-1])
    shared = features @ np.linalg.solve(gram, features.T @ (visits * (1 - trust)))
    ratios: np.ndarray = (visits + shared) / (counts + _PRIOR_STEPS)
    return ratios
