"""The columns that trees may test, in the sparse form that the searches scan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.simulation.kernels import kernel

__all__ = ["Features", "features_of"]


class Features(NamedTuple):
    """A *cell* is one value of one column; those of column i start at ``offsets[i]``.

    Most columns mostly have their `modes`, so row r lists only its other cells, in
    ``cells[first[r]:first[r + 1]]``. `owners` gives each cell's column.
    """

    values: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    owners: np.ndarray
    ordered: np.ndarray
    modes: np.ndarray
    first: np.ndarray
    cells: np.ndarray

    def test_count(self, allowed: np.ndarray) -> int:
        """How many tests the `allowed` columns offer."""
        sizes = np.diff(self.offsets)
        tests = np.where(sizes <= 2, sizes - 1, sizes + self.ordered * np.maximum(sizes - 3, 0))
        return max(2, int(tests[: len(allowed)][allowed].sum()))

    def cell_weights(self, rows: np.ndarray) -> np.ndarray:
        """The weight of each cell among some rows."""
        return _cell_weights(self, rows)


def features_of(factors: Sequence[Factor], values: np.ndarray, weights: np.ndarray) -> Features:
    """The features of rows with a column for each of `factors`."""
    sizes = np.array([factor.size for factor in factors], np.int64)
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    values = np.ascontiguousarray(values, VALUE)
    ordered = np.array([factor.size > 2 and factor.ordered for factor in factors], bool)
    owners = np.repeat(np.arange(len(sizes)), sizes)
    sparse = _sparse(values, offsets)
    return Features(values, np.ascontiguousarray(weights), offsets, owners, ordered, *sparse)


@kernel
def _sparse(values: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, columns = values.shape
    counts = np.zeros(offsets[-1], np.int64)
    modes = np.zeros(columns, np.int64)
    for r in range(rows):
        for i in range(columns):
            counts[offsets[i] + values[r, i]] += 1
    total = rows * columns
    for i in range(columns):
        for value in range(offsets[i + 1] - offsets[i]):
            if counts[offsets[i] + value] > counts[offsets[i] + modes[i]]:
                modes[i] = value
        total -= counts[offsets[i] + modes[i]]
    first = np.zeros(rows + 1, np.int64)
    cells = np.empty(total, np.uint32)
    used = 0
    for r in range(rows):
        for i in range(columns):
            if values[r, i] != modes[i]:
                cells[used] = offsets[i] + values[r, i]
                used += 1
        first[r + 1] = used
    return modes, first, cells


@kernel
def _cell_weights(data: Features, rows: np.ndarray) -> np.ndarray:
    sums = np.zeros(data.offsets[-1])
    total = 0.0
    for r in rows:
        total += data.weights[r]
        for e in range(data.first[r], data.first[r + 1]):
            sums[data.cells[e]] += data.weights[r]
    for i in range(len(data.modes)):
        others = 0.0
        for cell in range(data.offsets[i], data.offsets[i + 1]):
            others += sums[cell]
        sums[data.offsets[i] + data.modes[i]] = total - others
    return sums
