"""The predicates of a signature, and the literals and numbers that some variables allow."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from fmdp_compile.core.model.signature import Schema
from fmdp_compile.formats.experience import Experience
from fmdp_compile.heuristics.relational.config import Relational
from fmdp_compile.heuristics.relational.language import ANY, SAME, Literal, Predicate, Reference
from fmdp_compile.heuristics.relational.table import BitTable

__all__ = ["PRESENT", "Lexicon"]

PRESENT = ("state", "action", "fact")
"""The kinds of predicate that are known when an action is taken."""
_LEVELS = 10
"""The most thresholds on one int."""
_MOST_LITERALS = 1_500
"""The next literals of one query that are tried, the shortest first."""


class Lexicon:
    """What can be said of some experiences."""

    def __init__(self, experiences: Sequence[Experience], config: Relational) -> None:
        self.config = config
        self.signature = experiences[-1].signature
        self._data = BitTable(experiences, ())
        schemas = self.signature.schemas
        self._schemas = [schema for schema in schemas if self._is_usable(schema)]
        self.predicates = [
            predicate for schema in self._schemas for predicate in self._predicates(schema)
        ]
        self.predicates += [
            predicate._replace(schema=f"{predicate.schema}'", kind="next")
            for predicate in self.predicates
            if predicate.kind == "state"
        ]
        for kind in self.signature.objects:
            self.predicates += (
                Predicate(SAME, (kind, kind), "fact"),
                Predicate(ANY, (kind,), "fact"),
            )
        self.literals = cache(self._literals)
        self._fits = cache(self._is_subtype)

    def _is_usable(self, schema: Schema) -> bool:
        """No regression can read a real fact that is somewhere infinite."""
        if schema.range != "real":
            return True
        is_finite = bool(np.isfinite(self._data.all_values(schema.name)).all())
        return self.config.numeric_facts and is_finite

    def _is_subtype(self, kind: str | None, of: str) -> bool:
        while kind not in (of, None):
            kind = self.signature.supertypes.get(str(kind))
        return kind == of

    def _predicates(self, schema: Schema) -> Iterator[Predicate]:
        plain = Predicate(schema.name, schema.types, schema.kind)
        if schema.range == "bool":
            yield plain
        elif schema.range in self.signature.objects:
            yield plain._replace(types=(*schema.types, schema.range), relation="==")
        elif schema.range == "real":
            values = self._data.all_values(schema.name)
            if len(values) > 1 and values[0] == 0:
                yield plain._replace(relation=">")
        else:
            levels = self._data.all_values(schema.name)[1:]
            kept = np.linspace(0, len(levels) - 1, min(len(levels), _LEVELS)).round().astype(int)
            yield from (plain._replace(relation=">=", other=int(levels[k])) for k in kept)
            if schema.kind != "fact":
                for other in self.references(schema.types, "int"):
                    if other.schema != schema.name:
                        yield from (plain._replace(relation=r, other=other) for r in (">=", ">"))

    def references(
        self, types: tuple[str, ...], *ranges: str, kinds: Sequence[str] = PRESENT
    ) -> list[Reference]:
        """The fluents and facts in these ranges whose arguments are among some variables."""
        references = []
        for schema in self._schemas:
            if schema.range in ranges and schema.kind in kinds:
                options = [
                    [k for k, kind in enumerate(types) if self._is_subtype(kind, wanted)]
                    for wanted in schema.types
                ]
                distinct = (row for row in itertools.product(*options) if len(set(row)) == len(row))
                references += [Reference(schema.name, row) for row in distinct]
        return references

    def _literals(self, types: tuple[str, ...], room: int, kinds: tuple[str, ...]) -> list[Literal]:
        """The literals over variables of these types, and up to `room` new ones."""
        literals = []
        for predicate in self.predicates:
            if predicate.kind in kinds:
                for arguments in self._arguments(predicate, types, room):
                    literal = Literal(predicate, arguments)
                    # Two variables that are the same object are one variable.
                    literals += [literal] * (
                        predicate.schema != SAME or len(literal.variables) == 1
                    )
                    if max(literal.variables, default=-1) < len(types):
                        literals.append(literal._replace(negated=True))
        return sorted(literals, key=lambda literal: literal.cost(len(types)))[:_MOST_LITERALS]

    def _arguments(
        self, predicate: Predicate, types: tuple[str, ...], room: int
    ) -> Iterator[tuple[int | str, ...]]:
        if predicate.schema == ANY:
            if room > 0:
                yield (len(types),)
            return
        same = predicate.schema == SAME
        options = []
        for wanted in predicate.types:
            fitting: list[int | str | None]
            fitting = [k for k, kind in enumerate(types) if self._fits(kind, wanted)]
            fitting += self.signature.objects[wanted] if wanted in self.signature.enums else ()
            options.append(fitting + [None] * (room > 0 and not same))
        for row in itertools.islice(itertools.product(*options), 10 * _MOST_LITERALS):
            old = [argument for argument in row if isinstance(argument, int)]
            if same and not (isinstance(row[0], int) and old == sorted(old)):
                continue
            if len(set(old)) == len(old) and row.count(None) <= room:
                new = itertools.count(len(types))
                yield tuple(next(new) if argument is None else argument for argument in row)
