"""Stepwise least squares on a matrix of inner products, by the sweep operator."""

import numpy as np

__all__ = ["Stepwise"]

_DEPENDENT = 1e-9
"""A column is in the span of others if this share of its squared length is left."""


class Stepwise:
    """Minimises ``weight / 2 · ln(residual + noise)`` plus the `costs` of the columns used.

    `squares` is the target's sum of squares. Column 0 is always used.
    """

    def __init__(
        self,
        gram: np.ndarray,
        right: np.ndarray,
        squares: float,
        noise: float,
        weight: float,
        costs: np.ndarray,
    ) -> None:
        self._matrix = np.block([[gram, right[:, None]], [right, squares]])
        self._least = _DEPENDENT * np.diag(gram) + 1e-7
        self._noise = noise
        self._weight = weight
        self._costs = costs
        self._used = np.zeros(len(right), bool)

    def select(self, first: int, most: int) -> tuple[list[int], np.ndarray]:
        """Start from the `first` columns. Returns up to `most` columns, and their coefficients."""
        self._start_from(first)
        for _ in range(4 * most):
            if not (self._step(most) or self._exchange()):
                break
        used = np.flatnonzero(self._used)
        return used.tolist(), self._matrix[used, -1].copy()

    def eliminate(self) -> list[int]:
        """Start from all columns, and take out any that does not earn its cost, even column 0.
        Returns those that are left."""
        for column in range(len(self._used)):
            self._sweep(column)
        while self._used.any():
            gains = np.where(self._used, self._gains(self._used), 0)
            if gains.max() <= 0:
                break
            self._sweep(int(gains.argmax()))
        return [int(column) for column in np.flatnonzero(self._used)]

    def _start_from(self, first: int) -> None:
        for column in range(first):
            if self._matrix[column, column] > self._least[column]:
                self._sweep(column)

    def _gains(self, movable: np.ndarray) -> np.ndarray:
        """What the criterion falls by, if a `movable` column is brought in or taken out.

        Either way the residual becomes ``residual − product² / pivot``, as a used column's pivot is
        negative.
        """
        pivots = np.where(movable, np.diag(self._matrix)[:-1], 1)
        residual = max(self._matrix[-1, -1], 0)
        after = np.maximum(residual - self._matrix[-1, :-1] ** 2 / pivots, 0)
        gains = self._weight / 2 * np.log((residual + self._noise) / (after + self._noise))
        return np.where(movable, gains + np.where(self._used, self._costs, -self._costs), 0)

    def _sweep(self, k: int) -> None:
        """Bring column k in, or take it out."""
        from scipy.linalg.blas import dger

        matrix = self._matrix
        pivot = self._matrix[k, k]
        column = matrix[k].copy()
        dger(-1 / pivot, column, column, a=matrix.T, overwrite_a=True)
        matrix[k] = matrix[:, k] = column / abs(pivot)
        matrix[k, k] = -1 / pivot
        self._used[k] ^= True

    def _step(self, most: int) -> bool:
        """Take out the column whose loss is least, or else bring in the best, if that pays."""
        used = self._used
        pivots = np.diag(self._matrix)[:-1]
        movable = used | (pivots > self._least)
        movable[0] = False
        gains = self._gains(movable)
        for side in (used, ~used & (used.sum() < most)):
            if (gains * side).max() > 1e-6:
                self._sweep(int((gains * side).argmax()))
                return True
        return False

    def _exchange(self) -> bool:
        """Bring in a column that is in the span already, if it can stand for costlier ones."""
        used = np.flatnonzero(self._used)[1:]
        if not len(used):
            return False
        amounts = self._matrix[used, -1]
        best = 1e-6
        swap = None
        for column in np.flatnonzero(~self._used & (np.diag(self._matrix)[:-1] <= self._least)):
            shares = self._matrix[used, column]
            parts = np.flatnonzero(np.abs(shares) > 1e-4)
            if len(parts):
                ratios = amounts[parts] / shares[parts]
                saved = (np.abs(ratios - ratios[:, None]) <= 1e-6 * np.abs(ratios)) @ self._costs[
                    used[parts]
                ]
                if saved.max() - self._costs[column] > best:
                    best = saved.max() - self._costs[column]
                    swap = (used[parts[saved.argmax()]], column)
        for column in swap or ():
            self._sweep(int(column))
        return swap is not None
