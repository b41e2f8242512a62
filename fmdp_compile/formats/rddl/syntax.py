"""The syntax tree of RDDL files. Every part knows its line."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

__all__ = ["Assignment", "Block", "Cpf", "Expression", "Fluent", "PVariable"]


@dataclass(frozen=True, slots=True, eq=False)
class Expression:
    """`tag` is an operator, an aggregation over `variables`, or one of these.

    ``value``: the constant `name`. ``name``: a fluent with arguments, a variable or an object.
    ``if``. ``switch``: the selector, then labels and results in turn, then perhaps a default.
    ``call``: a function. ``draw``: a distribution. ``cases``: a ``Discrete``, as labels and
    probabilities in turn; a last label without a probability takes the rest.
    """

    tag: str
    line: int
    parts: tuple[Expression, ...] = ()
    name: Any = None
    variables: tuple[tuple[str, str], ...] = ()

    def walk(self) -> Iterator[Expression]:
        """This expression and all those inside it."""
        stack = [self]
        while stack:
            expression = stack.pop()
            yield expression
            stack += expression.parts


class Fluent(NamedTuple):
    """A fluent with its arguments filled in."""

    name: str
    arguments: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.name}({','.join(self.arguments)})" if self.arguments else self.name

    def primed(self) -> Fluent:
        return Fluent(f"{self.name}'", self.arguments)


class PVariable(NamedTuple):
    name: str
    types: tuple[str, ...]
    kind: str
    range: str
    default: Any
    line: int


class Cpf(NamedTuple):
    variables: tuple[str, ...]
    expression: Expression
    line: int


class Assignment(NamedTuple):
    fluent: Fluent
    value: Any
    line: int


@dataclass
class Block:
    """A ``domain``, ``non-fluents`` or ``instance`` block.

    `lists` holds the sections of conditions, `links` the names of other blocks with the line of
    each, and `types` each type's parent, literals and line.
    """

    kind: str
    name: str
    line: int
    types: dict[str, tuple[str | None, list[str], int]] = field(default_factory=dict)
    objects: list[tuple[str, list[str], int]] = field(default_factory=list)
    pvariables: dict[str, PVariable] = field(default_factory=dict)
    cpfs: dict[str, Cpf] = field(default_factory=dict)
    reward: Expression | None = None
    lists: dict[str, list[Expression]] = field(default_factory=dict)
    links: dict[str, tuple[str, int]] = field(default_factory=dict)
    constants: list[Assignment] = field(default_factory=list)
    initial: list[Assignment] = field(default_factory=list)
    most_changes: float = math.inf
    horizon: int | None = None
    discount: float = 1.0
