"""Preconditions of the form "the costs of the chosen values add up to at most k".

As a tree such a rule is small only while its subtrees are shared, so a writer needs the sum back.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache

from fmdp_compile.model.factors import Factor
from fmdp_compile.model.trees import (
    FALSE,
    TRUE,
    Constant,
    Switch,
    Tree,
    leaf_count,
    nodes,
    parents,
    switch,
)

__all__ = ["Budget", "budgets", "without_budgets"]

Costs = Sequence[tuple[Factor, Sequence[int]]]
"""Factors, each with the cost of each of its values."""
Budget = tuple[Costs, int]
_LONG = 100
"""Leaves of a tree, past which it is worth asking whether it is a sum."""


def budgets(costs: Costs, most: int) -> list[Tree]:
    """The precondition for each budget from 0 to `most`."""
    within: list[Tree] = [TRUE] * (most + 1)
    for factor, row in reversed(costs):
        within = [
            switch(factor, {v: within[left - c] if c <= left else FALSE for v, c in enumerate(row)})
            for left in range(most + 1)
        ]
    return within


def without_budgets(tree: Tree, actions: Sequence[Factor]) -> tuple[Tree, dict[Tree, Budget]]:
    """A precondition with a new leaf for each long sum over the actions, and those sums."""
    names, found = {factor.name for factor in actions}, dict[Tree, Budget]()

    @cache
    def cut(node: Tree) -> Tree:
        if not isinstance(node, Switch):
            return node
        if node.parent not in names:
            cases = {value: cut(child) for value, child in node.cases.items()}
            return Switch(node.parent, cases, cut(node.default))
        if leaf_count(node) > _LONG and (budget := _as_budget(node, actions)):
            found[leaf := Constant(2 + len(found))] = budget
            return leaf
        return node

    return cut(tree), found


def _as_budget(tree: Tree, factors: Sequence[Factor]) -> Budget | None:
    """The costs and the budget that make this precondition over `factors`, if they are found.

    A value's cost is guessed from its rank by how much it leaves legal, and the guess is checked.
    """
    read = {factor.name: factor for factor in factors if factor.name in parents(tree)}
    if len(read) < len(parents(tree)):
        return None
    shares: dict[Tree, Fraction] = {}
    tests = [node for node in nodes(tree) if isinstance(node, Switch)]
    place = {name: k for k, name in enumerate(read)}
    room = {name: [Fraction()] * factor.size for name, factor in read.items()}
    for node in sorted(tests, key=lambda node: -place[node.parent]):
        children = map(node.child, range(read[node.parent].size))
        left = [shares.get(child, Fraction(child == TRUE)) for child in children]
        shares[node] = sum(left, Fraction()) / len(left)
        room[node.parent] = [a + b for a, b in zip(room[node.parent], left, strict=True)]
    costs = [(read[name], _ranks(row)) for name, row in room.items()]

    @cache
    def same(a: Tree, b: Tree) -> bool:
        if not (isinstance(a, Switch) and isinstance(b, Switch) and a.parent == b.parent):
            return a == b
        return all(same(a.child(v), b.child(v)) for v in range(read[a.parent].size))

    guesses = budgets(costs, sum(max(row) for _, row in costs))
    return next(((costs, most) for most, guess in enumerate(guesses) if same(tree, guess)), None)


def _ranks(row: Sequence[Fraction]) -> list[int]:
    """For each number, how many distinct ones are larger."""
    rank = {number: k for k, number in enumerate(sorted(set(row), reverse=True))}
    return [rank[number] for number in row]
