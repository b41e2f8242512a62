"""Decision trees: the distributions, rewards and preconditions of a DBN.

Subtrees may be shared, so every walk here visits a node once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fmdp_compile.core.model.factors import Factor

__all__ = [
    "FALSE",
    "TRUE",
    "Alike",
    "Constant",
    "Copy",
    "Distribution",
    "Leaf",
    "Switch",
    "Tree",
    "branches",
    "can_hold",
    "distribution",
    "expand_copy",
    "fits",
    "is_random",
    "later",
    "leaf_count",
    "nodes",
    "parents",
    "restrict",
    "rewrite",
    "scaled",
    "shown",
    "switch",
    "tabulate",
    "when",
]


@dataclass(frozen=True, slots=True)
class Constant:
    """A value index; in a reward, the amount; in a precondition, 1 for legal."""

    value: float


@dataclass(frozen=True, slots=True)
class Copy:
    """The parent's value index plus `shift`, modulo the size of the factor being set."""

    parent: str
    shift: int = 0


@dataclass(frozen=True, slots=True)
class Distribution:
    """A probability for each value index."""

    probabilities: tuple[float, ...]


class _Summary(NamedTuple):
    parents: frozenset[str]
    is_random: bool


@dataclass(frozen=True, slots=True, eq=False)
class Switch:
    """Follow the case for the parent's value index, or else the default."""

    parent: str
    cases: Mapping[int, Tree]
    default: Tree
    summary: _Summary | None = field(default=None, repr=False, kw_only=True)

    def child(self, value: int) -> Tree:
        return self.cases.get(value, self.default)


class Alike(Mapping[int, "Tree"]):
    """The cases of a switch that has one tree for all of `those`, which many switches can share."""

    __slots__ = ("those", "tree")

    def __init__(self, those: frozenset[int], tree: Tree) -> None:
        self.those = those
        self.tree = tree

    def __getitem__(self, value: int) -> Tree:
        if value not in self.those:
            raise KeyError(value)
        return self.tree

    def __iter__(self) -> Iterator[int]:
        return iter(sorted(self.those))

    def __len__(self) -> int:
        return len(self.those)


Leaf = Constant | Copy | Distribution
Tree = Leaf | Switch

FALSE = Constant(0)
TRUE = Constant(1)


_PRIME = "\N{ZERO WIDTH SPACE}'"


def later(name: str) -> str:
    """The name by which a tree reads a state factor's next value. No user's name looks like it."""
    return name + _PRIME


def shown(name: str) -> str:
    """A parent's name for a report: ``x'`` for the next value of x."""
    return name.replace(_PRIME, "'")


def distribution(probabilities: Iterable[float]) -> Leaf:
    """A leaf for these probabilities: a constant, if only one is positive."""
    row = tuple(map(float, probabilities))
    support = [value for value, probability in enumerate(row) if probability > 0]
    return Constant(support[0]) if len(support) == 1 else Distribution(row)


def switch(parent: Factor, cases: Mapping[int, Tree], default: Tree | None = None) -> Tree:
    """A switch without needless cases. Omit `default` when `cases` covers every value.

    >>> switch(Factor.numbered("x", 2), {0: TRUE, 1: TRUE})
    Constant(value=1)
    """
    if default is None or len(cases) == parent.size:
        default = cases[parent.size - 1]
    needed = {value: tree for value, tree in cases.items() if tree != default}
    return Switch(parent.name, needed, default) if needed else default


def when(parent: Factor, values: int | Iterable[int], then: Tree, otherwise: Tree) -> Tree:
    """`then` if the parent has one of these values, and `otherwise` if not."""
    values = (values,) if isinstance(values, int) else values
    cases = Alike(values, then) if isinstance(values, frozenset) else dict.fromkeys(values, then)
    count = len(cases)
    if not count or then == otherwise:
        return otherwise
    return then if count == parent.size else Switch(parent.name, cases, otherwise)


def tabulate(
    factors: Sequence[Factor], leaf: Callable[[tuple[int, ...]], Tree], row: tuple[int, ...] = ()
) -> Tree:
    """The tree that switches on each of `factors` in turn, and ends in ``leaf(their values)``."""
    if len(row) == len(factors):
        return leaf(row)
    factor = factors[len(row)]
    return switch(factor, {v: tabulate(factors, leaf, (*row, v)) for v in range(factor.size)})


def expand_copy(copy: Copy, parent: Factor, size: int) -> Tree:
    """A copy into a factor of this `size`, spelled out as a switch over constants."""
    return tabulate([parent], lambda row: Constant((row[0] + copy.shift) % size))


def branches(node: Switch) -> Collection[Tree]:
    """The trees of a switch's cases; or just one, if they are all the same object."""
    if type(node.cases) is Alike:
        return (node.cases.tree,)
    children = node.cases.values()
    if len(children) > 2 and len(set(map(id, children))) == 1:
        return (next(iter(children)),)
    return children


