"""Tests of a column, and of several: a count, as of living neighbours, or that two agree."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.simulation.kernels import kernel
from fmdp_compile.heuristics.trees.features import Features

__all__ = ["Conditions", "Match", "Test", "count_conditions", "find_sum", "matches"]

_MOST = 10
"""Conditions in a count. Written out as a tree, it has two to that many leaves."""


class Test(NamedTuple):
    """That a column has one of the values that `holds` marks; or with numbers there, an amount."""

    column: int
    holds: tuple[Any, ...]

    @property
    def columns(self) -> set[int]:
        return {self.column}

    @property
    def is_numeric(self) -> bool:
        return not isinstance(self.holds[0], bool)

    @property
    def table(self) -> np.ndarray:
        return np.array(self.holds) if self.is_numeric else np.frombuffer(bytes(self.holds), bool)

    def passes(self, values: np.ndarray) -> np.ndarray:
        passing: np.ndarray = self.table[values[:, self.column]]
        return passing


class Match(NamedTuple):
    """That two columns agree. `partners` gives, for each value of the first, that of the `other`
    with the same name, or −1."""

    column: int
    other: int
    partners: tuple[int, ...]

    @property
    def columns(self) -> set[int]:
        return {self.column, self.other}

    def passes(self, values: np.ndarray) -> np.ndarray:
        matching: np.ndarray = (
            np.array(self.partners)[values[:, self.column]] == values[:, self.other]
        )
        return matching


Conditions = tuple[Test | Match, ...]


def matches(factors: Sequence[Factor], columns: Iterable[int]) -> Iterator[Match]:
    """One for each two of the `columns` that have over two values in common."""
    for column, other in combinations([k for k in columns if factors[k].size > 2], 2):
        places = {name: value for value, name in enumerate(factors[other].values)}
        partners = tuple(places.get(name, -1) for name in factors[column].values)
        if len(partners) - partners.count(-1) > 2:
            yield Match(column, other, partners)


def count_conditions(conditions: Conditions, values: np.ndarray) -> np.ndarray:
    """How many conditions hold in each row."""
    sums = np.zeros(len(values), np.int64)
    for condition in conditions:
        sums += condition.passes(values)
    return sums


def find_sum(
    data: Features,
    groups: np.ndarray,
    labels: np.ndarray,
    allowed: np.ndarray,
    start: Iterable[int],
    fee: float,
) -> tuple[Test, ...]:
    """The count that best predicts `labels` within `groups`, by local search from the columns
    in `start`. Each condition is that a column has, or has not, its commonest value."""
    size = int(labels.max()) + 1
    kinds = int(groups.max()) + 1
    signs = np.zeros(len(data.modes), np.int64)
    for column in list(start)[:_MOST]:  # at first, booleans count when true
        signs[column] = -1 if data.modes[column] == 1 and np.diff(data.offsets)[column] == 2 else 1
    classes = groups * size + labels
    shifts = np.arange(-2, 3)
    for _ in range(3 * _MOST):
        whole, moving = _tables(data, signs, classes, kinds * size, 2 * _MOST + 5)
        # A new sign moves the rows in which the column is off its mode.
        tables = np.stack([whole - moving + np.roll(moving, k, axis=1) for k in shifts], axis=1)
        counts = tables.reshape(len(signs), len(shifts), -1, size)
        mass = 0.5 / size
        counts = counts[:, :, counts.any(axis=(0, 1, 3))]  # most sums never occur
        scores = (gammaln(counts + mass) - gammaln(mass)).sum(axis=(2, 3))
        scores -= (gammaln(counts.sum(axis=3) + 0.5) - gammaln(0.5)).sum(axis=2)
        new = signs[:, None] + shifts
        added = np.abs(new) - np.abs(signs)[:, None]
        gains = scores - scores[:, 2:3] - fee * added
        gains[(np.abs(new) > 1) | ~allowed[:, None] | (np.abs(signs).sum() + added > _MOST)] = 0
        column, shift = np.unravel_index(gains.argmax(), gains.shape)
        if gains[column, shift] < 1e-6:
            break
        signs[column] += shifts[shift]
    sizes = np.diff(data.offsets)
    chosen = np.flatnonzero(signs).tolist()
    masks = ((np.arange(sizes[k]) == data.modes[k]) == (signs[k] < 0) for k in chosen)
    return tuple(Test(k, tuple(mask.tolist())) for k, mask in zip(chosen, masks, strict=True))


@kernel
def _tables(
    data: Features, signs: np.ndarray, classes: np.ndarray, count: int, span: int
) -> tuple[np.ndarray, np.ndarray]:
    """The weights by (signed sum, class): of all rows, and of those off each column's mode."""
    whole = np.zeros((span, count))
    moving = np.zeros((len(signs), span, count))
    for r in range(len(classes)):
        total = span // 2
        for e in range(data.first[r], data.first[r + 1]):
            total += signs[data.owners[data.cells[e]]]
        whole[total, classes[r]] += data.weights[r]
        for e in range(data.first[r], data.first[r + 1]):
            moving[data.owners[data.cells[e]], total, classes[r]] += data.weights[r]
    return whole, moving
