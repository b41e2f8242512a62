"""Effects too weak for a split or a term, shrunk by Bayesian ridge regression and not pruned.

A residual z of unit variance is modelled as a free intercept for its leaf, plus Σ_g φ_g(x)·β_g with
β_g ~ N(0, τ_g² I). A group g is one column, or an action times a state column. Each τ_g² is its
posterior mean over a grid, by the marginal likelihood given the groups with more evidence.
"""

import math
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.tabulating import MOST_CELLS, cell_count
from fmdp_compile.core.simulation.rows import group_rows, sparse_one_hot

__all__ = ["Eligible", "WeakEffects", "fit_weak_effects"]


_VARIANCES = np.array([0.04, 0.08, 0.15, 0.3, 0.6]) ** 2
"""The prior: an effect is absent at even odds, or else has one of these variances."""
_SIGNIFICANT = 2.0
"""The log Bayes factor, beyond the logarithm of the number of groups, that makes a parent."""
_WAVES = 4
"""Cosines that span an ordered column."""
_MOST_LEVELS = 32
"""An unordered column with more values has no weak effect."""
_MOST_FEATURES = 250
"""Past this many, an action interacts only with columns that are known to matter."""
_MOST_GROUPED, _BATCH = 1_000, 4_096
"""Rows are not worth grouping among more inputs than this for each; and the rows taken at once."""


class Eligible(NamedTuple):
    """The inputs that are `allowed` an effect, and the columns that are `read` already.

    Unless `every` effect is kept, one that adds a state factor to the scope must be significant.
    """

    spaces: Spaces
    allowed: Collection[int]
    read: Collection[int]
    every: bool


class WeakEffects(NamedTuple):
    """A table for each group of columns, and each leaf's mean of their sum.

    `significant` has the columns of the groups that pass the test of significance, and `plausible`
    those that are more likely than not to have an effect.
    """

    tables: dict[tuple[int, ...], np.ndarray]
    centres: np.ndarray
    significant: frozenset[int]
    plausible: frozenset[int] = frozenset()

    @property
    def columns(self) -> set[int]:
        return {column for group in self.tables for column in group}

    def shifts(self, values: np.ndarray, leaves: np.ndarray | int = 0) -> np.ndarray:
        """The residual to expect in each row."""
        total = np.zeros(len(values)) - self.centres[leaves]
        for group, table in self.tables.items():
            total += table[tuple(values[:, column] for column in group)]
        by_row: np.ndarray = total
        return by_row


def fit_weak_effects(
    eligible: Eligible,
    values: np.ndarray,
    weights: np.ndarray,
    residuals: np.ndarray,
    leaves: np.ndarray,
    leaf_count: int,
) -> WeakEffects | None:
    """The effects on standardised `residuals`; None if none is kept."""
    bases = _bases(eligible)
    inputs = eligible.spaces.inputs
    if not bases or not len(values):
        return None
    totals = weights * residuals
    if math.prod(factor.size for factor in inputs) <= _MOST_GROUPED * len(values):
        firsts, numbers = group_rows(np.column_stack([values[:, : len(inputs)], leaves]))
        totals = np.bincount(numbers, totals)
        weights = np.bincount(numbers, weights)
        values, leaves = values[firsts], leaves[firsts]
    gram, right, means = _moments(bases, values, weights, totals, leaves, leaf_count)
    ends = np.cumsum([0, *(basis.shape[-1] for basis in bases.values())]).tolist()
    blocks = dict(zip(bases, map(slice, ends, ends[1:]), strict=True))
    variances, significant, odds = _prior(eligible, blocks, gram, right)
    used = np.flatnonzero(variances)
    if not len(used):
        return None
    amounts = np.zeros(len(right))
    precision = gram[np.ix_(used, used)] + np.diag(1 / variances[used])
    amounts[used] = np.linalg.solve(precision, right[used])
    tables = {g: bases[g] @ amounts[at] for g, at in blocks.items() if variances[at.start]}
    plausible = significant.union(np.flatnonzero(odds > 0).tolist())
    return WeakEffects(tables, means @ amounts, frozenset(significant), frozenset(plausible))


