"""Many objects that move independently, once the whole state and their actions are given.

Each object is in one of K *local states*, which also tell its class, and takes one of A actions, of
which 0 does nothing. Arrays are by run, then by object, then by action.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.simulation.kernels import kernel

__all__ = ["Act", "Forecast", "Population", "along", "value_sets"]

_MOST_SETS = 4
"""Of a factor with many values, so many sets of them are told apart."""


class Forecast(NamedTuple):
    """What each action would do to its object: it has one of the `rows` of `rewards` and `moves`.

    An action that may not be taken has the reward −∞. An object's `signals` are what its neighbours
    can tell of its next state. Its `context` is 1, and then for each relation the sum of theirs.
    """

    rows: np.ndarray
    rewards: np.ndarray
    moves: sparse.csr_array
    signals: np.ndarray
    context: np.ndarray

    def taken(self, actions: np.ndarray) -> np.ndarray:
        """The row of each object's action."""
        return np.take_along_axis(self.rows, actions[..., None], 2)[..., 0]

    def draw(self, actions: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The next local states."""
        rows = self.taken(actions)
        moves = self.moves
        first, states = (
            indices.astype(np.int32, copy=False) for indices in (moves.indptr, moves.indices)
        )
        drawn = _drawn(first, states, moves.data, rows.ravel(), random.random(rows.size))
        return drawn.reshape(rows.shape)


Act = Callable[[np.ndarray, Forecast, int | None], np.ndarray]
"""The objects' actions, given their states, the outlook and the steps left."""


class Population(ABC):
    """`basis` has indicators of the local states, the first for being there at all. Those in the
    columns `traits` can matter to a neighbour. Row i of one of the `links` marks the neighbours of
    object i; with each relation, its reverse is there too. An object keeps to its class."""

    basis: np.ndarray
    traits: Sequence[int]
    links: Sequence[sparse.csr_array]
    classes: np.ndarray
    """Of each local state."""

    @abstractmethod
    def forecast(self, states: np.ndarray) -> Forecast:
        """The outlook in some states."""

    @abstractmethod
    def select(self, states: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The actions with positive `gains` over doing nothing, the largest first while that is
        legal."""

    @abstractmethod
    def covering(self, states: np.ndarray, random: np.random.Generator) -> Iterator[np.ndarray]:
        """Variations on some states, in which each local state comes up several times."""

    def traits_of(self, states: np.ndarray) -> np.ndarray:
        traits: np.ndarray = self.basis[:, self.traits][states]
        return traits

    def context(self, signals: np.ndarray) -> np.ndarray:
        """That of `Forecast`."""
        sums = (along(link, signals) for link in self.links)
        return np.concatenate([np.ones((*signals.shape[:2], 1)), *sums], axis=2)

    def redrawn(self, states: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """For each object, any local state of its class."""
        order = np.argsort(self.classes, kind="stable")
        sizes = np.bincount(self.classes)
        classes = self.classes[states]
        others: np.ndarray = order[
            (np.cumsum(sizes) - sizes)[classes] + random.integers(sizes[classes])
        ]
        return others


def along(link: sparse.csr_array, amounts: np.ndarray) -> np.ndarray:
    """For each object, the sum of its neighbours' `amounts`."""
    runs, count, width = amounts.shape
    sums = link @ amounts.transpose(1, 0, 2).reshape(count, -1)
    by_run: np.ndarray = sums.reshape(count, runs, width).transpose(1, 0, 2)
    return by_run


def value_sets(factor: Factor) -> list[range]:
    """A few sets of a factor's value indices, which tell all its values apart if those are few.

    >>> value_sets(Factor.numbered("wear", 10))
    [range(2, 10), range(4, 10), range(6, 10), range(8, 10)]
    """
    if not factor.ordered or factor.size <= _MOST_SETS + 1:
        return [range(k, k + 1) for k in range(1, min(factor.size, 2 * _MOST_SETS))]
    firsts = (factor.size * (k + 1) // (_MOST_SETS + 1) for k in range(_MOST_SETS))
    return [range(first, factor.size) for first in firsts]


@kernel
def _drawn(
    first: np.ndarray,
    states: np.ndarray,
    probabilities: np.ndarray,
    rows: np.ndarray,
    marks: np.ndarray,
) -> np.ndarray:
    drawn = np.empty(len(rows), np.int64)
    for k in range(len(rows)):
        left = marks[k]
        for cell in range(first[rows[k]], first[rows[k] + 1]):
            if probabilities[cell] > 0:
                drawn[k] = states[cell]
                left -= probabilities[cell]
                if left < 0:
                    break
    return drawn
