"""Splits a sum into its terms and a condition into its conjuncts, and counts the terms."""

from collections.abc import Iterator

from fmdp_compile.formats.rddl.declarations import Bindings, Declarations
from fmdp_compile.formats.rddl.grounding import Grounder
from fmdp_compile.formats.rddl.step import Step
from fmdp_compile.formats.rddl.syntax import Expression

__all__ = ["Term", "additive_terms", "conjuncts", "term_count"]

Term = tuple[float, Expression, Bindings]
"""A coefficient, times an expression under some bindings."""


def term_count(problem: Declarations, expression: Expression) -> int:
    """An upper bound on the terms that one grounding of an expression visits."""
    total = 0
    stack = [(expression, 1)]
    while stack:
        part, copies = stack.pop()
        total += copies
        copies *= problem.count([kind for _, kind in part.variables], part.line)
        stack += [(inner, copies) for inner in part.parts]
    return total


def additive_terms(step: Step, whole: Term, site: str) -> Iterator[Term]:
    """The terms that sum to `whole`, with their constant factors taken out."""
    problem = step.problem
    # Each is opened once only, so that a cycle reaches the grounder's check.
    unopened = {name for name in problem.cpfs if name[-1] != "'" and _is_sure(problem, name)}
    grounder = Grounder(step, site, whole[1].line)

    def constant(expression: Expression, bound: Bindings) -> float | None:
        value = grounder.ground(expression, bound).value if problem.is_static(expression) else None
        return value if isinstance(value, int | float) else None

    def split(weight: float, expression: Expression, bound: Bindings) -> list[Term] | None:
        match expression.tag, expression.parts:
            case "+", parts:
                return [(weight, part, bound) for part in parts]
            case "-", (part,):
                return [(-weight, part, bound)]
            case "sum" | "avg" as tag, (body,):
                inner = list(problem.bindings(expression, bound))
                return [(weight / len(inner) if tag == "avg" else weight, body, b) for b in inner]
            case "*", parts:
                for k, part in enumerate(parts):
                    value = constant(part, bound)
                    if value is not None:
                        return [(weight * value, _rest(expression, k), bound)]
            case "/", parts if value := constant(parts[-1], bound):
                return [(weight / value, _rest(expression, len(parts) - 1), bound)]
            case "if", (test, then, otherwise) if (value := constant(test, bound)) is not None:
                return [(weight, then if value else otherwise, bound)]
            case "name", () if expression.name in unopened:
                unopened.remove(expression.name)
                return [(weight, problem.cpfs[expression.name].expression, {})]
        return None

    stack = [whole]
    while stack:
        term = stack.pop()
        parts = split(*term)
        if parts is None:
            yield term
        else:
            stack += [part for part in reversed(parts) if part[0]]


def _is_sure(problem: Declarations, name: str) -> bool:
    """Whether an interm-fluent draws nothing itself, so that writing it out again is harmless."""
    return all(
        part.tag not in ("draw", "cases", "Discrete", "UnnormDiscrete")
        or part.name in ("KronDelta", "DiracDelta")
        for part in problem.cpfs[name].expression.walk()
    )


def _rest(chain: Expression, without: int) -> Expression:
    parts = chain.parts[:without] + chain.parts[without + 1 :]
    return parts[0] if len(parts) == 1 else Expression(chain.tag, chain.line, parts)


def conjuncts(problem: Declarations, *sections: str) -> Iterator[tuple[Expression, Bindings]]:
    """The conditions that must all hold for those of some sections to hold."""
    stack: list[tuple[Expression, Bindings]]
    stack = [(condition, {}) for condition in reversed(problem.conditions(*sections))]
    while stack:
        expression, bound = stack.pop()
        if expression.tag == "^":
            stack += [(part, bound) for part in reversed(expression.parts)]
        elif expression.tag == "forall":
            stack += [(expression.parts[0], inner) for inner in problem.bindings(expression, bound)]
        else:
            yield expression, bound
