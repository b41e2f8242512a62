"""A bounded search of the states that a problem can reach, for steps of some kinds."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.dbn import DBN, ENDING
from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.trees import FALSE, Constant, Copy, Switch, Tree, later, nodes, parents

__all__ = ["Reach", "search_reachable"]

_WORK = 25_000_000
"""How many tests of one row a search may make: about a second."""
_BATCHES = 40
_OVERHEAD = 400


class Reach(NamedTuple):
    """`hits` numbers the trees found to be 1, and `values` lists those seen of each factor.

    If the search is `complete`, there are no others.
    """

    complete: bool
    hits: set[int]
    values: dict[str, list[int]]
    states: int


class _Table:
    """A tree as arrays, to be walked by many rows at once."""

    def __init__(
        self, tree: Tree, columns: dict[str, int], factors: list[Factor], size: int
    ) -> None:
        every = list(nodes(tree))
        number = {id(node): k for k, node in enumerate(every)}
        self.column = np.full(len(every) + size, -1)
        self.first = np.zeros(len(every) + size, int)
        self.support = np.vstack([np.zeros((len(every), size), bool), np.eye(size, dtype=bool)])
        children: list[int] = []
        for k, node in enumerate(every):
            if isinstance(node, Switch | Copy):
                self.column[k] = columns[node.parent]
                self.first[k] = len(children)
                children += [
                    number[id(node.child(value))]
                    if isinstance(node, Switch)
                    else len(every) + (value + node.shift) % size
                    for value in range(factors[self.column[k]].size)
                ]
            elif isinstance(node, Constant):
                self.support[k, int(node.value)] = True
            else:
                self.support[k] = np.array(node.probabilities) > 0
        self.children = np.array(children, int)
        self.work = 0

    def possible(self, rows: np.ndarray, known: int | None = None) -> np.ndarray:
        """Which values each row can give. One that needs a column from `known` on can give any."""
        at = np.zeros(len(rows), int)
        live = np.arange(len(rows))
        while len(live):
            column = self.column[at[live]]
            going = (column >= 0) & (column < (known or rows.shape[1]))
            live = live[going]
            at[live] = self.children[self.first[at[live]] + rows[live, column[going]]]
            self.work += len(going) + _OVERHEAD
        allowed: np.ndarray = self.support[at] | (self.column[at] >= 0)[:, None]
        return allowed


def _cone(dbn: DBN, trees: Iterable[Tree], names: Iterable[str]) -> set[str]:
    """The factors that can ever matter to some trees and state factors."""
    defined = {factor.name: parents(tree) for factor, tree in dbn.drawn()}
    for factor in dbn.states:
        defined[factor.name] = frozenset([later(factor.name)])
        defined[later(factor.name)] |= {factor.name}
    cone = set(names).union(*map(parents, [*trees, *dbn.preconditions]), {ENDING.name})
    waiting = list(cone)
    while waiting:
        fresh = defined.get(waiting.pop(), frozenset()) - cone
        cone |= fresh
        waiting += fresh
    return cone


class _Search:
    """Each row holds a state, an action and what the step draws, filled in from the left."""

    def __init__(self, dbn: DBN, watched: Sequence[Tree], names: Sequence[str]) -> None:
        cone = _cone(dbn, watched, names)
        self.states = [factor for factor in dbn.states if factor.name in cone]
        self._actions = [factor for factor in dbn.actions if factor.name in cone]
        drawn = [(factor, tree) for factor, tree in dbn.drawn() if factor.name in cone]
        factors = [*self.states, *self._actions, *(factor for factor, _ in drawn)]
        self.columns = columns = {factor.name: k for k, factor in enumerate(factors)}
        self._draws = [_Table(tree, columns, factors, factor.size) for factor, tree in drawn]
        self._rules = [(parents(t), _Table(t, columns, factors, 2)) for t in dbn.preconditions]
        self.watched = [_Table(tree, columns, factors, 2) for tree in watched]
        self._tables = [*self._draws, *self.watched, *(table for _, table in self._rules)]
        self.most_rows = max(200, _WORK // _BATCHES // (3 * len(self._tables) + len(factors)))
        self.whole = True
        self.copied = 0
        self._random = np.random.default_rng(0)

    @property
    def work(self) -> int:
        return self.copied // 20 + sum(table.work for table in self._tables)

    def steps(self, states: np.ndarray) -> np.ndarray:
        """The steps from some states, or if they are too many a sample."""
        rows = np.zeros((len(states), len(self.columns)), VALUE)
        rows[:, : (column := len(self.states))] = states
        for factor in self._actions:
            rows = self._branch(rows, column, np.ones((len(rows), factor.size), bool))
            column += 1
            for read, table in self._rules:
                if factor.name in read:
                    rows = rows[table.possible(rows, column)[:, 1]]
        for _, table in self._rules:
            rows = rows[table.possible(rows)[:, 1]]
        for k, table in enumerate(self._draws, column):
            rows = self._branch(rows, k, table.possible(rows))
        return rows

    def _branch(self, rows: np.ndarray, column: int, possible: np.ndarray) -> np.ndarray:
        source, values = np.nonzero(possible)
        self.copied += possible.size
        if len(source) > 4 * self.most_rows:
            kept = self._random.choice(len(source), self.most_rows, replace=False)
            source = source[kept]
            values = values[kept]
            self.whole = False
        if len(source) != len(rows):
            rows = rows[source]
            self.copied += rows.size
        rows[:, column] = values
        return rows


def search_reachable(
    dbn: DBN, watched: Sequence[Tree], names: Sequence[str] = (), *, stop: bool = False
) -> Reach:
    """Look for steps in which `watched` trees are 1, and for the values of some state factors.

    With `stop`, the first hit ends the search.
    """
    if not names and all(tree == FALSE for tree in watched):
        return Reach(True, set(), {}, 0)
    search = _Search(dbn, watched, names)
    hits = set[int]()
    places = [dbn.states.index(factor) for factor in search.states]
    nexts = [search.columns[later(factor.name)] for factor in search.states]
    waiting = [row.tobytes() for row in dbn.start.states[:, places].astype(VALUE)]
    seen = set(waiting)
    last = set[bytes]()
    batch = 1
    spread = 1.0
    while waiting and search.work < _WORK and not (stop and hits):
        taken = waiting[-batch:]
        waiting[-batch:] = []
        rows = search.steps(_as_rows(taken, len(places)))
        for k, table in enumerate(search.watched):
            if k not in hits and table.possible(rows)[:, 1].any():
                hits.add(k)
        over = np.zeros(len(rows), bool)
        if dbn.ending is not None:
            over = rows[:, search.columns[ENDING.name]] > 0
        last.update(row.tobytes() for row in rows[over][:, nexts])
        fresh = dict.fromkeys(row.tobytes() for row in rows[~over][:, nexts])
        waiting += [state for state in fresh if state not in seen]
        seen.update(fresh)
        search.copied += 100 * len(rows)
        spread = max(spread, len(rows) / len(taken))
        batch = max(1, min(2 * batch, int(search.most_rows / spread)))
    every = _as_rows(list(seen | last), len(places))
    values = {name: np.unique(every[:, search.columns[name]]).tolist() for name in names}
    return Reach(search.whole and not waiting, hits, values, len(seen))


def _as_rows(states: list[bytes], width: int) -> np.ndarray:
    return np.frombuffer(b"".join(states), VALUE).reshape(len(states), width)
