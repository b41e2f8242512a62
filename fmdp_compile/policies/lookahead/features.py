"""Conjunctions of columns, and the expectation of their weighted sum after each choice.

The columns are the first features. Each *pair* adds one more: an earlier feature, and a column of
a factor that it does not read. Factors are drawn independently, so the expectation of a feature is
the product of its columns' chances.
"""

import threading

import numpy as np

from fmdp_compile.policies.lookahead.successors import Choices
from fmdp_compile.simulation.kernels import kernel, vector_helper
from fmdp_compile.simulation.rows import one_hot

__all__ = ["NO_PAIRS", "Expectations", "features", "owners_of"]

NO_PAIRS = np.empty((0, 2), np.int32)
_LANES = 128
"""Sums that are worked out side by side."""


def owners_of(offsets: np.ndarray) -> np.ndarray:
    """The factor of each column."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def features(states: np.ndarray, offsets: np.ndarray, pairs: np.ndarray = NO_PAIRS) -> np.ndarray:
    """By state: a column for each value of each factor but its first, and then the `pairs`."""
    cells, columns = np.where(states > 0, offsets[:-1] + states - 1, -1), int(offsets[-1])
    found = np.empty((columns + len(pairs), len(states)), np.float32)
    found[:columns] = one_hot(cells, columns + 1, np.float32)[:, :-1].T
    for row, (i, j) in zip(found[columns:], pairs.tolist(), strict=True):
        np.multiply(found[i], found[j], out=row)
    return found.T


class Expectations(threading.local):
    """Each thread keeps its scratch space, since fresh memory costs more than the sums."""

    def __init__(self, offsets: np.ndarray, pairs: np.ndarray) -> None:
        self._owners, self._pairs = owners_of(offsets), np.ascontiguousarray(pairs, np.int32)
        self._scratch = np.empty((3, offsets[-1] + len(pairs), _LANES), np.float32)

    def __call__(self, choices: Choices, weights: np.ndarray) -> np.ndarray:
        """The features' weighted sum, for each part of each choice."""
        narrow = weights.astype(np.float32)
        return _expectations(choices, self._owners, self._pairs, narrow, self._scratch)


@vector_helper
def _forward(pairs: np.ndarray, weights: np.ndarray, chances: np.ndarray, sums: np.ndarray) -> None:
    """From the columns' `chances`, work out the pairs' and the weighted `sums`."""
    columns = len(weights) - len(pairs)
    sums[:] = 0
    for f in range(len(weights)):
        weight, own = weights[f], chances[f]
        if f >= columns:  # one loop for both would not be vectorised
            left, right = chances[pairs[f - columns, 0]], chances[pairs[f - columns, 1]]
            for lane in range(len(sums)):
                own[lane] = left[lane] * right[lane]
        for lane in range(len(sums)):
            sums[lane] += weight * own[lane]


@vector_helper
def _add_product(into: np.ndarray, left: np.ndarray, right: np.ndarray, lanes: int) -> None:
    for lane in range(lanes):
        into[lane] += left[lane] * right[lane]


@vector_helper
def _backward(
    pairs: np.ndarray, weights: np.ndarray, chances: np.ndarray, slopes: np.ndarray, lanes: int
) -> None:
    """The sums' derivatives, by each feature's chance."""
    columns = len(weights) - len(pairs)
    for f in range(len(weights)):
        weight, own = weights[f], slopes[f]
        for lane in range(lanes):
            own[lane] = weight
    for f in range(len(pairs) - 1, -1, -1):
        i, j = pairs[f, 0], pairs[f, 1]
        _add_product(slopes[i], slopes[columns + f], chances[j], lanes)
        _add_product(slopes[j], slopes[columns + f], chances[i], lanes)


@kernel
def _expectations(
    choices: Choices, owners: np.ndarray, pairs: np.ndarray, weights: np.ndarray, work: np.ndarray
) -> np.ndarray:
    """The sum is linear in one factor's chances, so a change to one factor costs only a slope."""
    base, columns, changes = choices.base, choices.columns, choices.changes
    particles = len(base) // (len(choices.first) - 1)
    found = np.empty(choices.first[-1] * particles)
    usual, slopes, changed = work[0], work[1], work[2]
    levels, sums = np.empty(_LANES, np.float32), np.empty(_LANES, np.float32)
    waiting, count = np.empty(_LANES, np.int64), 0
    for start in range(0, len(base), _LANES):
        lanes = min(_LANES, len(base) - start)
        for lane in range(lanes):
            for i in range(len(owners)):
                usual[i, lane] = base[start + lane, i]
        _forward(pairs, weights, usual, levels[:lanes])
        _backward(pairs, weights, usual, slopes, lanes)
        for lane in range(lanes):
            s, k = divmod(start + lane, particles)
            for c in range(choices.first[s], choices.first[s + 1]):
                part = c * particles + k
                first, last = choices.change_first[part], choices.change_first[part + 1] - 1
                several = first < last and owners[columns[first]] != owners[columns[last]]
                if not (several and len(pairs)):
                    found[part] = levels[lane]
                    for e in range(first, last + 1):
                        found[part] += slopes[columns[e], lane] * changes[e]
                    continue
                for i in range(len(owners)):
                    changed[i, count] = base[start + lane, i]
                for e in range(first, last + 1):
                    changed[columns[e], count] += changes[e]
                waiting[count], count = part, (count + 1) % _LANES
                if not count:
                    _forward(pairs, weights, changed, sums)
                    for other in range(_LANES):
                        found[waiting[other]] = sums[other]
    _forward(pairs, weights, changed, sums[:count])
    for other in range(count):
        found[waiting[other]] = sums[other]
    return found
