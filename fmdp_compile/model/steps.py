"""Observed steps, in batches."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fmdp_compile.model.spaces import Spaces

__all__ = ["ENDS", "NEXT_MISSING", "Batches", "History", "Steps", "concatenate"]

ENDS, NEXT_MISSING = 1, 2
"""The step ends its trial for good, which a mere cut does not; its next state was not seen."""


@dataclass(frozen=True)
class Steps:
    """A row a step: state and action, next state, each reward in its own units, repetitions.

    Where there are trials, `ages` counts the steps before each in its trial, and `marks` holds
    the bits `ENDS` and `NEXT_MISSING`. It unpacks to the four columns that all steps have.
    """

    inputs: np.ndarray
    successors: np.ndarray
    rewards: np.ndarray
    weights: np.ndarray
    ages: np.ndarray | None = None
    marks: np.ndarray | None = None

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.inputs, self.successors, self.rewards, self.weights))

    def __getitem__(self, place: Any) -> Any:
        return tuple(self)[place]

    @property
    def columns(self) -> list[Any]:
        return [*self, self.ages, self.marks]

    def select(self, rows: slice | np.ndarray) -> "Steps":
        """Some of the steps."""
        columns: list[Any] = [None if column is None else column[rows] for column in self.columns]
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
        for parts in zip(*(batch.columns for batch in batches), strict=True)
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
    dropped: int = 0
    """The incomplete rows that were left out."""
    rows: int | None = None
    """The rows of the log that it was read from."""
    roles: Mapping[str, list[str]] = field(default_factory=dict)
    """That log's columns, by role."""
    combine: str = "mean"
    """How its reward columns were joined."""
    place: Callable[[int], str] = "step {}".format
    """Where a step stands in that log, by its number from 0."""

    def reading(self) -> dict[str, object]:
        """How the log was read, as part of a report."""
        return {"rows": self.rows, "roles": dict(self.roles), "combine": self.combine}
