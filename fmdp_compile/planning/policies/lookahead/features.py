"""Conjunctions of columns, and the expectation of their weighted sum after each choice.

The columns are the first features. Each *pair* adds one more: an earlier feature, and a column of
a factor that it does not read. Factors are drawn independently, so the expectation of a feature is
the product of its columns' probabilities.
"""

import threading
from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.simulation.kernels import inline_helper, kernel, unsigned, vector_helper
from fmdp_compile.core.simulation.rows import one_hot
from fmdp_compile.planning.policies.lookahead.successors import Choices

__all__ = ["NO_PAIRS", "Expectations", "conjunctions", "features"]

NO_PAIRS = np.empty((0, 2), np.int32)
_LANES = 64
"""Sums that are worked out side by side."""


def features(states: np.ndarray, offsets: np.ndarray, pairs: np.ndarray = NO_PAIRS) -> np.ndarray:
    """By state: a column for each value of each factor but its first, and then the `pairs`."""
    cells = np.where(states > 0, offsets[:-1] + states - 1, -1)
    columns = int(offsets[-1])
    table = np.empty((columns + len(pairs), len(states)), np.float32)
    table[:columns] = one_hot(cells, columns + 1, np.float32)[:, :-1].T
    for row, (i, j) in zip(table[columns:], pairs.tolist(), strict=True):
        np.multiply(table[i], table[j], out=row)
    return table.T


def conjunctions(columns: int, pairs: np.ndarray) -> list[frozenset[int]]:
    """The columns of each feature."""
    listed = [frozenset([column]) for column in range(columns)]
    for i, j in pairs.tolist():
        listed.append(listed[i] | {j})
    return listed


class _Shared(NamedTuple):
    """The features with both the columns a and b are ``rows[first[k]:first[k + 1]]``, where k is
    ``places[a, b]``. A row has the feature and its other columns, padded with one past the last."""

    places: np.ndarray
    first: np.ndarray
    rows: np.ndarray


def _shared(columns: int, pairs: np.ndarray) -> _Shared:
    every = conjunctions(columns, pairs)
    by_pair = defaultdict(list)
    width = max(map(len, every), default=0)
    for feature, members in enumerate(every):
        for two in combinations(sorted(members), 2):
            by_pair[two].append(
                [feature, *members.difference(two), *[columns] * (width - len(members))]
            )
    places = np.zeros((columns if by_pair else 0,) * 2, np.uint32)
    for k, (a, b) in enumerate(by_pair, 1):
        places[a, b] = places[b, a] = k
    first = np.cumsum([0, 0, *map(len, by_pair.values())], dtype=np.uint32)
    rows = np.array([row for sharing in by_pair.values() for row in sharing], np.uint32)
    return _Shared(places, first, rows.reshape(-1, max(width - 1, 1)))


class Expectations:
    """Each thread keeps its scratch space, since fresh memory costs more than the sums."""

    def __init__(self, offsets: np.ndarray, pairs: np.ndarray) -> None:
        self._pairs = np.ascontiguousarray(pairs, np.int32)
        self._shared = _shared(int(offsets[-1]), pairs)
        self._own = threading.local()

    def __call__(self, choices: Choices, weights: np.ndarray) -> np.ndarray:
        """The features' weighted sum, for each part of each choice."""
        scratch = self._own
        if not hasattr(scratch, "work"):
            scratch.work = np.empty((2, len(weights), _LANES))
        return _expectations(choices, self._pairs, self._shared, weights, scratch.work)


@vector_helper
def _forward(
    pairs: np.ndarray, weights: np.ndarray, probabilities: np.ndarray, sums: np.ndarray
) -> None:
    """From the columns' `probabilities`, work out the pairs' and the weighted `sums`."""
    columns = len(weights) - len(pairs)
    sums[:] = 0
    for f in range(len(weights)):
        weight, feature_probabilities = weights[f], probabilities[f]
        if f >= columns:  # one loop for both would not be vectorised
            left, right = probabilities[pairs[f - columns, 0]], probabilities[pairs[f - columns, 1]]
            for lane in range(len(sums)):
                feature_probabilities[lane] = left[lane] * right[lane]
        for lane in range(len(sums)):
            sums[lane] += weight * feature_probabilities[lane]


