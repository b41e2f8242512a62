"""A limit on a sum of actions stays a sum, from the file read to the file written."""

import math
from collections.abc import Callable, Iterator
from functools import cache

from fmdp_compile.core.model.budgets import Budget, budget
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import Constant, Switch, Tree, nodes, parents
from fmdp_compile.formats.rddl.declarations import Bindings
from fmdp_compile.formats.rddl.grounding import Grounder
from fmdp_compile.formats.rddl.step import Step
from fmdp_compile.formats.rddl.syntax import Expression
from fmdp_compile.formats.rddl.terms import additive_terms

__all__ = ["as_leaves", "with_sums"]

_SITE = "a constraint"


def as_leaves(tree: Tree) -> tuple[Tree, dict[Tree, Budget]]:
    """A precondition with a new leaf in place of each sum, and those sums."""
    sums = [node for node in nodes(tree) if isinstance(node, Budget)]
    leaves: dict[Tree, Tree] = {node: Constant(2 + k) for k, node in enumerate(sums)}
    return _replaced(tree, leaves.get) if sums else tree, {leaves[node]: node for node in sums}


def with_sums(tree: Tree, step: Step, expression: Expression, bound: Bindings) -> Tree:
    """The `tree` of a condition, with each long sum that the `expression` limits marked as such."""
    factors = {factor.name: factor for factor, _ in step.spelling.values()}

    @cache
    def same(a: Tree, b: Tree) -> bool:
        if not (isinstance(a, Switch) and isinstance(b, Switch) and a.parent == b.parent):
            return a == b
        return all(same(a.child(v), b.child(v)) for v in range(factors[a.parent].size))

    if len(parents(tree)) < 2:
        return tree
    budgets = (_budget(step, factors, comparison, bound) for comparison in _comparisons(expression))
    sums = [budget for budget in budgets if isinstance(budget, Budget)]
    if not sums:
        return tree
    return _replaced(
        tree, lambda node: next((budget for budget in sums if same(node, budget)), None)
    )


def _replaced(tree: Tree, instead: Callable[[Tree], Tree | None]) -> Tree:
    @cache
    def visit(node: Tree) -> Tree:
        if not isinstance(node, Switch):
            return node
        other = instead(node)
        if other:
            return other
        cases = {value: visit(child) for value, child in node.cases.items()}
        return Switch(node.parent, cases, visit(node.default))

    return visit(tree)


def _comparisons(expression: Expression) -> Iterator[Expression]:
    """The comparisons under connectives, each as the side that is at most 0, or below it."""
    if expression.tag in ("<=", "<", ">=", ">"):
        small, large = expression.parts if "<" in expression.tag else expression.parts[::-1]
        excess = Expression("+", small.line, (small, Expression("-", large.line, (large,))))
        yield Expression(expression.tag.replace(">", "<"), expression.line, (excess,))
    elif not expression.variables:
        for part in expression.parts:
            yield from _comparisons(part)


def _budget(
    step: Step, factors: dict[str, Factor], comparison: Expression, bound: Bindings
) -> Tree | None:
    """The comparison as a budget, if each of its terms is a whole number that reads one factor."""
    rows = dict[str, list[float]]()
    room = 0.0
    for weight, part, inner in additive_terms(step, (1.0, comparison.parts[0], bound), _SITE):
        grounder = Grounder(step, _SITE, comparison.line)
        node = grounder.ground(part, inner)
        amounts = [child.value for child in node.children] or [node.value]
        if not all(isinstance(a, int | float) and (weight * a) % 1 == 0 for a in amounts):
            return None
        if not node.children:
            room -= weight * node.value
            continue
        (name,) = parents(grounder.diagrams.to_tree(node, Constant))
        before = rows.get(name, [0.0] * len(amounts))
        rows[name] = [cost + weight * a for cost, a in zip(before, amounts, strict=True)]
    most = math.floor(room - sum(map(min, rows.values()))) - (comparison.tag == "<")
    if not 0 <= most <= 100 * len(rows):
        return None
    return budget([(factors[n], [int(c - min(row)) for c in row]) for n, row in rows.items()], most)
