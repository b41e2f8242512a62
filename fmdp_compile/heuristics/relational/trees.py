"""The search for one schema's tree, by description length: cover, grow, prune, and test again."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from fmdp_compile.heuristics.relational.beam import Beam
from fmdp_compile.heuristics.relational.criteria import Likelihood, Purity, Savings
from fmdp_compile.heuristics.relational.effects import STAY, TRUE
from fmdp_compile.heuristics.relational.language import (
    Conjunction,
    Effect,
    Fork,
    Leaf,
    Literal,
    Tree,
    leaves_of,
)
from fmdp_compile.heuristics.relational.leaves import LeafSearch, Richness, expectation
from fmdp_compile.heuristics.relational.probabilities import counting
from fmdp_compile.heuristics.relational.table import count_bits, pack_bits, unpack_bits

__all__ = ["TreeSearch"]

_NODE = 2.0
_LEAST_SPLIT = 7.0
"""A node, a literal and a leaf cost this much, so a smaller loss is not worth a search."""
_RESCORED = 4
"""The best tests of a search, which are scored again with whole leaves."""
_FINALISTS = 2
_DECISIVE = 0.7
"""A split that leaves less than this share of a leaf's cost is made before any regression."""
_SAVINGS = np.array([-8, -2, -0.3, 0, 0.3, 2, 8])
"""The edges of the bins into which cases are sorted, by what they save, in nats."""
_MOST_DEPTH = 40


def _cheapest(*trees: Tree) -> Tree:
    """The first, unless another is clearly cheaper."""
    best = min(trees, key=lambda tree: tree.cost)
    return best if best.cost < trees[0].cost - 1e-6 else trees[0]


def _is_settled(tree: Tree) -> bool:
    """Whether to search no further. A long tree may be exact through patches, which fail in
    the cases that have not come up."""
    return not tree.loss and len(leaves_of(tree)) <= 3


