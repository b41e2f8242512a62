"""Observed steps, in batches."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmdp_compile.model.factors import Spaces

__all__ = ["Batches", "History", "Steps", "concatenate"]


class Steps(NamedTuple):
    """A row a step: state and action, next state, each reward in its own units, repetitions."""

    inputs: np.ndarray
    successors: np.ndarray
    rewards: np.ndarray
    weights: np.ndarray

    def head(self, count: int) -> "Steps":
        """The first `count` steps."""
        return Steps(*(column[:count] for column in self))


Batches = Callable[[], Iterable[Steps]]
"""Gives the same steps each time it is called."""


def concatenate(batches: Sequence[Steps]) -> Steps:
    """Several batches as one."""
    if len(batches) == 1:
        return batches[0]
    return Steps(*(np.concatenate(column) for column in zip(*batches, strict=True)))


@dataclass(frozen=True)
class History:
    """Steps that can be gone through again and again, without all being in memory."""

    name: str
    spaces: Spaces
    initial: np.ndarray
    batches: Batches
