"""SPUDD → DBN."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.situation import Starts
from fmdp_compile.core.model.trees import (
    Constant,
    Tree,
    distribution,
    later,
    nodes,
    parents,
    restrict,
)
from fmdp_compile.formats.diagrams import Diagram, Diagrams
from fmdp_compile.formats.legend import read_legend
from fmdp_compile.formats.rewards import set_rewards
from fmdp_compile.formats.spudd.parser import (
    Decision,
    Expression,
    Numbers,
    Operation,
    Placed,
    Same,
    SpuddFile,
    parse_spudd,
)

__all__ = ["ACTION_ENTRY", "read_spudd"]

ACTION_ENTRY = "action"
"""The legend's identifier for the flat actions. It is a reserved word, so no variable has it."""

_SUM_TOLERANCE = 1e-5
Variables = dict[str, tuple[Factor, Sequence[int]]]
"""Each variable's factor, and the place in the file of each of the factor's values."""


def read_spudd(text: str, name: str, limits: Limits = DEFAULT_LIMITS) -> DBN:
    """Read a SPUDD file. The actions become one factor, and their costs join the reward."""
    with limits.recursion(name):
        file = parse_spudd(text, name, limits)
        legend = read_legend(text, name)
        dbn = legend.new_dbn(name.rpartition("/")[2].partition(".")[0], file.horizon, file.discount)
        variables: Variables = {}
        for variable, values in file.variables.items():
            # RDDL and logs put false first.
            order = [1, 0] if values == ("true", "false") else list(range(len(values)))
            unlabelled = (
                Factor(variable, tuple(values[v] for v in order)),
                "state",
                order.index(0),
            )
            factor, part, initial = legend.describe(variable, len(values)) or unlabelled
            variables[variable] = (dbn.add_state(factor, part, initial), order)
        entry = legend.describe(ACTION_ENTRY, len(file.actions))
        action = dbn.add_action(
            entry[0] if entry else Factor(dbn.unused_name("action"), tuple(file.actions))
        )
        reader = _Reader(file, variables, action, limits)
        for variable, (factor, _) in variables.items():
            dbn.transitions[factor.name] = reader.transition(variable)
        if file.init:
            dbn.start_at(reader.starts(file.init))
        set_rewards(dbn, reader.reward_terms(), limits)
        dbn.drawn()  # refuses a cycle among same-step parents
        legend.complete(dbn, name)
    return dbn


def _split(placed: Placed | None, operator: str, limits: Limits) -> Iterator[Placed]:
    """The operands of a sum or a product, however it is nested."""
    stack = [placed] if placed else []
    count = 0
    while stack:
        diagram, place = stack.pop()
        count += 1
        limits.check("grounding", 100 * count, f"{place}: the diagram has over {{}} terms")
        if isinstance(diagram, Operation) and diagram.operator == operator:
            stack += [(operand, place) for operand in reversed(diagram.operands)]
        else:
            yield diagram, place


