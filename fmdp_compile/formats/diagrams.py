"""Reduced ordered decision diagrams, on which the readers evaluate expressions.

They are canonical, so a diagram tests a factor only if its value really depends on that factor.
That is what makes the scopes of a file that we read the true ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import (
    Constant,
    Copy,
    Distribution,
    Leaf,
    Switch,
    Tree,
    expand_copy,
)

__all__ = ["Diagram", "Diagrams", "TooLargeError"]

_LEAF_LEVEL = 1 << 60
_TERMS_A_STEP = 40
"""A diagram step costs about this many grounded terms."""


class TooLargeError(Exception):
    """An operation took more than `Diagrams.at_most` allowed."""


@dataclass(slots=True, eq=False)
class Diagram:
    """A test of the factor at `level`, or without children a leaf that holds `value`."""

    level: int
    children: tuple[Diagram, ...] = ()
    value: Any = None


def _rounded(leaf: Leaf) -> Hashable:
    """Rounding noise must not tell a tree's leaves apart, or it would invent parents."""
    if isinstance(leaf, Distribution):
        return tuple([f"{probability:.13g}" for probability in leaf.probabilities])
    return f"{leaf.value + 0.0:.13g}" if isinstance(leaf, Constant) else leaf


class Diagrams:
    """The diagrams of one expression. Factors are ordered as the expression first mentions them."""

    def __init__(self, place: str, limits: Limits) -> None:
        self._place = place
        self._limits = limits
        self._factors: list[Factor] = []
        self._levels: dict[str, int] = {}
        self._leaves: dict[Hashable, Diagram] = {}
        self._inner: dict[tuple[int, tuple[Diagram, ...]], Diagram] = {}
        self.terms = 0
        self._stop = math.inf

    @contextmanager
    def at_most(self, terms: float) -> Iterator[None]:
        """Give up, by `TooLargeError`, what takes more than this many further terms."""
        self._stop = self.terms + terms
        try:
            yield
        finally:
            self._stop = math.inf

    def leaf(self, value: Any) -> Diagram:
        """Values are kept exactly, and 1, 1.0 and True are three leaves."""
        key: tuple[Any, Any] = type(value), value
        node = self._leaves.get(key)
        if node is None:
            node = self._leaves[key] = Diagram(_LEAF_LEVEL, (), value)
        return node

    def variable(self, factor: Factor, values: Sequence[Any] | None = None) -> Diagram:
        """The diagram that is ``values[v]`` when the factor is v, and by default v itself."""
        if factor.name not in self._levels:
            self._levels[factor.name] = len(self._factors)
            self._factors.append(factor)
        leaves = [self.leaf(value) for value in values or range(factor.size)]
        return self._node(self._levels[factor.name], tuple(leaves))

    def apply(self, function: Callable[..., Any], *operands: Diagram) -> Diagram:
        """The diagram of ``function(*values)``."""

        def finish(nodes: tuple[Diagram, ...]) -> Diagram | None:
            if any([node.children for node in nodes]):  # noqa: C419 (a list is faster here)
                return None
            return self.leaf(function(*[node.value for node in nodes]))

        return self._combine(operands, finish)

    def select(self, selector: Diagram, choices: Sequence[Diagram]) -> Diagram:
        """The diagram of ``choices[selector]``, for a selector whose leaves are indices."""
        return self._combine(
            (selector, *choices),
            lambda nodes: None if nodes[0].children else nodes[1 + nodes[0].value],
        )

    def leaves(self, root: Diagram) -> list[Any]:
        """The values that a diagram can take."""
        return [node.value for node in self._nodes(root) if not node.children]

    def size(self, root: Diagram) -> int:
        """How many tests a diagram has."""
        return sum(bool(node.children) for node in self._nodes(root))

    @staticmethod
    def _nodes(root: Diagram) -> Iterator[Diagram]:
        seen = {root}
        stack = [root]
        while stack:
            node = stack.pop()
            yield node
            if node.children:
                fresh = [child for child in dict.fromkeys(node.children) if child not in seen]
                seen.update(fresh)
                stack += fresh

    def to_tree(self, root: Diagram, leaf: Callable[[Any], Leaf], size: int | None = None) -> Tree:
        """The tree of a diagram. For a factor of a given `size`, copies are recognised."""
        done: dict[Diagram, Tree] = {}
        made: dict[Hashable, Tree] = {}

        def convert(node: Diagram) -> Tree:
            if node in done:
                return done[node]
            if node.children:
                parent = self._factors[node.level].name
                children = tuple([convert(child) for child in node.children])
                done[node] = made.setdefault((parent, children), branch(parent, children))
            else:
                converted = leaf(node.value)
                done[node] = made.setdefault(_rounded(converted), converted)
            return done[node]

        def branch(parent: str, children: tuple[Tree, ...]) -> Tree:
            if size and isinstance(children[0], Constant):
                shift = int(children[0].value)
                if all(child == Constant((v + shift) % size) for v, child in enumerate(children)):
                    return Copy(parent, shift)
            counts: dict[Tree, int] = {}
            for child in reversed(children):
                counts[child] = counts.get(child, 0) + 1
            default = max(counts, key=counts.__getitem__)
            cases = {v: child for v, child in enumerate(children) if child != default}
            return Switch(parent, cases, default) if cases else default

        return convert(root)

    def from_tree(self, tree: Tree, factors: dict[str, Factor], size: int = 2) -> Diagram:
        """The diagram whose leaves hold the leaves of `tree`, a tree for a factor of `size`."""
        done: dict[Tree, Diagram] = {}

        def convert(node: Tree) -> Diagram:
            if isinstance(node, Copy):
                return convert(expand_copy(node, factors[node.parent], size))
            if not isinstance(node, Switch):
                return self.leaf(node)
            if node not in done:
                parent = factors[node.parent]
                selector = self.variable(parent)
                choices = [convert(node.child(value)) for value in range(parent.size)]
                done[node] = self.select(selector, choices)
            return done[node]

        return convert(tree)

    def _node(self, level: int, children: tuple[Diagram, ...]) -> Diagram:
        if children.count(children[0]) == len(children):
            return children[0]
        node = self._inner.get((level, children))
        if node is None:
            node = self._inner[level, children] = Diagram(level, children)
        return node

    def _combine(
        self, operands: tuple[Diagram, ...], finish: Callable[[tuple[Diagram, ...]], Diagram | None]
    ) -> Diagram:
        done: dict[tuple[Diagram, ...], Diagram] = {}

        def visit(nodes: tuple[Diagram, ...]) -> Diagram:
            result = done.get(nodes) or finish(nodes)
            if result is None:
                level = min([node.level for node in nodes])
                size = self._factors[level].size
                self.terms += _TERMS_A_STEP + size * len(nodes) // 4
                if self.terms > self._stop:
                    raise TooLargeError
                if self.terms > self._limits.grounding:
                    what = f"{self._place} needs over {{}} terms as a decision tree"
                    self._limits.check("grounding", self.terms, what)
                columns = [n.children if n.level == level else (n,) * size for n in nodes]
                result = self._node(
                    level, tuple([visit(row) for row in zip(*columns, strict=True)])
                )
            done[nodes] = result
            return result

        return visit(operands)
