"""Preconditions of the form "the costs of the chosen values add up to at most k"."""

from collections.abc import Sequence
from dataclasses import dataclass

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import FALSE, TRUE, Switch, Tree, leaf_count, switch

__all__ = ["Budget", "Costs", "budget"]

Costs = Sequence[tuple[Factor, Sequence[int]]]
"""Factors, each with the cost of each of its values."""

_LONG = 100
"""Up to this many leaves, a sum is as easily written out as a tree."""


@dataclass(frozen=True, slots=True, eq=False)
class Budget(Switch):
    """A switch like any other, that remembers the sum that it stands for.

    As a tree such a rule is small only while its subtrees are shared, so a writer needs the sum.
    """

    costs: Costs
    most: int


def budget(costs: Costs, most: int) -> Tree:
    """The precondition that the `costs` add up to at most `most`."""
    within: list[Tree] = [TRUE] * (most + 1)
    for factor, row in reversed(costs):
        within = [
            switch(factor, {v: within[left - c] if c <= left else FALSE for v, c in enumerate(row)})
            for left in range(most + 1)
        ]
    tree = within[-1]
    if isinstance(tree, Switch) and leaf_count(tree) > _LONG:
        return Budget(tree.parent, tree.cases, tree.default, costs, most)
    return tree
