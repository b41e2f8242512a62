"""A learned decision tree: which leaf a row falls in, and the tree of a DBN that it stands for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.tabulating import Draws
from fmdp_compile.core.model.trees import Copy, Switch, Tree, distribution, switch, when
from fmdp_compile.core.model.two_way import Branch, Question, walk
from fmdp_compile.core.simulation.rows import expanded, group_rows
from fmdp_compile.heuristics.trees.coding import CHANGE, FIRST_OFFSET, RESET, Coding
from fmdp_compile.heuristics.trees.growing import LEAF, Node, leaves_of
from fmdp_compile.heuristics.trees.offsets import Sum
from fmdp_compile.heuristics.trees.sums import Conditions, Match, Test, count_conditions
from fmdp_compile.heuristics.trees.weak import Eligible, WeakEffects, fit_weak_effects

__all__ = ["Rule", "derived_columns"]


_Masks = dict[int, np.ndarray]
"""For some columns, which values are possible."""
_LEAST_TILT = 0.05
"""A weak effect leaves an outcome at least this share of its probability."""


@dataclass(frozen=True)
class Rule:
    """`nodes` are those of a `Grown` tree on `factors`. The column after those is the number of
    `conditions` that hold, and then come the coding's offsets.

    `counts` has, for each leaf, the classes seen there and their weights. `weak` effects tilt them.
    """

    factors: Sequence[Factor]
    coding: Coding
    nodes: Sequence[Node]
    conditions: Conditions
    score: float
    counts: dict[int, tuple[np.ndarray, np.ndarray]]
    weak: WeakEffects | None = None

    @property
    def columns(self) -> list[int]:
        """The columns of its tests, from the root down."""
        return list(dict.fromkeys(node.column for node in self.nodes if node.column != LEAF))

    @cached_property
    def offsets(self) -> list[Sum]:
        """The offsets that it tests, or that some leaf codes by."""
        used = {column - len(self.factors) - 1 for column in self.columns}
        used |= {self.nodes[leaf].coding - FIRST_OFFSET for leaf in self.leaves}
        return [offset for k, offset in enumerate(self.coding.offsets) if k in used]

    @property
    def tested(self) -> set[int]:
        """The columns that it tests, or has in its count or its offsets."""
        tested = {column for column in self.columns if column < len(self.factors)}
        return tested.union(*(derived.columns for derived in (*self.conditions, *self.offsets)))

    @cached_property
    def reads(self) -> set[int]:
        """All the columns that its predictions may depend on."""
        changes = any(self.nodes[leaf].coding in (CHANGE, RESET) for leaf in self.leaves)
        itself = {self.coding.own} if changes and self.coding.own is not None else set()
        return self.tested | itself | (self.weak.columns if self.weak else set())

    @property
    def is_plain(self) -> bool:
        """Whether `tree` can write it. Any other has to be tabulated."""
        changes = all(self.nodes[leaf].coding <= CHANGE for leaf in self.leaves)
        return changes and not (self.weak or self.offsets)

    @cached_property
    def leaves(self) -> list[int]:
        return [k for k, node in enumerate(self.nodes) if node.column == LEAF]

    @property
    def is_random(self) -> bool:
        return any(len(classes) > 1 for classes, _ in self.counts.values())

    @cached_property
    def branches(self) -> list[Branch | int]:
        """Its nodes as a two-way tree. Each leaf is its own number."""
        return [
            number
            if node.column == LEAF
            else Branch(
                Question(((node.column, 1),), node.value, not node.at_most), node.yes, node.no
            )
            for number, node in enumerate(self.nodes)
        ]

    def _passing(self, question: Question) -> np.ndarray:
        """Which values of its column answer a question with yes."""
        ((column, _),) = question.terms
        derived = [len(self.conditions) + 1, *(offset.span for offset in self.coding.offsets)]
        extra = column - len(self.factors)
        return question.holds(np.arange(self.factors[column].size if extra < 0 else derived[extra]))

    def holds(self, node: int) -> np.ndarray:
        """Which values of its column pass a node's test."""
        branch = self.branches[node]
        assert isinstance(branch, Branch)
        return self._passing(branch.question)

    def paths(self) -> Iterator[tuple[int, list[Test]]]:
        """Each leaf, with one test for each column that is tested on the way there."""
        for leaf, masks in self.regions():
            yield leaf, [Test(k, tuple(mask.tolist())) for k, mask in masks.items()]

    def regions(self) -> Iterator[tuple[int, dict[int, np.ndarray]]]:
        """The same, with each test as an array."""

        def narrowed(masks: _Masks, question: Question, answer: bool) -> _Masks:
            ((column, _),) = question.terms
            return masks | {column: masks.get(column, True) & (self._passing(question) == answer)}

        for masks, leaf in walk(self.branches, _Masks(), narrowed):
            yield leaf, masks

    def leaf_of(self, values: np.ndarray) -> np.ndarray:
        """The leaf that each row falls in."""
        derived = derived_columns(self.conditions, self.coding, values)
        return leaves_of(
            self._table, np.ascontiguousarray(values, VALUE), derived, len(self.factors)
        )

    def classes_of(self, values: np.ndarray, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's leaf, and the class of its outcome there."""
        leaves = self.leaf_of(values)
        labels = self.coding.labels(values, outcomes)
        return leaves, labels[self._codings[leaves], np.arange(len(leaves))]

    def counted(self, values: np.ndarray, outcomes: np.ndarray, weights: np.ndarray) -> "Rule":
        """The same tree, with the counts of these rows. A leaf without any keeps what it has."""
        return self.recounter(values, outcomes)(weights)

    def recounter(self, values: np.ndarray, outcomes: np.ndarray) -> Callable[[np.ndarray], "Rule"]:
        """`counted`, for many weights of the same rows."""
        leaves, classes = self.classes_of(values, outcomes)
        firsts, numbers = group_rows(np.column_stack([leaves, classes]))
        order = np.lexsort([classes[firsts], leaves[firsts]])
        owners, labels = leaves[firsts][order], classes[firsts][order]
        ends = [0, *(np.flatnonzero(np.diff(owners)) + 1).tolist(), len(owners)]

        def recount(weights: np.ndarray) -> Rule:
            totals = np.bincount(numbers, weights)[order]
            counts = dict(self.counts)
            for at in map(slice, ends, ends[1:]):
                seen = totals[at] > 0
                if seen.any():
                    counts[int(owners[at.start])] = labels[at][seen], totals[at][seen]
            return replace(self, counts=counts)

        return recount

    def probabilities(self, leaf: int, own: int = 0) -> np.ndarray:
        """The share of each outcome at a leaf of a plain rule, given the factor's own value."""
        classes, weights = self.counts[leaf]
        values = np.broadcast_to(own, (len(classes), len(self.factors)))
        outcomes = self.coding.outcomes(self.nodes[leaf].coding, values, classes)
        shares: np.ndarray = np.bincount(outcomes, weights, self.coding.size) / weights.sum()
        return shares

    def predict(self, values: np.ndarray) -> Draws:
        """The distribution of the outcome in each row."""
        leaves = self.leaf_of(values)
        first, classes, shares, scores = self._cells
        rows, cells = expanded(first, leaves)
        probabilities, outcomes, codings = (
            shares[cells],
            classes[cells],
            self._codings[leaves][rows],
        )
        if self.weak:
            tilts = 1 + self.weak.shifts(values, leaves)[rows] * scores[cells]
            probabilities = probabilities * np.maximum(tilts, _LEAST_TILT)
            probabilities /= np.bincount(rows, probabilities)[rows]
        for coding in {self.nodes[leaf].coding for leaf in self.leaves} - {0}:
            some = np.flatnonzero(codings == coding)
            outcomes[some] = self.coding.outcomes(
                coding, values.take(rows[some], 0), outcomes[some]
            )
        return Draws(rows, outcomes, probabilities)

    def with_weak_effects(
        self, eligible: Eligible, values: np.ndarray, outcomes: np.ndarray, weights: np.ndarray
    ) -> "Rule":
        """The same tree, tilted by what the inputs tell of its standardised residuals."""
        if not self.is_random:
            return self
        (leaves, labels) = self.classes_of(values, outcomes)
        (first, classes, _, scores) = self._cells
        keys = np.repeat(np.arange(len(self.nodes)), np.diff(first)) * self.coding.firsts[-1]
        residuals = scores[
            np.searchsorted(keys + classes, leaves * self.coding.firsts[-1] + labels)
        ]
        some = np.diff(first)[leaves] > 1
        rows = values[some], weights[some], residuals[some], leaves[some]
        return replace(self, weak=fit_weak_effects(eligible, *rows, len(self.nodes)))

    @cached_property
    def _table(self) -> np.ndarray:
        return np.array(self.nodes, np.int64)

    @cached_property
    def _codings(self) -> np.ndarray:
        return np.array([node.coding for node in self.nodes])

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Where each node's classes start; and each class, its share, and its standard score.

        An unordered outcome is scored by whether it is the commonest.
        """
        sizes = np.zeros(len(self.nodes), np.int64)
        sizes[self.leaves] = [len(self.counts[leaf][0]) for leaf in self.leaves]
        classes, weights = map(np.concatenate, zip(*map(self.counts.get, self.leaves), strict=True))
        owners = np.repeat(np.arange(len(sizes)), sizes)
        shares = weights / np.bincount(owners, weights)[owners]
        scores = classes.astype(float)
        if not self.coding.ordered and self.coding.size > 2:
            peaks = np.zeros(len(sizes))
            np.maximum.at(peaks, owners, shares)
            scores = 1.0 * (shares == peaks[owners])
        scores -= np.bincount(owners, shares * scores)[owners]
        scores /= np.sqrt(np.bincount(owners, shares * scores**2))[owners] + 1e-9
        return np.cumsum([0, *sizes]), classes, shares, scores

    def tree(self, ends_in: Callable[[int], Tree] | None = None) -> Tree:
        """The tree of a transition, or the one whose leaves are ``ends_in(their number)``."""
        leaves = {k: ends_in(k) if ends_in else self._leaf(k, tests) for k, tests in self.paths()}

        @cache
        def convert(node: int, total: int | None) -> Tree:
            column, _, _, yes, no, _ = self.nodes[node]
            if column == LEAF:
                return leaves[node]
            if column < len(self.factors):
                return _either(
                    self.factors[column], self.holds(node), convert(yes, total), convert(no, total)
                )
            if total is None:
                return add_up(node, 0, 0)
            return convert(yes if self.holds(node)[total] else no, total)

        @cache
        def add_up(node: int, done: int, total: int) -> Tree:
            if done == len(self.conditions):
                return convert(node, total)
            condition = self.conditions[done]
            factor = self.factors[condition.column]
            sides = [add_up(node, done + 1, total + k) for k in (1, 0)]
            if isinstance(condition, Match):
                other = self.factors[condition.other]
                pairs = enumerate(condition.partners)
                return switch(
                    factor, {v: when(other, w, *sides) for v, w in pairs if w >= 0}, sides[1]
                )
            return switch(factor, {v: sides[not holds] for v, holds in enumerate(condition.holds)})

        if not self.conditions:
            for node in reversed(range(len(self.nodes))):
                convert(
                    node, None
                )  # from the leaves up, so that a long chain needs no deep recursion
        return convert(0, None)

    def _leaf(self, leaf: int, tests: list[Test]) -> Tree:
        column = self.coding.own
        if column is None or not self.nodes[leaf].coding:
            return distribution(self.probabilities(leaf))
        factor = self.factors[column]
        possible = np.flatnonzero(dict(tests).get(column, np.ones(factor.size))).tolist()
        if self.counts[leaf][0].tolist() == [self.coding.same] and len(possible) > 1:
            return Copy(factor.name)
        cases = {value: distribution(self.probabilities(leaf, value)) for value in possible}
        return switch(factor, cases, cases[possible[-1]])


def _either(factor: Factor, holds: np.ndarray, yes: Tree, no: Tree) -> Tree:
    """A test, merged with any tests of the same factor just below it."""

    def under(tree: Tree, value: int) -> Tree:
        return (
            tree.child(value) if isinstance(tree, Switch) and tree.parent == factor.name else tree
        )

    cases = {
        value: under(yes if passes else no, value) for value, passes in enumerate(holds.tolist())
    }
    default = no.default if isinstance(no, Switch) and no.parent == factor.name else no
    cases = {value: tree for value, tree in cases.items() if tree is not default}
    return switch(factor, cases, default)


def derived_columns(conditions: Conditions, coding: Coding, values: np.ndarray) -> np.ndarray:
    """The count of the `conditions`, and then each offset, as a row each."""
    ranks = (offset.ranks(values) for offset in coding.offsets)
    return np.array([count_conditions(conditions, values), *ranks])
