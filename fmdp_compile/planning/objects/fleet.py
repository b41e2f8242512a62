"""A fleet whose units share one listed model, as a `Population`."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmdp_compile.core.model.factors import Factor, all_assignments, strides_of
from fmdp_compile.core.model.fleet import Coupling
from fmdp_compile.planning.objects.population import Forecast, Population, value_sets

__all__ = ["Fleet", "Quota", "top"]

_COVERS = 4
"""How often each local state comes up, among other neighbours each time."""


def top(priorities: np.ndarray, budget: int | None) -> np.ndarray:
    """In each row, the largest that are positive, up to so many. A tie goes to the first.

    >>> top(np.array([[1.0, 3.0, 1.0, -1.0]]), 2)
    array([[ True,  True, False, False]])
    """
    if budget is None or budget >= priorities.shape[1]:
        return priorities > 0
    least = -np.partition(-priorities, budget - 1, axis=1)[:, [budget - 1]]
    above, tied = priorities > least, priorities == least
    room = budget - above.sum(axis=1, keepdims=True)
    is_chosen: np.ndarray = (above | (tied & (tied.cumsum(axis=1) <= room))) & (priorities > 0)
    return is_chosen


class Quota(NamedTuple):
    """Each unit's group, and for each group the most units that are acted on."""

    groups: np.ndarray
    limits: np.ndarray

    def top(self, priorities: np.ndarray) -> np.ndarray:
        """`top` within each group.

        >>> Quota(np.array([0, 0, 1, 1]), np.array([1, 0])).top(np.array([[1.0, 3.0, 4.0, 2.0]]))
        array([[False,  True, False, False]])
        """
        if len(self.limits) == 1 and self.limits[0]:
            return top(priorities, int(self.limits[0]))
        is_chosen = np.zeros(priorities.shape, bool)
        for group in np.flatnonzero(self.limits):
            members = self.groups == group
            is_chosen[:, members] = top(priorities[:, members], int(self.limits[group]))
        return is_chosen

    @classmethod
    def shared(cls, budget: int | None, units: int) -> "Quota":
        return cls(np.zeros(units, int), np.array([budget or units]))


class Fleet(Population):
    """A *situation* is a value for each of a unit's `factors`, counts included. It has a row of
    `rewards` and of `moves` for each action, which lead to situations with the same counts.

    The last local state, `gone`, is that of a unit that has ended or is absent.
    """

    def __init__(
        self,
        factors: Sequence[Factor],
        rewards: np.ndarray,
        moves: sparse.csr_array,
        coupling: Coupling,
        units: Sequence[str],
    ) -> None:
        self.coupling = coupling
        self.quota = Quota.shared(coupling.budget, len(units))
        self.width = rewards.shape[1]
        self.links = coupling.links.matrices(units) if coupling.links else []
        places = {count.name: k + 1 for k, count in enumerate(coupling.counts)}
        local_columns = [k for k, factor in enumerate(factors) if factor.name not in places]
        strides = strides_of(factors)
        values = all_assignments([factors[k] for k in local_columns])
        self._counts = [
            (places[f.name], f.edges, s)
            for f, s in zip(factors, strides, strict=True)
            if f.name in places
        ]
        self.local = all_assignments(factors)[:, local_columns] @ strides_of(
            [factors[k] for k in local_columns]
        )
        """Of each situation."""
        self.gone = len(values)
        self._bases = np.append(values @ strides[local_columns], len(rewards))
        self._set_tables(rewards, moves)
        columns = {
            factors[k].name: column for k, column in zip(local_columns, values.T, strict=True)
        }
        traits = [t.holds(columns[t.factor]) for t in coupling.traits if t.factor]
        sets = [
            np.isin(columns[factors[k].name], values)
            for k in local_columns
            for values in value_sets(factors[k])
        ]
        basis = np.column_stack([np.ones(self.gone), *traits, *sets])
        self.basis = np.pad(basis, ((0, 1), (0, 0)))
        self.traits = list(range(1 + len(traits)))
        self._set_classes(values)

    def _set_tables(self, rewards: np.ndarray, moves: sparse.csr_array) -> None:
        idle = np.where(np.arange(self.width) == 0, 0.0, -np.inf)
        self.rewards = np.append(rewards, idle)
        entries = moves.tocoo()
        ends = np.append(1 - moves.sum(axis=1), np.ones(self.width))
        ending = np.flatnonzero(ends > 1e-9)
        rows = np.append(entries.row, ending).astype(np.int32)
        columns = np.append(self.local[entries.col], 0 * ending + self.gone).astype(np.int32)
        probabilities = np.append(entries.data, ends[ending])
        self.moves = sparse.csr_array((probabilities, (rows, columns)), (len(ends), self.gone + 1))

    def _set_classes(self, values: np.ndarray) -> None:
        """A class is the values of the factors that never change."""
        entries = self.moves[: -self.width, : self.gone].tocoo()
        now = self.local[entries.row // self.width]
        then = entries.col
        fixed = [k for k, column in enumerate(values.T) if (column[now] == column[then]).all()]
        classes = np.unique(values[:, fixed], axis=0, return_inverse=True)[1].ravel()
        self.classes = np.append(classes, classes.max() + 1)

    def changed(self, quota: Quota, units: Sequence[str]) -> "Fleet":
        """The same model, for another budget or other units."""
        other = copy(self)
        other.quota = quota
        links = self.coupling.links
        other.links = links.matrices(units) if links else []
        return other

    def forecast(self, states: np.ndarray, present: np.ndarray | None = None) -> Forecast:
        """Only the units that are `present` count as neighbours. They signal just their traits,
        so that a priority can be worked out from counts."""
        signals = self.traits_of(
            states if present is None else np.where(present, states, self.gone)
        )
        context = self.context(signals)
        situations = self._bases[states]
        for place, edges, stride in self._counts:
            bins = np.searchsorted(edges, context[..., place], side="right")
            situations = situations + stride * bins * (states != self.gone)
        rows = situations[..., None] * self.width + np.arange(self.width)
        return Forecast(rows, self.rewards, self.moves, signals, context)

    def select(self, states: np.ndarray, gains: np.ndarray) -> np.ndarray:
        actions: np.ndarray = gains.argmax(axis=2) * self.quota.top(gains.max(axis=2))
        return actions

    def covering(self, states: np.ndarray, random: np.random.Generator) -> Iterator[np.ndarray]:
        size = self.gone + 1
        count = states.shape[1]
        runs = -(-_COVERS * size // count) if self.links else -(-size // count)
        yield random.permutation(np.arange(runs * count) % size).reshape(runs, count)
