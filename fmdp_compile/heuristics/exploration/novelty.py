"""How little the data say about a state and an action: the bonus that explores.

An action's novelty goes by the rarest count of (one factor's value, the action).
Once the data could have covered every action in every state seen, whole pairs are counted too.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import strides_of
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.tabulating import amount_tree, listed_tree
from fmdp_compile.core.model.trees import FALSE, Constant, Tree, switch
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.heuristics.trees.features import features_of
from fmdp_compile.heuristics.trees.rarity import greatest_tree
from fmdp_compile.heuristics.trees.tally import Rows

__all__ = ["Bonus", "Novelty"]

_KNOWN = 200
"""From this count on, nothing is novel."""
_STEPS_A_PAIR, _MOST_NODES = 4, 50_000
"""Pairs are counted once the steps are this many times those of the states seen, unless the tree
that lists the states would be larger than that."""


class Bonus(NamedTuple):
    """At a count of N it is `linear` / (1 + N) + `quadratic` / (1 + N)²."""

    linear: float
    quadratic: float = 0.0

    def at(self, counts: np.ndarray | int) -> np.ndarray:
        amounts: np.ndarray = (
            self.linear / np.add(1, counts) + self.quadratic / np.add(1, counts) ** 2
        )
        return amounts

    def times(self, factor: float) -> "Bonus":
        return Bonus(factor * self.linear, factor * self.quadratic)


class Novelty:
    """`counts` has a row for each value of each action factor. Row k is of the input column and
    value ``actions[k]``. It has a column, or *cell*, for each value of each state factor.

    `states` are those seen. `pairs` has the bytes of each state and action that were tried, or is
    empty if those are too many to cover.
    """

    def __init__(self, spaces: Spaces, rows: Rows) -> None:
        self.spaces = spaces
        count = len(spaces.states)
        self._state_factors = count
        self._data = data = features_of(
            spaces.inputs, rows.values[:, : len(spaces.inputs)], rows.weights
        )
        self.states = rows.states(spaces)
        self._offsets = data.offsets[: count + 1]
        self._varies = (self.states != self.states[:1]).any(axis=0)[
            data.owners[: self._offsets[-1]]
        ]
        """Whether each cell's factor has ever changed. The model never moves any other."""
        members: list[np.ndarray] = []
        actions: list[tuple[int, int]] = []
        for column, factor in enumerate(spaces.actions, count):
            order = np.argsort(data.values[:, column], kind="stable")
            members += np.split(
                order, np.searchsorted(data.values[order, column], np.arange(1, factor.size))
            )
            actions += [(column, value) for value in range(factor.size)]
        self.counts = np.array(
            [data.cell_weights(member)[: self._offsets[-1]] for member in members]
        )
        self.actions = np.array(actions)
        self._rows = dict[bytes, np.ndarray]()

    def cells(self, row: np.ndarray) -> np.ndarray:
        """The cells of a state."""
        cells: np.ndarray = self._offsets[:-1] + row[: self._state_factors]
        return cells

    def places(self, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The index into `counts` of a state and an action."""
        action = row[self._state_factors :].tobytes()
        if action not in self._rows:
            columns, values = self.actions.T
            self._rows[action] = np.flatnonzero(row[columns] == values)[:, None]
        return self._rows[action], self.cells(row)

    @cached_property
    def pairs(self) -> frozenset[bytes]:
        many = (
            len(self.states) * self.spaces.action_count > self._data.weights.sum() / _STEPS_A_PAIR
        )
        if many or self._state_factors == 1 or self.states.size > _MOST_NODES:
            return frozenset()
        return frozenset(row.tobytes() for row in self._data.values)

    def trees(self, bonus: Bonus) -> list[Tree]:
        """Trees that sum to the bonus."""
        return self._of_actions(bonus) + self._of_pairs(bonus.times(0.5))

    def _of_pairs(self, bonus: Bonus) -> list[Tree]:
        """A tree that pays where a state and an action have never met, by the share of such."""
        if not self.pairs:
            return []
        spaces = self.spaces
        untried = 1 - len(self.pairs) / (len(self.states) * spaces.action_count)
        amount = untried * (bonus.linear + bonus.quadratic)
        states, actions = np.hsplit(self._data.values, [self._state_factors])
        numbers = group_rows(np.vstack([self.states, states]))[1][len(self.states) :]
        amounts = np.full((len(self.states), spaces.action_count), amount)
        amounts[numbers, actions @ strides_of(spaces.actions)] = 0
        leaf = cache(lambda row: amount_tree(spaces.actions[::-1], np.frombuffer(row)))
        leaves = [leaf(row.tobytes()) for row in amounts]
        tree = listed_tree(spaces.states, self.states, leaves, Constant(amount))
        return [tree] if tree != FALSE else []

    def _of_actions(self, bonus: Bonus) -> list[Tree]:
        """Trees that sum to the bonus at the rarest count."""
        actions = self.spaces.actions
        rows = iter(self.counts)
        share = bonus.times(1 / len(actions))
        cases = [{a: self._rarest(next(rows), share) for a in range(f.size)} for f in actions]
        return [switch(f, by_value, FALSE) for f, by_value in zip(actions, cases, strict=True)]

    def _rarest(self, counts: np.ndarray, bonus: Bonus) -> Tree:
        counts = np.where(self._varies, np.minimum(counts, _KNOWN), _KNOWN)
        return greatest_tree(self.spaces.states, np.maximum(bonus.at(counts) - bonus.at(_KNOWN), 0))