@vector_helper
def _add_product(into: np.ndarray, left: np.ndarray, right: np.ndarray, lanes: int) -> None:
    for lane in range(lanes):
        into[lane] += left[lane] * right[lane]


@vector_helper
def _backward(
    pairs: np.ndarray,
    weights: np.ndarray,
    probabilities: np.ndarray,
    slopes: np.ndarray,
    lanes: int,
) -> None:
    """The sums' derivatives, by each feature's probability."""
    columns = len(weights) - len(pairs)
    for f in range(len(weights)):
        weight, feature_slopes = weights[f], slopes[f]
        for lane in range(lanes):
            feature_slopes[lane] = weight
    for f in range(len(pairs) - 1, -1, -1):
        i, j = pairs[f, 0], pairs[f, 1]
        _add_product(slopes[i], slopes[columns + f], probabilities[j], lanes)
        _add_product(slopes[j], slopes[columns + f], probabilities[i], lanes)


@inline_helper
def _bend(shared: _Shared, weights: np.ndarray, probabilities: np.ndarray, a: int, b: int) -> float:
    """The sum's second derivative, by the probabilities of two columns."""
    place = shared.places[a, b]
    total = 0.0
    for row in range(shared.first[place], shared.first[place + 1]):
        product = weights[shared.rows[row, 0]]
        for k in range(1, shared.rows.shape[1]):
            product *= probabilities[shared.rows[row, k]]
        total += product
    return total


@inline_helper
def _afresh(pairs: np.ndarray, weights: np.ndarray, probabilities: np.ndarray) -> float:
    """`_forward` for one sum."""
    columns = len(weights) - len(pairs)
    total = 0.0
    for f in range(len(pairs)):
        probabilities[columns + f] = (
            probabilities[unsigned(pairs[f, 0])] * probabilities[unsigned(pairs[f, 1])]
        )
    for f in range(len(weights)):
        total += weights[f] * probabilities[f]
    return total


@kernel
def _expectations(
    choices: Choices, pairs: np.ndarray, shared: _Shared, weights: np.ndarray, work: np.ndarray
) -> np.ndarray:
    """The sum is linear in each probability. So making a choice's changes one at a time is exact,
    and costs only their slopes, and the features that two of them share. That grows with the square
    of their number, so a choice with many is summed afresh."""
    base, columns, changes = choices.base, choices.columns, choices.changes
    particles = len(base) // (len(choices.first) - 1)
    expected = np.empty(choices.first[-1] * particles)
    levels = np.empty(_LANES)
    usual = work[0]
    slopes = work[1]
    probabilities = np.ones(base.shape[1] + 1)
    changed = np.empty(len(weights))
    bend = 1 + 2 * shared.rows.size / max(shared.places.size, 1)
    most = (2 * len(weights) / bend) ** 0.5 if len(pairs) else np.inf
    for start in range(0, len(base), _LANES):
        lanes = min(_LANES, len(base) - start)
        for lane in range(lanes):
            for i in range(base.shape[1]):
                usual[i, lane] = base[start + lane, i]
        _forward(pairs, weights, usual, levels[:lanes])
        _backward(pairs, weights, usual, slopes, lanes)
        for lane in range(lanes):
            s, k = divmod(start + lane, particles)
            for i in range(base.shape[1]):
                probabilities[i] = base[start + lane, i]
            for c in range(choices.first[s], choices.first[s + 1]):
                part = c * particles + k
                level = levels[lane]
                first, end = choices.change_first[part], choices.change_first[part + 1]
                if end - first > most:
                    for i in range(base.shape[1]):
                        changed[i] = probabilities[i]
                    for e in range(first, end):
                        changed[unsigned(columns[e])] += changes[e]
                    expected[part] = _afresh(pairs, weights, changed)
                    continue
                for e in range(first, end):
                    column = unsigned(columns[e])
                    slope = slopes[column, lane]
                    for later in range(e + 1, end if len(pairs) else 0):
                        other = unsigned(columns[later])
                        slope += changes[later] * _bend(
                            shared, weights, probabilities, column, other
                        )
                    level += slope * changes[e]
                    probabilities[column] += changes[e]
                for e in range(first, end):
                    probabilities[unsigned(columns[e])] = base[start + lane, unsigned(columns[e])]
                expected[part] = level
    return expected