class _Reader:
    """Leaves are tuples here: a number for each next value of the variable at hand, or just one."""

    def __init__(
        self, file: SpuddFile, variables: Variables, action: Factor, limits: Limits
    ) -> None:
        self._file = file
        self._variables = variables
        self._action = action
        self._limits = limits

    def transition(self, variable: str) -> Tree:
        tables = [action.transitions[variable] for action in self._file.actions.values()]
        diagrams = Diagrams(tables[0][1], self._limits)
        selector = diagrams.variable(self._action)
        choices = []
        for placed in tables:
            normalise = partial(self._normalise, variable, placed[1])
            choices.append(diagrams.apply(normalise, self._build(diagrams, placed, variable)))
        size = self._variables[variable][0].size
        return diagrams.to_tree(diagrams.select(selector, choices), distribution, size)

    def reward_terms(self) -> Iterator[Tree]:
        """The terms of the reward, then those of the costs, gathered over the actions by scope."""
        for term in _split(self._file.reward, "+", self._limits):
            yield self._amounts(term)
        by_scope: dict[frozenset[str], list[tuple[int, Placed]]] = {}
        for value, action in enumerate(self._file.actions.values()):
            for term in _split(action.cost, "+", self._limits):
                by_scope.setdefault(frozenset(parents(self._amounts(term))), []).append(
                    (value, term)
                )
        for terms in by_scope.values():
            diagrams = Diagrams(terms[0][1][1], self._limits)
            selector = diagrams.variable(self._action)
            totals = [diagrams.leaf(0)] * self._action.size
            for value, term in terms:
                cost = self._build(diagrams, term, None)
                totals[value] = diagrams.apply(lambda total, c: total - c[0], totals[value], cost)
            yield diagrams.to_tree(diagrams.select(selector, totals), Constant)

    def starts(self, init: Placed) -> Starts:
        """The states that the ``init`` block gives any weight."""
        factors = [factor for factor, _ in self._variables.values()]
        weights: dict[tuple[int, ...], float] = {}
        for term in _split(init, "+", self._limits):
            trees = [self._amounts(part) for part in _split(term, "*", self._limits)]
            if any(parents(tree) - {factor.name for factor in factors} for tree in trees):
                raise InputError(f"{init[1]}: init reads a next value")
            partial_states: list[tuple[tuple[int, ...], list[Tree]]] = [((), trees)]
            for factor in factors:
                longer = (
                    ((*state, value), [restrict(tree, {factor.name: value}) for tree in rest])
                    for state, rest in partial_states
                    for value in range(factor.size)
                )
                partial_states = [
                    (state, rest) for state, rest in longer if all(map(_ever_positive, rest))
                ]
                what = f"{init[1]}: listing the start states takes over {{}} terms"
                self._limits.check("grounding", 10 * len(partial_states) * len(factors), what)
            for state, rest in partial_states:
                amounts = (leaf.value for leaf in rest if isinstance(leaf, Constant))
                weights[state] = weights.get(state, 0) + math.prod(amounts)
        total = sum(weights.values())
        if not total or (self._file.normalised and abs(total - 1) > _SUM_TOLERANCE):
            raise InputError(f"{init[1]}: init is not a distribution, as it sums to {total:g}")
        return Starts(np.array(list(weights), VALUE), np.array(list(weights.values())) / total)

    def _amounts(self, placed: Placed) -> Tree:
        diagrams = Diagrams(placed[1], self._limits)
        return diagrams.to_tree(self._build(diagrams, placed, None), lambda row: Constant(row[0]))

    def _normalise(self, variable: str, place: str, row: tuple[float, ...]) -> tuple[float, ...]:
        total = sum(row)
        exact = abs(total - 1) <= _SUM_TOLERANCE or not self._file.normalised
        if min(row) < 0 or not (0 < total < math.inf and exact):
            raise InputError(f"{place}: {row} is not a probability distribution for {variable}")
        return tuple(float(f"{weight / total:.15g}") for weight in row)

    def _build(self, diagrams: Diagrams, placed: Placed, target: str | None) -> Diagram:
        """The diagram of a table for `target`, or with None of a plain number."""
        root, place = placed
        order = self._variables[target][1] if target else [0]
        done: dict[Expression, Diagram] = {}

        def build(diagram: Expression) -> Diagram:
            if diagram not in done:
                done[diagram] = make(diagram)
            return done[diagram]

        def make(diagram: Expression) -> Diagram:
            match diagram:
                case Numbers(values) if len(values) in (1, len(order)):
                    return diagrams.leaf(tuple(values[k % len(values)] for k in order))
                case Numbers(values):
                    raise InputError(f"{place}: a leaf has {len(values)} numbers, not {len(order)}")
                case Same(variable) if variable != target:
                    factor = self._variables[variable][0]
                    both = map(
                        diagrams.variable, (factor, Factor(later(factor.name), factor.values))
                    )
                    return diagrams.apply(lambda a, b: (float(a == b),) * len(order), *both)
                case Decision(variable, True, children) if variable != target:
                    factor, own_order = self._variables[variable]
                    selector = diagrams.variable(Factor(later(factor.name), factor.values))
                    return diagrams.select(selector, [build(children[k]) for k in own_order])
                case Same(variable):
                    rows = [tuple(float(v == w) for w in order) for v in order]
                    return diagrams.variable(self._variables[variable][0], rows)
                case Decision(_, True, children):
                    return diagrams.apply(_diagonal, *[build(children[k]) for k in order])
                case Decision(variable, _, children):
                    factor, own_order = self._variables[variable]
                    selector = diagrams.variable(factor)
                    return diagrams.select(selector, [build(children[k]) for k in own_order])
                case Operation(operator, operands):
                    result = diagrams.leaf((0.0 if operator == "+" else 1.0,) * len(order))
                    for operand in operands:
                        result = diagrams.apply(
                            partial(_combine, operator, place), result, build(operand)
                        )
                    return diagrams.apply(_rescale, result) if operator == "#" else result
            raise AssertionError(diagram)

        return build(root)


def _ever_positive(tree: Tree) -> bool:
    return any(isinstance(node, Constant) and node.value > 0 for node in nodes(tree))


def _diagonal(*rows: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(row[value] for value, row in enumerate(rows))


def _rescale(row: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(weight / (sum(row) or 1) for weight in row)


def _combine(operator: str, place: str, left: Any, right: Any) -> tuple[float, ...]:
    row = tuple(a + b if operator == "+" else a * b for a, b in zip(left, right, strict=True))
    if not all(map(math.isfinite, row)):
        raise InputError(f"{place}: the numbers overflow")
    return row
