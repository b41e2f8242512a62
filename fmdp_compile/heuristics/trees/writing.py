"""A rule, as trees of a DBN."""

from collections.abc import Sequence

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.tabulating import (
    add_sparse_draw,
    distribution_tree,
    grid,
    is_sparse,
)
from fmdp_compile.core.model.trees import Tree
from fmdp_compile.heuristics.trees.given import GivenRule
from fmdp_compile.heuristics.trees.rules import Rule

__all__ = ["add_draw", "tree_of"]


def tree_of(rule: Rule | GivenRule, factors: Sequence[Factor], size: int) -> Tree:
    """The tree of an outcome with `size` values."""
    if isinstance(rule, Rule) and rule.is_plain:
        return rule.tree()
    scope = sorted(rule.reads)
    return distribution_tree([factors[k] for k in scope], rule.predict(grid(factors, scope)), size)


def add_draw(dbn: DBN, rule: Rule | GivenRule, factors: Sequence[Factor], factor: Factor) -> Tree:
    """The transition of a factor. For one with very many values, `dbn` gets a hidden factor."""
    scope = sorted(rule.reads)
    read = [factors[column] for column in scope]
    if not is_sparse(read, factor):
        return tree_of(rule, factors, factor.size)
    return add_sparse_draw(dbn, read, rule.predict(grid(factors, scope)), factor)
