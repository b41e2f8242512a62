"""Observed steps, in batches."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fmdp_compile.model.factors import Spaces

__all__ = ["BLIND", "ENDS", "Batches", "History", "Steps", "concatenate"]

ENDS, BLIND = 1, 2
"""The step ends its trial for good, which a mere cut does not; its next state was not seen."""


class Steps(NamedTuple):
    """A row a step: state and action, next state, each reward in its own units, repetitions.

    Where there are trials, `ages` counts the steps before each in its trial, and `marks` holds
    the bits `ENDS` and `BLIND`.
    """

    inputs: np.ndarray
    successors: np.ndarray
    rewards: np.ndarray
    weights: np.ndarray
    ages: np.ndarray | None = None
    marks: np.ndarray | None = None

    def select(self, rows: slice | np.ndarray) -> "Steps":
        """Some of the steps."""
        columns: list[Any] = [None if column is None else column[rows] for column in self]
        return Steps(*columns)

    def head(self, count: int) -> "Steps":
        """The first `count` steps."""
        return self.select(slice(count))

    def marked(self, bit: int) -> np.ndarray:
        """Which steps have a mark."""
        return np.zeros(len(self.inputs), bool) if self.marks is None else self.marks & bit > 0


Batches = Callable[[], Iterable[Steps]]
"""Gives the same steps each time it is called."""


def concatenate(batches: Sequence[Steps]) -> Steps:
    """Several batches as one."""
    if len(batches) == 1:
        return batches[0]
    columns: list[Any] = [
        None if any(part is None for part in parts) else np.concatenate(parts)
        for parts in zip(*batches, strict=True)
    ]
    return Steps(*columns)


@dataclass(frozen=True)
class History:
    """Steps that can be gone through again and again, without all being in memory."""

    name: str
    spaces: Spaces
    initial: np.ndarray
    batches: Batches
    ends: bool = False
    """Whether some trial ends."""