def _moments(
    bases: dict[tuple[int, ...], np.ndarray],
    values: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
    leaves: np.ndarray,
    leaf_count: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With features that are centred in each leaf: their Gram matrix, their products with the
    `totals`, and the leaves' means that were taken off."""
    tables = {group: np.moveaxis(basis, -1, 0).copy() for group, basis in bases.items()}
    width = sum(map(len, tables.values()))
    read = 1 + max(map(max, bases))
    gram = np.zeros((width, width))
    right = np.zeros(width)
    sums = np.zeros((leaf_count, width))
    for first in range(0, len(values), _BATCH):
        some = slice(first, first + _BATCH)
        columns = values[some, :read].T.copy()
        roots = np.sqrt(weights[some])
        design = np.vstack([table[:, *columns[[*group]]] for group, table in tables.items()])
        right += design @ totals[some]
        design *= roots
        gram += design @ design.T
        sums += (sparse_one_hot(leaves[some, None], leaf_count).T * roots).tocsc() @ design.T
    means = sums / np.maximum(np.bincount(leaves, weights, leaf_count), 1e-300)[:, None]
    return gram - sums.T @ means, right - np.bincount(leaves, totals, leaf_count) @ means, means


@lru_cache(maxsize=512)
def _basis(factor: Factor) -> np.ndarray:
    """Each value's features. An ordered column's have the spectrum of a random walk."""
    if factor.ordered and factor.size > 3:
        waves = np.arange(1, min(_WAVES, factor.size - 1) + 1)
        return np.cos(np.pi * np.outer(np.arange(factor.size) + 0.5, waves) / factor.size) / waves
    if factor.size == 2:
        contrast: np.ndarray = np.array([[-1.0], [1.0]]) * 0.5**0.5
        return contrast
    return (
        np.eye(factor.size) - 1 / factor.size if factor.size <= _MOST_LEVELS else np.empty((0, 0))
    )


def _bases(eligible: Eligible) -> dict[tuple[int, ...], np.ndarray]:
    inputs = eligible.spaces.inputs
    states = len(eligible.spaces.states)
    single = {k: _basis(inputs[k]) for k in sorted(eligible.allowed) if inputs[k].size > 1}
    single = {k: basis for k, basis in single.items() if basis.size}
    pairs = [(s, a) for s in single for a in single if s < states <= a]
    for narrower in ([pair for pair in pairs if pair[0] in eligible.read], []):
        if sum(single[s].shape[1] * single[a].shape[1] for s, a in pairs) > _MOST_FEATURES:
            pairs = narrower
    bases: dict[tuple[int, ...], np.ndarray] = {(k,): basis for k, basis in single.items()}
    for s, a in pairs:
        product = single[s][:, None, :, None] * single[a][None, :, None, :]
        bases[s, a] = product.reshape(inputs[s].size, inputs[a].size, -1)
    return bases


def _prior(
    eligible: Eligible, blocks: dict[tuple[int, ...], slice], gram: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, set[int], np.ndarray]:
    """The variance of each feature, 0 where its group is dropped; the significant columns; and
    each column's log Bayes factor, over the groups that are kept."""
    spaces = eligible.spaces
    scope = set(eligible.read)
    columns = [*spaces.inputs, *spaces.states, *spaces.observed]
    states = len(spaces.states)
    variances = np.zeros(len(right))
    significant = set[int]()
    by_group = _evidence(blocks, gram, right)
    odds = np.zeros(len(spaces.inputs))
    for group in sorted(blocks, key=lambda group: -by_group[group][0]):
        at = blocks[group]
        by_group = by_group or _evidence({group: at} if eligible.every else blocks, gram, right)
        evidence, variance = by_group[group]
        sure = evidence > _SIGNIFICANT + math.log(len(blocks) * states)
        cheap = evidence > math.log(len(blocks)) and all(k in scope or k >= states for k in group)
        if not eligible.every and not (
            (sure or cheap) and cell_count(columns, [*scope, *group]) <= MOST_CELLS
        ):
            continue
        scope.update(group)
        significant.update(group if sure else ())
        variances[at] = variance
        odds[list(group)] += evidence
        gain = np.linalg.solve(gram[at, at] + np.eye(at.stop - at.start) / variance, gram[at])
        gram, right = gram - gram[:, at] @ gain, right - right[at] @ gain
        by_group = {}
    return variances, significant, odds


def _evidence(
    blocks: dict[tuple[int, ...], slice], gram: np.ndarray, right: np.ndarray
) -> dict[tuple[int, ...], list[float]]:
    """The log Bayes factor of each group, and the posterior mean of its variance."""
    by_group: dict[tuple[int, ...], list[float]] = {}
    for width in {at.stop - at.start for at in blocks.values()}:
        groups = [group for group, at in blocks.items() if at.stop - at.start == width]
        places = np.add.outer([blocks[group].start for group in groups], np.arange(width))
        sizes, axes = np.linalg.eigh(gram[places[:, :, None], places[:, None]])
        spread = 1 + _VARIANCES[:, None] * np.maximum(sizes, 0)[:, None]
        along = right[places][:, None] @ axes
        by_variance = (along**2 * _VARIANCES[:, None] / spread - np.log(spread)).sum(axis=2) / 2
        peak = np.maximum(by_variance.max(axis=1), 0)
        odds = np.exp(by_variance - peak[:, None]) / len(_VARIANCES)
        variance = np.maximum(odds @ _VARIANCES / (odds.sum(axis=1) + np.exp(-peak)), 1e-12)
        evidence = peak + np.log(odds.sum(axis=1) + 1e-300)
        by_group |= zip(groups, np.column_stack([evidence, variance]).tolist(), strict=True)
    return by_group
