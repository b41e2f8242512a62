"""The signature of an RDDL problem: its declarations, facts and conditions on actions."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count

from fmdp_compile.core.model.signature import Schema, Signature
from fmdp_compile.formats.rddl.conditions import CONSTRAINTS, PRECONDITIONS
from fmdp_compile.formats.rddl.declarations import Declarations
from fmdp_compile.formats.rddl.printing import RDDL, bracketed
from fmdp_compile.formats.rddl.syntax import Block, Expression

__all__ = ["FILLER_FACT", "FILLER_TYPE", "KINDS", "signature_of", "told_conditions"]

KINDS = {"non-fluent": "fact", "state-fluent": "state", "action-fluent": "action"}
FILLER_TYPE = "fmdp-unit"
FILLER_FACT = "FMDP-FILLER"
"""rddlsim insists on one object and one value, so our files declare these where a problem has none.
They are no part of its signature."""


def signature_of(problem: Declarations) -> Signature:
    """All that the problem says, but for its dynamics, its reward and its invariants."""
    schemas = [
        Schema(
            pvariable.name,
            pvariable.types,
            KINDS[pvariable.kind],
            pvariable.range,
            pvariable.default,
        )
        for pvariable in problem.pvariables.values()
        if pvariable.kind in KINDS and pvariable.name != FILLER_FACT
    ]
    facts: dict[str, dict[tuple[str, ...], object]] = {}
    for fluent, value in problem.given.items():
        if problem.pvariables[fluent.name].kind == "non-fluent" and fluent.name != FILLER_FACT:
            facts.setdefault(fluent.name, {})[fluent.arguments] = value
    told = {
        section: told_conditions(problem.domain, problem.conditions(section))
        for section in (PRECONDITIONS, CONSTRAINTS)
    }
    types = {name: entry for name, entry in problem.domain.types.items() if name != FILLER_TYPE}
    most = problem.instance.most_changes
    return Signature(
        problem.domain.name,
        {name: members for name, members in problem.objects.items() if name != FILLER_TYPE},
        schemas,
        facts,
        enums=[name for name, (parent, _, _) in types.items() if parent is None],
        supertypes={n: parent for n, (parent, _, _) in types.items() if parent in types},
        constraints={section: texts for section, texts in told.items() if texts},
        most_actions=None if most == math.inf else int(most),
        instance=problem.instance.name,
    )


def told_conditions(domain: Block, conditions: list[Expression]) -> list[str]:
    """The text of those conditions that are on the actions; one on the state alone would tell of
    the dynamics. Derived and intermediate fluents are written out, as no signature has them."""
    actions = {name for name, entry in domain.pvariables.items() if entry.kind == "action-fluent"}
    texts = []
    for condition in conditions:
        whole = _written_out(condition, domain, None, (f"?inner{k}" for k in count(1)))
        if any(part.tag == "name" and part.name in actions for part in whole.walk()):
            texts.append(RDDL.text(bracketed(whole)))
    return texts


def _written_out(
    expression: Expression,
    domain: Block,
    arguments: Mapping[str, Expression] | None,
    fresh: Iterator[str],
) -> Expression:
    """An expression with definitions in place of their fluents. Within a definition, variables
    stand for its `arguments`, and its own take `fresh` names, so that they capture none."""
    if expression.tag == "name" and arguments and expression.name in arguments:
        return arguments[expression.name]
    variables = expression.variables
    if arguments is not None:
        names = {variable: next(fresh) for variable, _ in variables}
        variables = tuple((names[variable], kind) for variable, kind in variables)
        renamed = {old: Expression("name", expression.line, name=new) for old, new in names.items()}
        arguments = {**arguments, **renamed}
    parts = tuple(_written_out(part, domain, arguments, fresh) for part in expression.parts)
    if expression.tag == "name" and expression.name in domain.cpfs:
        definition = domain.cpfs[expression.name]
        given = dict(zip(definition.variables, parts, strict=False))
        return _written_out(definition.expression, domain, given, fresh)
    return replace(expression, parts=parts, variables=variables)
