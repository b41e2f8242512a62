"""RDDL text → its blocks.

The published parsers each refuse spellings that another accepts, and keep no lines. This one
reads the union, and reserves no word that a fluent could be named by.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from fmdp_compile.core.limits import Limits
from fmdp_compile.formats.rddl.expressions import parse_expression
from fmdp_compile.formats.rddl.source import Source
from fmdp_compile.formats.rddl.syntax import Assignment, Block, Cpf, Fluent, PVariable
from fmdp_compile.formats.rddl.tokens import Tokens

__all__ = ["Source", "parse"]

_CONDITIONS = [
    "action-preconditions",
    "state-action-constraints",
    "state-invariants",
    "termination",
]
_DOMAIN = ["requirements", "types", "objects", "pvariables", "cpfs", "cdfs", "reward", *_CONDITIONS]
_FACTS = ["domain", "objects", "non-fluents"]
_INSTANCE = ["domain", "non-fluents", "objects", "init-state", "max-nondef-actions", "horizon"]
_SECTIONS = {"domain": _DOMAIN, "non-fluents": _FACTS, "instance": [*_INSTANCE, "discount"]}
_KINDS = ("non", "state", "action", "interm", "derived", "observ", "param")


def parse(source: Source, limits: Limits) -> list[Block]:
    """Every block of the files, in their order."""
    tokens = Tokens(source, limits)
    blocks = []
    while tokens.next:
        if tokens.next not in _SECTIONS:
            tokens.unexpected("a domain, non-fluents or instance block")
        line = tokens.line
        block = Block(tokens.take(), tokens.word(), line)
        blocks.append(block)
        tokens.expect("{")
        while not tokens.accept("}"):
            _Sections(tokens, block).read_one()
        tokens.accept(";")
    return blocks


class _Sections:
    """Reads the sections of a block into it."""

    def __init__(self, tokens: Tokens, block: Block) -> None:
        self._tokens = tokens
        self._block = block
        self._line = tokens.line

    def read_one(self) -> None:
        tokens, block = self._tokens, self._block
        if tokens.next not in _SECTIONS[block.kind]:
            tokens.unexpected(f"a section of the {block.kind} block")
        entries: dict[str, Callable[[], None]] = {
            "types": self._type,
            "objects": self._objects,
            "pvariables": self._pvariable,
            "cpfs": self._cpf,
            "cdfs": self._cpf,
            "non-fluents": partial(self._assignment, block.constants),
            "init-state": partial(self._assignment, block.initial),
            **{name: partial(self._condition, name) for name in _CONDITIONS},
        }
        section = tokens.take()
        if section == "requirements":
            tokens.accept("=")
            tokens.expect("{")
            tokens.listed(tokens.word, "}")
        elif section in entries and not (section == "non-fluents" and tokens.next == "="):
            tokens.expect("{")
            while not tokens.accept("}"):
                self._line = tokens.line
                entries[section]()
                tokens.expect(";")
        else:
            tokens.expect("=")
            self._setting(section)
        tokens.accept(";")

    def _setting(self, name: str) -> None:
        tokens, block = self._tokens, self._block
        if name == "reward":
            if block.reward:
                tokens.source.fail(self._line, "the reward is defined twice")
            block.reward = parse_expression(tokens)
        elif name in ("domain", "non-fluents"):
            block.links[name] = (tokens.word(), self._line)
        elif name == "horizon" and tokens.accept("terminate-when"):
            self._condition("termination")
        elif (number := tokens.number()) is None:
            tokens.unexpected("a number")
        elif name == "discount":
            if not 0 < number <= 1:
                tokens.source.fail(self._line, "the discount lies above 0 and at most at 1")
            block.discount = float(number)
        elif number != math.inf and not isinstance(number, int):
            tokens.source.fail(self._line, f"{name} is a whole number, or pos-inf")
        elif name == "horizon":
            block.horizon = int(number) if 0 < number < math.inf else None
        else:
            block.most_changes = number

    def _condition(self, section: str) -> None:
        self._block.lists.setdefault(section, []).append(parse_expression(self._tokens))

    def _object(self) -> str:
        """Objects and enum literals both go by their bare names."""
        tokens = self._tokens
        return tokens.take()[1:] if tokens.next[:1] in ("@", "$") else tokens.word()

    def _arguments(self, item: Callable[[], str]) -> tuple[str, ...]:
        return tuple(self._tokens.listed(item, ")")) if self._tokens.accept("(") else ()

    def _value(self) -> Any:
        tokens = self._tokens
        if tokens.next in ("true", "false"):
            return tokens.take() == "true"
        sign = -1 if tokens.accept("-") else 1
        number = tokens.number()
        if number is not None:
            return sign * number
        return self._object() if sign > 0 else tokens.unexpected("a number")

    def _new(self, table: dict[str, Any]) -> str:
        name = self._tokens.word()
        if name in table:
            self._tokens.source.fail(self._line, f"{name} is defined twice")
        return name

    def _type(self) -> None:
        tokens = self._tokens
        name = self._new(self._block.types)
        tokens.expect(":")
        if tokens.accept("{"):
            self._block.types[name] = (None, tokens.listed(self._object, "}"), self._line)
        else:
            self._block.types[name] = (tokens.word(), [], self._line)

    def _objects(self) -> None:
        name = self._tokens.word()
        self._tokens.expect(":", "{")
        self._block.objects.append((name, self._tokens.listed(self._object, "}"), self._line))

    def _pvariable(self) -> None:
        tokens = self._tokens
        name = self._new(self._block.pvariables)
        types = self._arguments(tokens.word)
        tokens.expect(":", "{")
        if tokens.next not in [f"{kind}-fluent" for kind in _KINDS]:
            tokens.unexpected("a kind of fluent")
        kind = tokens.take()
        tokens.expect(",")
        values = tokens.word()
        given = {}
        while tokens.accept(","):
            key = tokens.take() if tokens.next in ("default", "level") else None
            tokens.expect("=" if key else "default")
            given[key] = self._value()
        tokens.expect("}")
        pvariable = PVariable(name, types, kind, values, given.get("default"), self._line)
        self._block.pvariables[name] = pvariable

    def _cpf(self) -> None:
        tokens = self._tokens
        name = self._new(self._block.cpfs)
        variables = self._arguments(
            lambda: tokens.take() if tokens.next[:1] == "?" else tokens.unexpected("a variable")
        )
        tokens.expect("=")
        self._block.cpfs[name] = Cpf(variables, parse_expression(tokens), self._line)

    def _assignment(self, entries: list[Assignment]) -> None:
        tokens = self._tokens
        negated = tokens.accept("~")
        fluent = Fluent(tokens.word(), self._arguments(self._object))
        value = self._value() if not negated and tokens.accept("=") else not negated
        entries.append(Assignment(fluent, value, self._line))