class TreeSearch:
    """`own` is the literal that reads a boolean fluent's own value."""

    def __init__(self, beam: Beam, leaves: LeafSearch, own: Literal | None) -> None:
        self._beam = beam
        self._head = beam.head
        self._leaves = leaves
        self._own = own
        self._config = beam.lexicon.config
        self._proposed: dict[object, list[Conjunction]] = {}

    def best(self, within: np.ndarray, earlier: Tree | None, *, afresh: bool) -> Tree:
        """The cheapest tree that is found from an `earlier` one, and if `afresh` from nothing."""
        kept = earlier and self.refitted(earlier, within)
        if kept and not kept.loss and (not afresh or _is_settled(kept)):
            return self._pruned(kept, within)
        self._leaves.forget()  # so that the first start meets no regression
        grown: list[Tree] = []
        if afresh or not earlier:
            for start in self._starts(within):
                grown.append(self._tidied(start, within, eager=not grown))
                if _is_settled(grown[-1]):
                    break
        if kept:
            grown.insert(0, self._tidied(kept, within))
        finalists = sorted({tree.cost: tree for tree in grown}.values(), key=lambda t: t.cost)
        near = [tree for tree in finalists[:_FINALISTS] if tree.cost < 2 * finalists[0].cost]
        best = _cheapest(*(self._swept(tree, within) for tree in near))
        return (
            self._pruned(self.refitted(best, within, Richness.REFINED), within) if afresh else best
        )

    def renumbered(self, tree: Tree, within: np.ndarray) -> Tree:
        """The same tree with its numbers fitted to other cases, where those allow."""
        if isinstance(tree, Leaf):
            leaf = self._leaves.refitted(tree, within)
            return leaf if leaf.cost < np.inf else tree
        yes, no = self._sides(tree.test, within)
        return tree._replace(yes=self.renumbered(tree.yes, yes), no=self.renumbered(tree.no, no))

    def _starts(self, within: np.ndarray) -> Iterator[Tree]:
        if self._own:
            yield self._covered(within, STAY)
            test = self._head.empty.plus(self._own)
            sides = self._sides(test, within)
            yield self._node(test, *(self._covered(side) for side in sides))
        yield self._covered(within)
        yield self._leaves.best(within)

    def _sides(self, test: Conjunction, within: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        holds = self._head.holds(test)
        return within & holds, within & ~holds

    def _node(self, test: Conjunction, yes: Tree, no: Tree) -> Tree:
        return Fork(test, yes, no, yes.loss + no.loss, _NODE + test.cost + yes.cost + no.cost)

    def refitted(
        self, tree: Tree, within: np.ndarray, richness: Richness = Richness.SIMPLE
    ) -> Tree:
        """The same tests, less those that split nothing, with the best leaves."""
        if isinstance(tree, Leaf):
            return self._leaves.best(within, richness, [tree])
        yes, no = self._sides(tree.test, within)
        if not yes.any() or not no.any():
            return self.refitted(tree.yes if yes.any() else tree.no, within, richness)
        return self._node(
            tree.test, self.refitted(tree.yes, yes, richness), self.refitted(tree.no, no, richness)
        )

    def _covered(self, within: np.ndarray, default: Effect | None = None) -> Tree:
        """Separate and conquer: rules for the cases that the `default` effect misses."""
        leaves, matches = self._leaves, self._leaves.matches
        rules: list[Fork] = []
        if default is None:
            offered = [match for match in matches if not (match.own and leaves.is_boolean)]
            default = max(offered, key=lambda effect: count_bits(within & matches[effect]))
        targets = [e for e in matches if e != default and not (e.own and leaves.is_boolean)]
        while len(rules) < self._config.rules and (rest := leaves.best(within)).loss > _LEAST_SPLIT:
            missed = within & ~matches[default]
            ranked = sorted(targets, key=lambda effect: -count_bits(missed & matches[effect]))
            for effect in ranked[:2]:
                positives = missed & matches[effect]
                if not positives.any():
                    continue
                criterion = Purity([positives, within & ~matches[effect]])
                tests = [test for _, test in self._beam.search(within, criterion)[:_RESCORED]]
                nodes = (self.refitted(Fork(test, rest, rest), within) for test in tests)
                node = next((e for e in nodes if isinstance(e, Fork) and e.cost < rest.cost), None)
                if node:
                    rules.append(node)
                    within = self._sides(node.test, within)[1]
                    break
            else:
                break
        tree: Tree = leaves.best(within)
        for rule in reversed(rules):
            tree = self._node(rule.test, rule.yes, tree)
        return tree

    def _tidied(self, tree: Tree, within: np.ndarray, *, eager: bool = False) -> Tree:
        """If `eager`, any split that pays comes before a regression, which might hide it."""
        grown = self._grown(self._pruned(tree, within), within, 1.0 if eager else _DECISIVE)
        return self._pruned(grown, within)

    def _swept(self, tree: Tree, within: np.ndarray) -> Tree:
        for _ in range(self._config.sweeps):
            before = tree
            tree = _cheapest(tree, self._tidied(self._retested(tree, within), within))
            if tree is before:
                break
        return tree

    def _grown(
        self, tree: Tree, within: np.ndarray, decisive: float, path: Sequence[Fork | None] = ()
    ) -> Tree:
        """Split each leaf while that pays. A test may extend the last that the `path` passed."""
        if isinstance(tree, Leaf):
            if tree.loss <= _LEAST_SPLIT or len(path) >= _MOST_DEPTH:
                return tree
            above = [fork.test for fork in path if fork][-1:]
            leaf = tree
            tree = self._split(tree, within, above)
            if tree.cost >= decisive * leaf.cost:
                leaf = self._leaves.best(within, Richness.NAMED, [leaf])
                tree = self._split(leaf, within, above)
                tree = _cheapest(leaf, self.refitted(tree, within, Richness.REGRESSED))
            if isinstance(tree, Leaf):
                return tree
        yes, no = self._sides(tree.test, within)
        passing = self._grown(tree.yes, yes, decisive, [*path, tree])
        return self._node(tree.test, passing, self._grown(tree.no, no, decisive, [*path, None]))

    def _split(self, tree: Tree, within: np.ndarray, seeds: Sequence[Conjunction] = ()) -> Tree:
        """The tree under a new test with a new leaf, if that is cheaper."""
        key = "split", hash(within.tobytes()), tree.cost
        if key not in self._proposed:
            tests = self._beam.search(within, self._likelihood(tree, within), seeds)
            self._proposed[key] = [test for score, test in tests[:_RESCORED] if score > 0]
        like = tree if isinstance(tree, Leaf) else self._leaves.best(within)
        return _cheapest(
            tree, *(self.refitted(Fork(t, like, tree), within) for t in self._proposed[key])
        )

    def _likelihood(self, tree: Tree, within: np.ndarray) -> Likelihood:
        """A boolean's cases are grouped by the rounded log odds that the tree gives them."""
        matches = self._leaves.matches
        if not self._leaves.is_boolean:
            classes = []
            left = within
            for effect in dict.fromkeys(e for leaf in leaves_of(tree) for e in leaf.effects):
                classes.append(left & matches[effect])
                left = left & ~matches[effect]
            return Likelihood([*classes, left], len(classes) + 1)
        right = expectation(tree, self._head, within, lambda effect: unpack_bits(matches[effect]))
        true = np.where(unpack_bits(matches[TRUE]), right, 1 - right)
        edges = 1 / (1 + np.exp(-np.array([-6, -3, -1.5, 0, 1.5, 3, 6], np.float32)))
        groups = _binned(true, edges, within)
        return Likelihood([g & side for g in groups for side in (matches[TRUE], ~matches[TRUE])], 2)

    def _pruned(self, tree: Tree, within: np.ndarray) -> Tree:
        """From the leaves up, make the change to each node that saves most, while any does."""
        if isinstance(tree, Leaf):
            return tree
        yes, no = self._sides(tree.test, within)
        passing = self._pruned(tree.yes, yes)
        if all(leaf.loss for leaf in leaves_of(passing)):
            forms = self._counting(tree)
            if forms:
                passing = _cheapest(passing, self._leaves.best(yes, like=forms))
        tree = self._node(tree.test, passing, self._pruned(tree.no, no))
        assert isinstance(tree, Fork)
        like = sorted(leaves_of(tree), key=lambda leaf: -leaf.loss)
        few = len(like) <= 4 and all(leaf.loss for leaf in like)
        like = like[:2] + self._counting(tree) if few else like[:2]
        leaf = self._leaves.best(within, Richness.REGRESSED if few else Richness.SIMPLE, like)
        best = _cheapest(
            tree, leaf, *(self.refitted(change, within) for change in self._changes(tree))
        )
        return best if best is tree else self._pruned(best, within)

    def _counting(self, node: Fork) -> list[Leaf]:
        """The forms of a leaf that counts what a node's test asks for, if it has two effects."""
        effects = max(leaves_of(node.yes), key=lambda leaf: leaf.loss).effects
        return [Leaf(effects, (form,)) for form in counting(node.test) if len(effects) == 2]

    def _changes(self, node: Fork) -> Iterator[Tree]:
        """Drop the node or a literal, or join a child's test with it, or lift that above it."""
        test, yes, no = node[:3]
        yield from (yes, no)
        for shorter in dict.fromkeys([*test.shorter(), *test.inlined().shorter()]):
            if shorter.size and len(shorter.types) <= test.head + self._config.variables:
                yield Fork(shorter, yes, no)
        if isinstance(yes, Fork):
            yield Fork(yes.test, yes.yes, no)
            yield Fork(yes.test, yes.yes, Fork(test, yes.no, no))
            yield Fork(yes.test, Fork(test, yes.yes, no), yes.no)
            for inner_test, kept in ((yes.test, yes.yes), (_opposite(yes.test), yes.no)):
                joined = inner_test and test.both(inner_test)
                if joined and len(joined.types) <= joined.head + self._config.variables:
                    yield Fork(joined, kept, no)
        if isinstance(no, Fork):
            yield Fork(no.test, no.yes, Fork(test, yes, no.no))
            yield Fork(no.test, Fork(test, yes, no.yes), no.no)
            opposite = _opposite(test)
            if opposite:
                joined = opposite.both(no.test)
                if joined:
                    yield Fork(joined, no.yes, Fork(test, yes, no.no))
                    yield Fork(joined, no.yes, no.no)

    def _retested(self, tree: Tree, within: np.ndarray) -> Tree:
        """Search for each test again with its subtrees fixed, or for a new one above it."""
        if isinstance(tree, Leaf):
            return tree
        key = "test", hash(within.tobytes()), tree.cost
        if key not in self._proposed:
            saved = self._leaves.losses(tree.no, within) - self._leaves.losses(tree.yes, within)
            bins = _binned(saved, _SAVINGS, within & pack_bits(np.abs(saved) > 1e-3))
            means = [float(saved[unpack_bits(in_bin)].mean()) for in_bin in bins]
            seeds = [tree.test, *(shorter for shorter in tree.test.shorter() if shorter.size)]
            tests = self._beam.search(within, Savings(bins, means), seeds) if bins else []
            self._proposed[key] = [test for _, test in tests[:_RESCORED]]
        rivals = (self.refitted(Fork(t, tree.yes, tree.no), within) for t in self._proposed[key])
        tree = _cheapest(tree, *rivals)
        if isinstance(tree, Leaf):
            return tree
        yes, no = self._sides(tree.test, within)
        tree = self._node(tree.test, self._retested(tree.yes, yes), self._retested(tree.no, no))
        mixed = sum(leaf.loss > 0 for leaf in leaves_of(tree)) > 1 and tree.loss > _LEAST_SPLIT
        return self._split(tree, within) if mixed and self._leaves.is_boolean else tree


def _binned(numbers: np.ndarray, edges: np.ndarray, within: np.ndarray) -> list[np.ndarray]:
    """The cases between each two edges, where there are any."""
    above = [within, *(within & pack_bits(numbers > edge) for edge in edges.tolist()), 0 * within]
    return [bits for low, high in itertools.pairwise(above) if (bits := low & ~high).any()]


def _opposite(test: Conjunction) -> Conjunction | None:
    """The negation of a test with one part, if that is a test."""
    if test.size != 1 or len(test.types) > test.head:
        return None
    part = test.literals[0] if test.literals else test.thresholds[0]
    return Conjunction(test.types, test.head).plus(part._replace(negated=not part.negated))
