"""How little the data say about a state and an action: the bonus that explores, or the caution.

An action's novelty goes by the rarest count of (one factor's value, the action). The same count is
kept within each *context*: the conditions under which the action has been seen to do something.
"""

from collections.abc import Iterable

import numpy as np

from fmdp_compile.estimation.trees.dynamics import Dynamics
from fmdp_compile.estimation.trees.features import Features, features_of
from fmdp_compile.estimation.trees.rules import Test
from fmdp_compile.estimation.trees.tally import Rows
from fmdp_compile.estimation.trees.terms import Term, Terms, guarded
from fmdp_compile.model.factors import Spaces
from fmdp_compile.model.trees import FALSE, Constant, Switch, Tree, switch

__all__ = ["Novelty"]

import os

_LEVELS = np.array([0, 1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200])
"""Counts are rounded down to these. From the last on, nothing is novel."""
_MOST_CONTEXTS = 300
_POWER = float(os.environ.get("POWER", 1))


class Novelty:
    """The counts of some rows."""

    def __init__(self, spaces: Spaces, rows: Rows) -> None:
        self._spaces, self._moving = spaces, len(spaces.states)
        self._data: Features = features_of(
            spaces.inputs, rows.values[:, : len(spaces.inputs)], rows.weights
        )
        self._cells = int(self._data.offsets[self._moving])

    def counts(self, tests: Iterable[Test]) -> np.ndarray:
        """How often each value of each state factor was seen, among the rows that pass `tests`."""
        rows = np.arange(len(self._data.values))
        for column, holds in tests:
            rows = rows[np.array(holds)[self._data.values[rows, column]]]
        return self._data.cell_weights(rows)[: self._cells]

    def by_action(self) -> list[np.ndarray]:
        """For each action factor, those counts for each of its values."""
        tables = []
        for column, factor in enumerate(self._spaces.actions, self._moving):
            order = np.argsort(self._data.values[:, column], kind="stable")
            cuts = np.searchsorted(self._data.values[order, column], np.arange(1, factor.size))
            tables.append(
                np.array([self._data.cell_weights(r)[: self._cells] for r in np.split(order, cuts)])
            )
        return tables

    def of_actions(self, scale: float) -> list[Tree]:
        """Trees that sum to about `scale` / (1 + the rarest count)."""
        actions = self._spaces.actions
        return [
            switch(
                factor,
                {a: self._rarest(row, scale / len(actions)) for a, row in enumerate(table)},
                FALSE,
            )
            for factor, table in zip(actions, self.by_action(), strict=True)
        ]

    def in_contexts(self, dynamics: Dynamics, scale: float) -> list[Tree]:
        """A tree for each context, which gives about `scale` / (1 + the rarest count there)."""
        seen, trees = self.counts(()) > 0, []
        for context in self._contexts(dynamics):
            counts = np.where(seen, self.counts(reversed(context)), _LEVELS[-1])
            for column, holds in context:
                if column < self._moving:
                    counts[self._data.offsets[column] + np.flatnonzero(~np.array(holds))] = _LEVELS[
                        -1
                    ]
            trees.append(guarded(self._spaces.inputs, context, self._rarest(counts, scale)))
        return [tree for tree in trees if tree != FALSE]

    def _contexts(self, dynamics: Dynamics) -> list[Term]:
        found = list(dynamics.reward.terms) if isinstance(dynamics.reward, Terms) else []
        for rule in filter(None, dynamics.rules):
            for leaf, tests in rule.paths():
                still = rule.nodes[leaf, 5] and rule.counts[leaf][0].tolist() == [rule.coding.same]
                if not still:
                    found.append(
                        tuple(sorted(t for t in tests if t.column < len(self._spaces.inputs)))
                    )
        contexts = [
            term
            for term in dict.fromkeys(found)
            if term
            and term[0].column < self._moving
            and term[-1].column < len(self._spaces.inputs)
            and any(column >= self._moving and sum(holds) == 1 for column, holds in term)
        ]
        return sorted(contexts, key=len)[:_MOST_CONTEXTS]

    def _rarest(self, counts: np.ndarray, scale: float) -> Tree:
        """A chain of tests, from the rarest values on, that ends where nothing is novel."""
        offsets, owners = self._data.offsets, self._data.owners
        levels = np.searchsorted(_LEVELS, counts, side="right") - 1
        # Some value of each factor holds, so no state gets past the least of their highest levels.
        last = int(np.maximum.reduceat(levels, offsets[: self._moving]).min())
        amounts = scale * (1 / (1 + _LEVELS) ** _POWER - 1 / (1 + _LEVELS[-1]) ** _POWER)
        cells = np.flatnonzero(levels < last)
        tree: Tree = Constant(float(f"{amounts[last]:.3g}"))
        groups: dict[tuple[int, int], list[int]] = {}
        for level, column, cell in zip(
            levels[cells].tolist(), owners[cells].tolist(), cells.tolist(), strict=True
        ):
            groups.setdefault((level, column), []).append(cell - int(offsets[column]))
        for (level, column), values in sorted(groups.items(), reverse=True):
            factor, amount = self._spaces.states[column], Constant(float(f"{amounts[level]:.3g}"))
            cases: dict[int, Tree] = dict.fromkeys(values, amount)
            if isinstance(tree, Switch) and tree.parent == factor.name:
                cases, tree = {**tree.cases, **cases}, tree.default
            tree = Switch(factor.name, cases, tree)
        return tree
