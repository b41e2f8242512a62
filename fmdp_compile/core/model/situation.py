"""Where an episode or a trial starts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.trees import Tree

if TYPE_CHECKING:
    from fmdp_compile.core.model.dbn import DBN

__all__ = ["Situation", "Starts"]


class Starts(NamedTuple):
    """A start distribution: distinct states, one a row, and their probabilities."""

    states: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def at(cls, state: ArrayLike) -> Starts:
        """Always in one state."""
        return cls(np.array(state, VALUE)[None], np.ones(1))

    def fits(self, factors: Sequence[Factor]) -> bool:
        """Whether this is a distribution on the values of these factors."""
        sizes = [factor.size for factor in factors]
        if self.states.shape != (len(self.probabilities), len(sizes)):
            return False
        in_range = (self.states >= 0) & (self.states < sizes)
        return bool(in_range.all() and abs(self.probabilities.sum() - 1) < 1e-6)


class Situation(NamedTuple):
    """An episode's first state, where trials start if there are any, and what is legal."""

    state: np.ndarray
    starts: Starts | None = None
    preconditions: tuple[Tree, ...] = ()

    @property
    def start(self) -> Starts:
        return self.starts or Starts.at(self.state)

    def set_in(self, model: DBN) -> DBN:
        """Give a learned model these starts and preconditions, and return it."""
        model.preconditions = list(self.preconditions)
        model.start_at(self.start)
        return model
