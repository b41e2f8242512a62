"""A rule that is not learned, but given as a table."""

from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.tabulating import Draws
from fmdp_compile.core.simulation.rows import expanded

__all__ = ["GivenRule", "copying"]


class GivenRule(NamedTuple):
    """The `draws` of each assignment to `columns`, which have these `sizes`, the last fastest."""

    columns: tuple[int, ...]
    sizes: tuple[int, ...]
    draws: Draws

    @property
    def reads(self) -> set[int]:
        return set(self.columns)

    def cases(self, values: np.ndarray) -> np.ndarray:
        """The number of each row's assignment."""
        keys = np.zeros(len(values), np.int64)
        for column, size in zip(self.columns, self.sizes, strict=True):
            keys = keys * size + values[:, column]
        return keys

    def predict(self, values: np.ndarray) -> Draws:
        """The distribution of the outcome in each row."""
        first = np.searchsorted(self.draws.rows, np.arange(self.draws.rows[-1] + 2))
        rows, cells = expanded(first, self.cases(values))
        return Draws(rows, self.draws.outcomes[cells], self.draws.probabilities[cells])


def copying(column: int, size: int) -> GivenRule:
    """The rule whose outcome is the value of a column."""
    return GivenRule((column,), (size,), Draws(np.arange(size), np.arange(size), np.ones(size)))
