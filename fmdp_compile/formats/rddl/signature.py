"""The signature of an RDDL problem: its declarations, facts and conditions on actions."""

import math

from fmdp_compile.formats.rddl.conditions import CONSTRAINTS, PRECONDITIONS
from fmdp_compile.formats.rddl.declarations import Declarations
from fmdp_compile.formats.rddl.syntax import Expression
from fmdp_compile.formats.rendering import number
from fmdp_compile.model.factors import label_of
from fmdp_compile.model.signature import Schema, Signature

__all__ = ["KINDS", "signature_of"]

KINDS = {"non-fluent": "fact", "state-fluent": "state", "action-fluent": "action"}


def signature_of(problem: Declarations) -> Signature:
    """All that the problem says, but for its dynamics, its reward and its invariants."""
    schemas = [
        Schema(each.name, each.types, KINDS[each.kind], each.range, each.default)
        for each in problem.pvariables.values()
        if each.kind in KINDS
    ]
    facts: dict[str, dict[tuple[str, ...], object]] = {}
    for fluent, value in problem.given.items():
        if problem.pvariables[fluent.name].kind == "non-fluent" and value not in (
            math.inf,
            -math.inf,
        ):
            facts.setdefault(fluent.name, {})[fluent.arguments] = value
    told = {
        section: [_text(each) for each in problem.conditions(section) if _is_told(problem, each)]
        for section in (PRECONDITIONS, CONSTRAINTS)
    }
    types, most = problem.domain.types, problem.instance.most_changes
    return Signature(
        problem.domain.name,
        problem.objects,
        schemas,
        facts,
        enums=[name for name, (parent, _, _) in types.items() if parent is None],
        supertypes={n: parent for n, (parent, _, _) in types.items() if parent in types},
        constraints={section: texts for section, texts in told.items() if texts},
        most_actions=None if most == math.inf else int(most),
        instance=problem.instance.name,
    )


def _is_told(problem: Declarations, condition: Expression) -> bool:
    """Whether a condition is on the actions. One on the state alone would tell of the dynamics."""
    names = {part.name for part in condition.walk() if part.tag == "name"}
    kinds = {problem.pvariables[name].kind for name in names & problem.pvariables.keys()}
    return "action-fluent" in kinds and kinds <= KINDS.keys()


def _text(expression: Expression) -> str:
    """RDDL for an expression that draws nothing."""
    tag, name = expression.tag, expression.name
    parts = [_operand(part) for part in expression.parts]
    if expression.variables:
        variables = ", ".join(f"{variable} : {kind}" for variable, kind in expression.variables)
        return f"{tag}_{{{variables}}} [{_text(expression.parts[0])}]"
    match tag, parts:
        case "value", _:
            return number(name) if isinstance(name, float) else label_of(name)
        case "name" | "draw", _:
            return f"{name}({', '.join(parts)})" if parts else name
        case "call", _:
            return f"{name}[{', '.join(parts)}]"
        case "if", (test, then, otherwise):
            return f"if ({test}) then {then} else {otherwise}"
        case "switch", (selector, *rest):
            cases = [f"case {a} : {b}" for a, b in zip(rest[::2], rest[1::2], strict=False)]
            cases += [f"default : {rest[-1]}"] * (len(rest) % 2)
            return f"switch ({selector}) {{ {', '.join(cases)} }}"
        case _, (only,):
            return f"{tag}{only}"
    return f" {tag} ".join(parts)


def _operand(expression: Expression) -> str:
    plain = expression.tag in ("value", "name", "call")
    return _text(expression) if plain else f"({_text(expression)})"
