"""Grounds a problem whose factors are settled into a DBN, and notes what can go wrong in it."""

import bisect
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from fmdp_compile.core.model.trees import FALSE, TRUE, Constant, Tree
from fmdp_compile.formats.diagrams import Diagram
from fmdp_compile.formats.rddl.declarations import Bindings
from fmdp_compile.formats.rddl.distributions import NoiseFactors
from fmdp_compile.formats.rddl.factors import Group
from fmdp_compile.formats.rddl.grounding import Grounder
from fmdp_compile.formats.rddl.step import Step, leaf_of
from fmdp_compile.formats.rddl.syntax import Expression, Fluent
from fmdp_compile.formats.rddl.terms import additive_terms
from fmdp_compile.formats.rddl.values import NOT_FINITE, Invalid, lift, mix, outcomes

__all__ = ["Assembly", "Hazard", "whole_numbers"]


class Hazard(NamedTuple):
    """A computation that fails in the steps where `tree` is 1."""

    tree: Tree
    line: int
    cause: str


def whole_numbers(value: Any) -> set[int]:
    """The outcomes of a value that an int can hold."""
    numbers = (o for o, _ in outcomes(value) if isinstance(o, int | float))
    return {int(number) for number in numbers if float(number).is_integer()}


class Assembly:
    """Makes trees. A failed computation becomes a harmless leaf, and one of the `hazards`.

    An int that would leave its range takes the nearest value; `overflows` says in which steps.
    """

    def __init__(self, step: Step) -> None:
        self.step = step
        self._problem = step.problem
        self.hazards: list[Hazard] = []
        self.overflows: dict[Fluent, Tree] = {}

    def grounder(self, fluent: Fluent) -> Grounder:
        """The grounder for the cpf of a state fluent."""
        name = fluent.primed().name
        return Grounder(self.step, f"the cpf of {name}", self._problem.cpfs[name].line)

    def transition(self, group: Group) -> Tree:
        grounder = self.grounder(group.fluents[0])
        factor = group.factor
        cpfs = [grounder.cpf(fluent.primed()) for fluent in group.fluents]
        index = {row: value for value, row in enumerate(group.rows)}

        def value_of(*row: Any) -> Any:
            text = ", ".join(map(str, row))
            return index.get(row, Invalid(f"{text} is not a value of {factor.name}"))

        fluent = group.fluents[0]
        if self._problem.is_int(fluent):
            values = [value for (value,) in group.rows]
            within = set(values)
            over = _where(grounder, cpfs[0], lambda v: whole_numbers(v) - within)
            if over != FALSE:
                self.overflows[fluent] = over
            cpfs = [grounder.diagrams.apply(lift(lambda v: _nearest(values, v)), cpfs[0])]
        node = grounder.diagrams.apply(_first_true if group.coins else lift(value_of), *cpfs)
        node = self._safe(grounder, node, 0)
        return grounder.diagrams.to_tree(node, lambda v: leaf_of(v, int, factor.size), factor.size)

    def condition(self, expression: Expression, bound: Bindings, site: str) -> Tree:
        """The tree that is 1 where a condition holds."""
        grounder = Grounder(self.step, site, expression.line)
        truth = lift(lambda value: bool(value + 0))
        node = grounder.diagrams.apply(truth, grounder.ground(expression, bound))
        return grounder.diagrams.to_tree(
            self._safe(grounder, node, True), lambda v: leaf_of(v, int, 2)
        )

    def reward_terms(self) -> Iterator[Tree]:
        whole = self._problem.reward
        for weight, part, bound in additive_terms(self.step, (1.0, whole, {}), "the reward"):
            grounder = Grounder(self.step, "the reward", whole.line)
            node = grounder.ground(part, bound)
            node = grounder.diagrams.apply(_expectation, grounder.diagrams.leaf(weight), node)
            yield grounder.diagrams.to_tree(self._safe(grounder, node, 0), Constant)

    def _safe(self, grounder: Grounder, node: Diagram, instead: Any) -> Diagram:
        failures = [value for value in grounder.diagrams.leaves(node) if isinstance(value, Invalid)]
        if not failures:
            return node
        if not node.children:
            grounder.fail(failures[0].cause)
        kinds: list[Sequence[Invalid]] = [[failure] for failure in failures[:4]]
        for kind in filter(None, [*kinds, failures[4:]]):
            tree = _where(grounder, node, set(kind).__contains__)
            cause = kind[0].cause + (", or the like" if len(kind) > 1 else "")
            self.hazards.append(Hazard(tree, grounder.line, grounder.message(cause)))
        return grounder.diagrams.apply(lambda v: instead if isinstance(v, Invalid) else v, node)


def _where(grounder: Grounder, node: Diagram, test: Callable[[Any], Any]) -> Tree:
    marked = grounder.diagrams.apply(lambda value: bool(test(value)), node)
    return grounder.diagrams.to_tree(marked, lambda value: TRUE if value else FALSE)


def _nearest(values: list[int], value: Any) -> Any:
    if not whole_numbers(value):
        return value
    return values[min(bisect.bisect_left(values, value), len(values) - 1)]


def _expectation(weight: float, value: Any) -> Any:
    if isinstance(value, Invalid):
        return value
    if any(isinstance(outcome, str) for outcome, _ in outcomes(value)):
        return Invalid("a term is an object, not a number")
    mean = weight * sum(
        (o.mean if isinstance(o, NoiseFactors) else o) * p for o, p in outcomes(value)
    )
    return mean if math.isfinite(mean) else Invalid(f"a term is {NOT_FINITE}")


def _first_true(*coins: Any) -> Any:
    """The distribution of the number of the first true coin, with 0 for none."""
    weighted: list[tuple[Any, float]] = []
    left = 1.0
    for value, coin in enumerate(coins, 1):
        if isinstance(coin, Invalid):
            return coin
        weighted.append((value, left * sum(p for side, p in outcomes(coin) if side)))
        left *= sum(p for side, p in outcomes(coin) if not side)
    return mix([*weighted, (0, left)])