def nodes(*trees: Tree) -> Iterator[Tree]:
    """Each distinct node, a root first."""
    stack = list({id(tree): tree for tree in reversed(trees)}.values())
    seen = set(map(id, stack))
    while stack:
        node = stack.pop()
        yield node
        if isinstance(node, Switch):
            for child in (node.default, *branches(node)):
                if id(child) not in seen:
                    seen.add(id(child))
                    stack.append(child)


def parents(tree: Tree) -> frozenset[str]:
    """The names of the factors that a tree reads."""
    if not isinstance(tree, Switch):
        return frozenset([tree.parent] if isinstance(tree, Copy) else [])
    return _summary(tree).parents


def _summary(tree: Switch) -> _Summary:
    """Worked out on first use, and then kept in the root."""
    if tree.summary is None:
        names = set()
        has_distribution = False
        for node in nodes(tree):
            if type(node) is Distribution:
                has_distribution = True
            elif type(node) is not Constant:
                names.add(node.parent)  # type: ignore[union-attr]
        object.__setattr__(tree, "summary", _Summary(frozenset(names), has_distribution))
    assert tree.summary
    return tree.summary


def fits(tree: Tree, sizes: Mapping[str, int], size: int | None) -> bool:
    """Whether a tree on parents of these `sizes` can set a factor of this `size`; or with None,
    whether it gives finite amounts."""

    def is_sound(node: Tree) -> bool:
        match node:
            case Switch(parent, cases):
                return all(0 <= value < sizes.get(parent, 0) for value in (0, *cases))
            case Copy(parent):
                return size is not None and parent in sizes
            case Distribution(row):
                return len(row) == size and min(row) >= 0 and abs(sum(row) - 1) < 1e-6
            case Constant(value):
                return math.isfinite(value) if size is None else 0 <= value < size

    return all(map(is_sound, nodes(tree)))


def is_random(tree: Tree) -> bool:
    """Whether some leaf is a distribution."""
    return _summary(tree).is_random if isinstance(tree, Switch) else isinstance(tree, Distribution)


def leaf_count(tree: Tree, sizes: Mapping[str, int] | None = None) -> int:
    """How many leaves the tree has once written out, without sharing.

    With `sizes`, a switch is taken to list every value, as formats without a default must.
    """
    counts: dict[int, int] = {}

    def count(node: Tree) -> int:
        if not isinstance(node, Switch):
            return sizes[node.parent] if sizes and isinstance(node, Copy) else 1
        if id(node) not in counts:
            if sizes:
                children = [node.child(value) for value in range(sizes[node.parent])]
            else:
                children = list({id(c): c for c in (node.default, *branches(node))}.values())
            counts[id(node)] = sum([count(child) for child in children])
        return counts[id(node)]

    return count(tree)


def restrict(tree: Tree, fixed: Mapping[str, int], size: int = 2) -> Tree:
    """The tree that is left when some parents are fixed. `size` is that of the factor it sets."""
    done: dict[int, Tree] = {}

    def visit(node: Tree) -> Tree:
        if isinstance(node, Copy) and node.parent in fixed:
            return Constant((fixed[node.parent] + node.shift) % size)
        if not isinstance(node, Switch):
            return node
        if node.parent in fixed:
            return visit(node.child(fixed[node.parent]))
        if id(node) not in done:
            default = visit(node.default)
            cases = {v: new for v, old in node.cases.items() if (new := visit(old)) != default}
            done[id(node)] = Switch(node.parent, cases, default) if cases else default
        return done[id(node)]

    return visit(tree)


def rewrite(
    tree: Tree, leaf: Callable[[Leaf], Tree] | None = None, names: Mapping[str, str] | None = None
) -> Tree:
    """The tree with `leaf` applied to each of its leaves, and its parents renamed by `names`."""
    done: dict[int, Tree] = {}
    renamed = names or {}

    def visit(node: Tree) -> Tree:
        if isinstance(node, Copy):
            node = Copy(renamed.get(node.parent, node.parent), node.shift)
        if not isinstance(node, Switch):
            return leaf(node) if leaf else node
        if id(node) not in done:
            default = visit(node.default)
            cases = {v: new for v, old in node.cases.items() if (new := visit(old)) != default}
            parent = renamed.get(node.parent, node.parent)
            done[id(node)] = Switch(parent, cases, default) if cases else default
        return done[id(node)]

    return visit(tree)


def scaled(tree: Tree, factor: float, offset: float = 0.0) -> Tree:
    """A reward tree, times `factor`, plus `offset`."""

    def amount(node: Leaf) -> Tree:
        assert isinstance(node, Constant)
        return Constant(node.value * factor + offset)

    return tree if (factor, offset) == (1, 0) else rewrite(tree, amount)


def can_hold(trees: Sequence[Tree], factors: Sequence[Factor], fixed: Mapping[str, int]) -> bool:
    """Whether all the trees are true for some values of the `factors`, given those `fixed`."""
    trees = [restrict(tree, fixed) for tree in trees]
    if FALSE in trees:
        return False
    read = set().union(*map(parents, trees))
    factor = next((factor for factor in factors if factor.name in read), None)
    if factor is None:
        return True
    return any(can_hold(trees, factors, {factor.name: value}) for value in range(factor.size))
