"""What an RDDL problem declares: its objects, fluents and constants."""

import itertools
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NoReturn

from fmdp_compile.core.limits import Limits
from fmdp_compile.formats.rddl.blocks import choose_blocks, objects_of
from fmdp_compile.formats.rddl.parser import parse
from fmdp_compile.formats.rddl.source import Source
from fmdp_compile.formats.rddl.syntax import Assignment, Expression, Fluent, PVariable

__all__ = ["Bindings", "Declarations"]

log = logging.getLogger(__name__)

Bindings = Mapping[str, str]
"""The object of each variable, such as ``?x``."""
_TERMS_A_FLUENT = 100


class Declarations:
    """Checks that a problem is finite and fully observed, and indexes its parts."""

    def __init__(self, source: Source, limits: Limits) -> None:
        chosen = choose_blocks(parse(source, limits), source)
        self.source = source
        self.domain = chosen.domain
        self.instance = chosen.instance
        self.objects = objects_of(chosen, source)
        self._sets = {name: set(members) for name, members in self.objects.items()}
        self.literals = set().union(*self._sets.values())
        self.pvariables = self.domain.pvariables
        self.cpfs = self.domain.cpfs
        self.reward = self.domain.reward or source.fail(self.domain.line, "there is no reward")
        self._warned: set[str] = set()
        self._links: dict[tuple[str, int, str], dict[tuple[str, ...], list[str]]] = {}
        self._static: dict[Expression, bool] = {}
        for pvariable in self.pvariables.values():
            self._check(pvariable)
        for name, cpf in self.cpfs.items():
            if name.rstrip("'") not in self.pvariables:
                source.fail(cpf.line, f"{name} is not declared")
        count = sum(
            self.count(p.types, p.line) for p in self.pvariables.values() if p.kind != "non-fluent"
        )
        what = f"{source.name} grounds to over {{}} terms"
        limits.check("grounding", _TERMS_A_FLUENT * count, what)
        self.given = self._assignments(chosen.constants.constants, "non-fluent")
        self.given |= self._assignments(self.instance.constants, "non-fluent")
        self.given |= self._assignments(self.instance.initial, "state-fluent")

    def conditions(self, *sections: str) -> list[Expression]:
        """The conditions in these sections, such as ``termination``."""
        blocks = (self.domain, self.instance)
        return [
            condition for name in sections for b in blocks for condition in b.lists.get(name, [])
        ]

    def members(self, type_name: str, line: int = 1) -> list[str]:
        """The objects or literals of a type, which `line` asks for."""
        if type_name not in self.objects:
            self.source.fail(line, f"the type {type_name} is not declared")
        return self.objects[type_name]

    def count(self, types: Sequence[str], line: int) -> int:
        """How many tuples of objects have these types."""
        return math.prod(len(self.members(name, line)) for name in types)

    def bindings(self, expression: Expression, outer: Bindings) -> Iterator[Bindings]:
        """`outer`, extended by each assignment to the variables of an aggregation."""
        names = [name for name, _ in expression.variables]
        columns = [self.members(kind, expression.line) for _, kind in expression.variables]
        if len(names) == 1:
            linked = self._linked(expression, outer)
            if linked is not None:
                columns = [linked]
        for row in itertools.product(*columns):
            yield {**outer, **dict(zip(names, row, strict=True))}

    def _linked(self, expression: Expression, outer: Bindings) -> list[str] | None:
        """The only objects that can add to a sum or an ``exists``, if its first test is a relation.
        Trying all objects for each of a thousand would take most of the time to read a network."""
        ((variable, kind),) = expression.variables
        body = expression.parts[0]
        tests = body.parts if body.tag == "^" else [body]
        guard = next(filter(self.is_static, tests), None)
        if expression.tag not in ("sum", "exists") or not guard or guard.tag != "name":
            return None
        relation = self.pvariables.get(guard.name)
        arguments = [part.name for part in guard.parts]
        if not relation or relation.default is not False or arguments.count(variable) != 1:
            return None
        place = arguments.index(variable)
        known = tuple(outer.get(name, "") for name in arguments if name != variable)
        example = Fluent(guard.name, (*known[:place], *self.objects[kind][:1], *known[place:]))
        if not all(known) or self.problem(example):
            return None
        key = guard.name, place, kind
        if key not in self._links:
            order = {name: k for k, name in enumerate(self.objects[kind])}
            rows = [
                f.arguments for f, value in self.given.items() if f.name == guard.name and value
            ]
            index = self._links.setdefault(key, {})
            for row in sorted(
                (row for row in rows if row[place] in order), key=lambda row: order[row[place]]
            ):
                index.setdefault(row[:place] + row[place + 1 :], []).append(row[place])
        return self._links[key].get(known, [])

    def fluents(self, kind: str) -> Iterator[Fluent]:
        """Every ground fluent of a kind, such as ``state-fluent``."""
        for pvariable in self.pvariables.values():
            if pvariable.kind == kind:
                for row in itertools.product(*map(self.members, pvariable.types)):
                    yield Fluent(pvariable.name, row)

    def is_int(self, fluent: Fluent) -> bool:
        return self.pvariables[fluent.name].range == "int"

    def is_static(self, expression: Expression) -> bool:
        """Whether an expression is the same in every step."""
        known = self._static.get(expression)
        if known is None:
            pvariable = expression.tag == "name" and self.pvariables.get(expression.name.strip("'"))
            known = self._static[expression] = (
                expression.tag not in ("draw", "cases", "Discrete", "UnnormDiscrete")
                and (not pvariable or pvariable.kind == "non-fluent")
                and all([self.is_static(part) for part in expression.parts])  # noqa: C419 (depth)
            )
        return known

    def values(self, fluent: Fluent) -> Sequence[Any]:
        """The range of a boolean or enumerated fluent."""
        pvariable = self.pvariables[fluent.name]
        if pvariable.range == "bool":
            return (False, True)
        return self.members(pvariable.range, pvariable.line)

    def value(self, fluent: Fluent) -> Any:
        """A non-fluent's value, a state fluent's initial value, or an action's default."""
        value = self.given.get(fluent, self.pvariables[fluent.name].default)
        if value is None:
            self.fail(fluent.name, f"{fluent} has neither a value nor a default")
        return value

    def problem(self, fluent: Fluent) -> str | None:
        """What is wrong with a fluent's name or arguments, if anything."""
        if fluent.name not in self.pvariables:
            return f"{fluent.name} is not declared"
        types = self.pvariables[fluent.name].types
        if len(types) != len(fluent.arguments) or any(
            argument not in self._sets[name]
            for argument, name in zip(fluent.arguments, types, strict=True)
        ):
            return f"{fluent} does not fit the declaration {fluent.name}({', '.join(types)})"
        return None

    def fail(self, name: str, cause: str) -> NoReturn:
        """Refuse the declaration of `name`."""
        self.source.fail(self.pvariables[name].line, cause)

    def warn(self, line: int, kind: str, message: str) -> None:
        """Warn, once for each `kind` of matter."""
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s: %s", self.source.line(line), message)

    def _check(self, pvariable: PVariable) -> None:
        name, kind = pvariable.name, pvariable.kind
        self.count(pvariable.types, pvariable.line)
        if kind == "observ-fluent":
            self.fail(name, f"{name} is an observation; only fully observed problems are supported")
        if kind in ("state-fluent", "action-fluent") and pvariable.range == "real":
            self.fail(name, f"{name} is a {kind} of type real; only bool, enum and int are finite")
        if kind not in ("non-fluent", "action-fluent"):
            cpf = self.cpfs.get(f"{name}'" if kind == "state-fluent" else name)
            if cpf is None or len(cpf.variables) != len(pvariable.types):
                self.fail(name, f"{name} has no cpf with its parameters")
        if pvariable.default is not None and not self._fits(pvariable, pvariable.default):
            self.fail(name, f"the default of {name} is not of type {pvariable.range}")

    def _fits(self, pvariable: PVariable, value: Any) -> bool:
        if pvariable.range == "int" and pvariable.kind != "non-fluent":
            return not isinstance(value, str) and float(value).is_integer()
        if pvariable.range in ("real", "int"):
            return not isinstance(value, str)
        return value in self.values(Fluent(pvariable.name))

    def _assignments(self, entries: Sequence[Assignment], kind: str) -> dict[Fluent, Any]:
        given: dict[Fluent, Any] = {}
        for fluent, value, line in entries:
            cause = self.problem(fluent)
            if cause:
                self.source.fail(line, cause)
            name, _, own_kind, values, *_ = pvariable = self.pvariables[fluent.name]
            if own_kind != kind:
                self.source.fail(line, f"{name} is not a {kind}")
            if not self._fits(pvariable, value):
                self.source.fail(line, f"{value} is not a value of {name} ({values})")
            if given.get(fluent, value) != value:
                both = f"{given[fluent]} and then {value}"
                self.warn(
                    line, f"twice {name}", f"{fluent} is set twice, to {both}; the last holds"
                )
            given[fluent] = value
        return given
