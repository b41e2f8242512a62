"""Evaluates RDDL expressions into decision diagrams, folding the non-fluents away."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NoReturn

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import later
from fmdp_compile.formats.diagrams import Diagram, Diagrams, TooLargeError
from fmdp_compile.formats.rddl import values
from fmdp_compile.formats.rddl.declarations import Bindings
from fmdp_compile.formats.rddl.distributions import NoiseFactors, complement, discrete, draw
from fmdp_compile.formats.rddl.step import Step
from fmdp_compile.formats.rddl.syntax import Expression, Fluent
from fmdp_compile.formats.rddl.values import OPERATORS, Invalid, Random, lift, mix, outcomes

__all__ = ["Grounder"]

_ABSORBING = {"^": False, "|": True, "*": 0}
_WHOLE_SHARE = 0.6
"""The share of the grounding limit that one tree may take before it is split."""
_PIECE = 50_000
"""The terms that one operation may take in a step that is built piecewise."""
_DISTINCT = 2_000


class Grounder:
    """Grounds the expressions of one cpf, reward term or condition, called `site` in messages."""

    def __init__(self, step: Step, site: str, line: int) -> None:
        self._step = step
        self._problem = step.problem
        self._site = site
        self.line = line
        self.diagrams = Diagrams(f"{step.problem.source.line(line)}: {site}", step.limits)
        self._fluents: dict[Fluent, Diagram | None] = {}
        self._depth = 0
        self._forms: dict[str, Callable[[Expression, Bindings], Diagram]] = {
            "value": lambda expression, _: self.diagrams.leaf(expression.name),
            "name": self._reference,
            "if": self._if,
            "switch": self._switch,
            "call": self._function,
            "draw": self._draw,
            "cases": self._cases,
            **dict.fromkeys(("Discrete", "UnnormDiscrete"), self._weighted),
            **dict.fromkeys(("argmax", "argmin"), self._best),
            **dict.fromkeys(OPERATORS, self._operate),
            **dict.fromkeys(values.AGGREGATIONS, self._aggregate),
        }

    def message(self, cause: str) -> str:
        return f"in {self._site}, {cause}"

    def fail(self, cause: str) -> NoReturn:
        self._problem.source.fail(self.line, self.message(cause))

    def cpf(self, fluent: Fluent) -> Diagram:
        """The cpf of a ground fluent; for a state fluent, give the primed name."""
        cpf = self._problem.cpfs[fluent.name]
        return self.ground(cpf.expression, dict(zip(cpf.variables, fluent.arguments, strict=True)))

    def ground(self, expression: Expression, bound: Bindings) -> Diagram:
        """The diagram of an expression."""
        self._depth += 1
        if self._depth > self._step.limits.depth:
            what = f"{self._problem.source.line(self.line)}: {self._site} nests {{}} deep"
            self._step.limits.check("depth", self._depth, what)
        form = self._forms.get(expression.tag)
        if form is None:
            self.fail(f"{expression.tag} is not supported")
        node = form(expression, bound)
        self._depth -= 1
        return node

    def _joined(self, join: Callable[..., Diagram], *operands: Diagram) -> Diagram:
        """``join(*operands)``. If that is too large, operands give way to hidden factors."""
        step, diagrams = self._step, self.diagrams
        if not step.may_split:
            return join(*operands)
        nodes = list(operands)
        room = _WHOLE_SHARE * step.limits.grounding - diagrams.terms
        while True:
            try:
                with diagrams.at_most(_PIECE if step.piecewise else room):
                    return join(*nodes)
            except TooLargeError:
                if not step.piecewise:
                    raise
                diagrams.terms = 0
            sizes = [diagrams.size(n) * (len(diagrams.leaves(n)) < _DISTINCT) for n in nodes]
            if max(sizes) <= 1:
                return join(*nodes)
            for k, size in enumerate(sizes):
                if size > 1 and 2 * size >= max(sizes):
                    hidden = step.hide(diagrams, nodes[k], f"part{len(step.hidden)}")
                    nodes[k] = diagrams.variable(*hidden)

    def _apply(self, function: Callable[..., Any], *operands: Diagram) -> Diagram:
        for operand in operands:
            if operand.children:
                return self._joined(partial(self.diagrams.apply, function), *operands)
        return self.diagrams.leaf(function(*[operand.value for operand in operands]))

    def _select(self, selector: Diagram, choices: Sequence[Diagram]) -> Diagram:
        return self._joined(lambda s, *rest: self.diagrams.select(s, rest), selector, *choices)

    def _fold(self, operator: str, nodes: Iterator[Diagram]) -> Diagram:
        """Combine lazily, so that a false non-fluent spares the rest of its conjunction."""
        result = next(nodes)
        absorbing = _ABSORBING.get(operator)
        function = OPERATORS[operator]
        settled = False

        def combine(left: Any, right: Any) -> Any:
            if absorbing is not None and absorbing in (left, right):
                return absorbing
            return function(left, right)

        while result.children or absorbing is None or result.value != absorbing:
            node = next(nodes, None)
            if node is None:
                break
            if not (
                settled and not node.children and node.value == values.NEUTRAL.get(operator, ())
            ):
                result = self._apply(combine, result, node)
                settled = True
        return result

    def _operate(self, expression: Expression, bound: Bindings) -> Diagram:
        tag, parts = expression.tag, expression.parts
        if len(parts) == 1:
            return self._apply(values.UNARY[tag], self.ground(parts[0], bound))
        if tag in _ABSORBING:
            parts = tuple(sorted(parts, key=self._problem.is_static, reverse=True))
        premise = tag == "=>" and len(parts) == 2 and self._problem.is_static(parts[0])
        if premise and self.ground(parts[0], bound).value == 0:
            return self.diagrams.leaf(True)
        return self._fold(tag, (self.ground(part, bound) for part in parts))

    def _each(self, expression: Expression, bound: Bindings) -> Iterator[Diagram]:
        inner = self._problem.bindings(expression, bound)
        return (self.ground(expression.parts[0], binding) for binding in inner)

    def _aggregate(self, expression: Expression, bound: Bindings) -> Diagram:
        operator, empty = values.AGGREGATIONS[expression.tag]
        nodes = itertools.chain([self.diagrams.leaf(empty)], self._each(expression, bound))
        result = self._fold(operator, nodes)
        if expression.tag == "avg":
            count = self._problem.count([kind for _, kind in expression.variables], self.line)
            return self._apply(OPERATORS["/"], result, self.diagrams.leaf(count))
        return result

    def _labels(self, expression: Expression) -> list[str]:
        if len(expression.variables) != 1:
            self.fail(f"{expression.tag} takes one variable")
        return self._problem.members(expression.variables[0][1], self.line)

    def _best(self, expression: Expression, bound: Bindings) -> Diagram:
        """The first object with the best value, as in pyRDDLGym."""
        sign = 1 if expression.tag == "argmax" else -1
        best = self.diagrams.leaf(())

        def better(label: str, held: tuple[Any, ...], value: float) -> tuple[Any, ...]:
            return (sign * value, label) if not held or sign * value > held[0] else held

        for label, node in zip(
            self._labels(expression), self._each(expression, bound), strict=True
        ):
            best = self._apply(lift(partial(better, label)), best, node)
        return self._apply(lift(lambda held: held[1] if held else Invalid("no object")), best)

    def _choose(
        self,
        selector: Diagram,
        index: Callable[[Any], Any],
        choices: Sequence[Callable[[], Diagram]],
    ) -> Diagram:
        """The choice numbered ``index(selector)``. Choices that cannot happen are not grounded."""
        selector = self._apply(lift(index), selector)
        selected = self.diagrams.leaves(selector)
        used = {outcome for value in selected for outcome, _ in outcomes(value)}
        nodes = [make() if k in used else self.diagrams.leaf(0) for k, make in enumerate(choices)]
        if not any(isinstance(value, Random | Invalid) for value in selected):
            if not selector.children:
                return nodes[int(selector.value)]
            return self._select(selector, nodes)

        def blend(value: Any, *results: Any) -> Any:
            if isinstance(value, Invalid):
                return value
            return mix((results[int(k)], p) for k, p in outcomes(value))

        return self._apply(blend, selector, *nodes)

    def _later(self, parts: Iterable[Expression], bound: Bindings) -> list[Callable[[], Diagram]]:
        return [partial(self.ground, part, bound) for part in parts]

    def _if(self, expression: Expression, bound: Bindings) -> Diagram:
        test, *branches = expression.parts
        return self._choose(
            self.ground(test, bound), values.UNARY["~"], self._later(branches, bound)
        )

    def _switch(self, expression: Expression, bound: Bindings) -> Diagram:
        selector, *rest = expression.parts
        default = [rest.pop()] if len(rest) % 2 else []
        labels = [self.ground(label, bound).value for label in rest[::2]]

        def index(value: Any) -> Any:
            if value in labels:
                return labels.index(value)
            return len(labels) if default else Invalid(f"the switch has no case for {value}")

        bodies = self._later([*rest[1::2], *default], bound)
        return self._choose(self.ground(selector, bound), index, bodies)

    def _function(self, expression: Expression, bound: Bindings) -> Diagram:
        name = expression.name
        if name not in values.FUNCTIONS:
            self.fail(f"the function {name} is not supported")
        operands = [self.ground(part, bound) for part in expression.parts]

        def checked(*row: Any) -> Any:
            result = values.FUNCTIONS[name](*row)
            if isinstance(result, int | float):
                theirs = values.IN_RDDLSIM[name](*row)
                if theirs != result:
                    call = f"{name}[{', '.join(map(str, row))}]"
                    note = f"{call} is {result} here and in pyRDDLGym, but {theirs} in rddlsim"
                    self._problem.warn(expression.line, name, note)
            return result

        function = lift(checked) if name in values.IN_RDDLSIM else values.FUNCTIONS[name]
        return self._apply(function, *operands)

    def _draw(self, expression: Expression, bound: Bindings) -> Diagram:
        operands = [self.ground(part, bound) for part in expression.parts]
        if expression.name in ("KronDelta", "DiracDelta") and len(operands) == 1:
            return operands[0]
        return self._apply(lift(partial(draw, expression.name)), *operands)

    def _cases(self, expression: Expression, bound: Bindings) -> Diagram:
        labels = [self.ground(label, bound).value for label in expression.parts[::2]]
        weights = [self.ground(weight, bound) for weight in expression.parts[1::2]]
        return self._discrete(expression.name, labels, weights)

    def _weighted(self, expression: Expression, bound: Bindings) -> Diagram:
        weights = list(self._each(expression, bound))
        return self._discrete(expression.tag, self._labels(expression), weights)

    def _discrete(self, name: str, labels: Sequence[Any], weights: Sequence[Diagram]) -> Diagram:
        def chosen(*row: float) -> Any:
            total = sum(row) if name.startswith("Unnorm") else 1
            rest = [complement(sum(row))] if len(row) < len(labels) else []
            return discrete(labels, [weight / total for weight in row] + rest, f"Discrete{row}")

        return self._apply(lift(chosen), *weights)

    def _reference(self, expression: Expression, bound: Bindings) -> Diagram:
        name = expression.name
        if name[0] == "?":
            if name not in bound:
                self.fail(f"the variable {name} is not bound")
            return self.diagrams.leaf(bound[name])
        if name.rstrip("'") not in self._problem.pvariables:
            if expression.parts or name.lstrip("@") not in self._problem.literals:
                self.fail(f"{name} is not declared")
            return self.diagrams.leaf(name.lstrip("@"))
        known = tuple([bound.get(part.name, "") for part in expression.parts])
        if all(known):
            return self._fluent(Fluent(name, known))
        return self._with_arguments(name, [self.ground(p, bound) for p in expression.parts], ())

    def _with_arguments(
        self, name: str, terms: Sequence[Diagram], known: tuple[str, ...]
    ) -> Diagram:
        if len(known) == len(terms):
            return self._fluent(Fluent(name, known))
        term = terms[len(known)]
        objects = list({o: 0 for value in self.diagrams.leaves(term) for o, _ in outcomes(value)})
        if not all(isinstance(value, str | Invalid) for value in objects):
            self.fail(f"an argument of {name} is not an object")
        choices = [partial(self._with_arguments, name, terms, (*known, value)) for value in objects]
        return self._choose(term, objects.index, choices)

    def _fluent(self, fluent: Fluent) -> Diagram:
        if fluent not in self._fluents:
            self._fluents[fluent] = None
            self._fluents[fluent] = self._define(fluent)
        node = self._fluents[fluent]
        if node is None:
            self.fail(f"{fluent} is defined in terms of itself")
        return node

    def _define(self, fluent: Fluent) -> Diagram:
        step, diagrams = self._step, self.diagrams
        if fluent in step.spelling:
            factor, column = step.spelling[fluent]
            return diagrams.variable(factor, column())
        if fluent in step.shared:
            return diagrams.variable(*step.shared[fluent])
        plain = Fluent(fluent.name.rstrip("'"), fluent.arguments)
        cause = self._problem.problem(plain)
        if cause:
            self.fail(cause)
        if self._problem.pvariables[plain.name].kind == "non-fluent":
            return diagrams.leaf(self._problem.value(plain))
        if fluent.name not in self._problem.cpfs:
            self.fail(f"{fluent} has no cpf")
        if plain == fluent or not (step.piecewise or self._problem.is_int(plain)):
            node = self._apply(_opaque, self.cpf(fluent))
            random = any(isinstance(value, Random) for value in diagrams.leaves(node))
            if not random and not (step.piecewise and step.may_split and node.children):
                return node
            if plain == fluent:
                step.shared[fluent] = step.hide(diagrams, node, str(fluent))
                return diagrams.variable(*step.shared[fluent])
        factor, column = step.spelling[plain]
        step.shared[fluent] = (Factor(later(factor.name), factor.values), column())
        return diagrams.variable(*step.shared[fluent])


def _opaque(value: Any) -> Any:
    """Noise that has a name may be read twice, so that only its mean can be relied on."""
    return mix(
        (NoiseFactors(o.mean) if isinstance(o, NoiseFactors) else o, p) for o, p in outcomes(value)
    )
