"""How a factor is spelled as RDDL fluents."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from itertools import zip_longest
from typing import NamedTuple

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.trees import is_random
from fmdp_compile.formats.names import Identifiers, factor_identifiers, identifier
from fmdp_compile.formats.rddl.formulas import bit_formula, coin_formula, joined

__all__ = ["MARKER", "NAMED", "FluentCoding", "Kind", "codings"]

MARKER = "FMDP-FORMAT"
"""The non-fluent which says that ``x-size``, ``x-bit0`` and ``x-is1`` follow this module."""
NAMED = 2
"""Its value in a file where a value's name may follow, as in ``x-is1-wet``. Otherwise it is 1."""

_BOOLEAN_LABELS = (("0", "1"), ("false", "true"))


class Kind(StrEnum):
    """BITS: the value in binary. COINS: the value is the first true coin, or 0 if none is.

    Independent coins with conditional probabilities draw any distribution exactly, in one step.
    As action fluents under ``max-nondef-actions = 1``, they are the usual one-hot actions.
    """

    BOOL = "bool"
    BITS = "bit"
    COINS = "is"
    ENUM = "enum"


class FluentCoding(NamedTuple):
    """The fluents of one factor. A `free` factor is an action: its unused codes stand for 0."""

    identifier: str
    size: int
    kind: Kind
    fluents: tuple[str, ...]
    free: bool = False
    type_name: str = "bool"
    literals: tuple[str, ...] = ()

    @classmethod
    def boolean(
        cls, identifier: str, size: int, kind: Kind, *, free: bool = False
    ) -> "FluentCoding":
        """A coding in boolean fluents."""
        if kind is Kind.BOOL:
            return cls(identifier, size, kind, (identifier,), free)
        places = range(max(1, (size - 1).bit_length())) if kind is Kind.BITS else range(1, size)
        return cls(identifier, size, kind, tuple([f"{identifier}-{kind}{p}" for p in places]), free)

    def named(self, labels: Sequence[str]) -> "FluentCoding":
        """Coins with the names of their values, where those are words."""
        if self.kind is not Kind.COINS:
            return self
        words = [f"-{identifier(text)}" * any(map(str.isalpha, text)) for text in labels[1:]]
        fluents = zip_longest(self.fluents, words, fillvalue="")
        return self._replace(fluents=tuple(map("".join, fluents)))

    def fluent_value(self, position: int, value: int) -> bool | str:
        """What one fluent is, when the factor has this value."""
        if self.kind is Kind.ENUM:
            return self.literals[value]
        return value == position + 1 if self.kind is Kind.COINS else bool(value >> position & 1)

    def encode(self, value: int) -> dict[str, bool | str]:
        """Every fluent, when the factor has this value."""
        return {fluent: self.fluent_value(p, value) for p, fluent in enumerate(self.fluents)}

    def decode(self, fluents: Mapping[str, bool]) -> int | None:
        """The value that boolean fluents spell, or None if it is not the plain code of one."""
        true = [p for p, fluent in enumerate(self.fluents) if fluents.get(fluent)]
        if self.kind is Kind.COINS:
            return None if len(true) > 1 else true[0] + 1 if true else 0
        value = sum(1 << position for position in true)
        return value if value < self.size else None

    def test(self, yes: Sequence[int], no: Sequence[int]) -> str:
        """A short formula that holds for the values `yes` and fails for `no`; others are free."""
        if not (yes and no):
            return "true" if yes else "false"
        if self.kind is Kind.ENUM:
            if len(yes) <= len(no):
                return joined(" | ", (f"{self.identifier} == {self.literals[v]}" for v in yes))
            return joined(" ^ ", (f"{self.identifier} ~= {self.literals[v]}" for v in no))
        if self.kind is Kind.COINS and self.free:  # at most one action fluent is true
            if 0 in yes or (0 not in no and len(no) < len(yes)):
                return joined(" ^ ", (f"~{self.fluents[v - 1]}" for v in no))
            return joined(" | ", (self.fluents[v - 1] for v in yes))
        if self.kind is Kind.COINS:
            return coin_formula(tuple(yes), tuple(no)).format(*self.fluents)
        if self.free:
            unused = range(self.size, 1 << len(self.fluents))
            yes = [*yes, *unused] if 0 in yes else yes
            no = [*no, *unused] if 0 in no else no
        return bit_formula(yes, no).format(*self.fluents)

    def range_check(self) -> str | None:
        """A formula that rules out unused codes, if there are any."""
        if self.kind is not Kind.BITS or self.size == 1 << len(self.fluents):
            return None
        unused = range(self.size, 1 << len(self.fluents))
        return bit_formula(range(self.size), unused).format(*self.fluents)


def codings(dbn: DBN, dialect: str = "boolean") -> dict[str, FluentCoding]:
    """The coding of each factor of `dbn`, by its name."""
    identifiers = factor_identifiers(dbn)
    result = {}
    types: dict[tuple[str, ...], tuple[str, tuple[str, ...]]] = {}
    for factor in dbn.inputs:
        name = identifiers[factor.name]
        free = factor.name not in dbn.transitions
        if dialect == "enum" and factor.values not in _BOOLEAN_LABELS:
            if factor.values not in types:
                # A literal may belong to one type only, so each carries its type's number.
                prefix = f"t{len(types)}"
                pool = Identifiers()
                literals = tuple(f"@{pool.new(f'{prefix}_{label}')}" for label in factor.values)
                types[factor.values] = (f"{prefix}-type", literals)
            coding = FluentCoding(
                name, factor.size, Kind.ENUM, (name,), free, *types[factor.values]
            )
        else:
            kind = Kind.BOOL if factor.size == 2 else Kind.BITS
            if factor.size > 2 and (
                len(dbn.actions) == 1 if free else is_random(dbn.transitions[factor.name])
            ):
                kind = Kind.COINS
            coding = FluentCoding.boolean(name, factor.size, kind, free=free)
            coding = coding.named(dbn.annotations.meanings.get(factor.name, factor.values))
        result[factor.name] = coding
    return result
