"""How often a log took each action with each value of each state factor."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fmdp_compile.core.model.factors import Factor

__all__ = ["Support"]


@dataclass(frozen=True, eq=False)
class Support:
    """`counts` has a row for each value of a state factor, and a column for each of an action's."""

    states: Sequence[Factor]
    actions: Sequence[Factor]
    counts: np.ndarray

    @classmethod
    def of(
        cls,
        states: Sequence[Factor],
        actions: Sequence[Factor],
        inputs: np.ndarray,
        weights: np.ndarray,
    ) -> Self:
        """The counts of rows that start with a state and an action."""
        shape = [sum(factor.size for factor in group) for group in (states, actions)]
        support = cls(states, actions, np.zeros(shape))
        rows, columns = support.cells(inputs)
        for row in rows.T:
            for column in columns.T:
                cells = np.bincount(row * shape[1] + column, weights, support.counts.size)
                support.counts[:] += cells.reshape(shape)
        return support

    @cached_property
    def firsts(self) -> tuple[np.ndarray, np.ndarray]:
        """The first row of each state factor, and the first column of each action factor."""
        rows, columns = (
            np.cumsum([0, *(f.size for f in g)])[:-1] for g in (self.states, self.actions)
        )
        return rows, columns

    def cells(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the columns that each state and action has."""
        count = len(self.states)
        rows, columns = self.firsts
        return inputs[:, :count] + rows, inputs[:, count : count + len(columns)] + columns

    def least(self, inputs: np.ndarray) -> np.ndarray:
        """The *support* of each state and action: its rarest count."""
        rows, columns = self.cells(inputs)
        fewest: np.ndarray = np.min(
            [self.counts[rows, column[:, None]].min(axis=1) for column in columns.T], axis=0
        )
        return fewest

    def visits(self, inputs: np.ndarray) -> np.ndarray:
        """How often the log acts at the rarest value of each state."""
        by_row: np.ndarray = (
            self.counts[:, : self.actions[0].size].sum(axis=1)[self.cells(inputs)[0]].min(axis=1)
        )
        return by_row
