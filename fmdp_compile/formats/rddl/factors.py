"""Which ground fluents make up which factor."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from fmdp_compile.core.model.factors import MAX_SIZE, Factor, label_of
from fmdp_compile.core.storage.json_data import check_version
from fmdp_compile.formats.legend import Legend
from fmdp_compile.formats.rddl.coding import MARKER, NAMED, FluentCoding, Kind
from fmdp_compile.formats.rddl.declarations import Declarations
from fmdp_compile.formats.rddl.step import Spelling
from fmdp_compile.formats.rddl.syntax import Fluent

__all__ = ["Group", "Ranges", "groups_of", "spelling_of"]

Ranges = Mapping[Fluent, Sequence[int]]
"""The values of each ``int`` fluent, in rising order."""


@dataclass(frozen=True)
class Group:
    """A factor, and for each of its fluents what that is at each of the factor's values.

    `costs` are those of a folded action: how many fluents each value changes.
    """

    factor: Factor
    columns: Mapping[Fluent, Callable[[], Sequence[Any]]]
    part: str
    coins: bool = False
    costs: Sequence[int] = ()

    @cached_property
    def fluents(self) -> list[Fluent]:
        return list(self.columns)

    @cached_property
    def rows(self) -> list[tuple[Any, ...]]:
        return list(zip(*(column() for column in self.columns.values()), strict=True))


def spelling_of(groups: Sequence[Group]) -> Spelling:
    """How each fluent reads off its factor."""
    return {f: (group.factor, column) for group in groups for f, column in group.columns.items()}


def groups_of(
    problem: Declarations, part: str, ranges: Ranges, legend: Legend | None = None
) -> list[Group]:
    """The ``state`` or ``action`` factors: one a fluent, but for the bits that a legend names."""
    fluents = list(problem.fluents(f"{part}-fluent"))
    legend = legend if MARKER in problem.pvariables else None
    if legend:
        place = problem.source.line(problem.pvariables[MARKER].line)
        check_version(place, "RDDL", problem.value(Fluent(MARKER)), NAMED)
    groups = []
    taken = set()
    present = set(fluents)
    for fluent in fluents:
        if fluent in taken:
            continue
        coding = _coding(problem, fluent, present) if legend else None
        rows: list[tuple[Any, ...]]
        if coding:
            members = [Fluent(name) for name in coding.fluents]
            rows = [tuple(coding.encode(value).values()) for value in range(coding.size)]
            factor = Factor.numbered(coding.identifier, coding.size)
        else:
            values = ranges[fluent] if fluent in ranges else problem.values(fluent)
            if not 1 <= len(values) <= MAX_SIZE:
                problem.fail(
                    fluent.name, f"{fluent} has {len(values):,} values; it needs 1 to {MAX_SIZE:,}"
                )
            members = [fluent]
            rows = [(value,) for value in values]
            factor = Factor(str(fluent), tuple(map(label_of, values)))
        own_part = part
        if legend:
            entry = legend.describe(factor.name, factor.size)
            if entry:
                factor, own_part, _ = entry
        columns = {
            member: partial(tuple, column)
            for member, column in zip(members, zip(*rows, strict=True), strict=True)
        }
        groups.append(Group(factor, columns, own_part, bool(coding and coding.kind is Kind.COINS)))
        taken.update(members)
    return groups


def _coding(problem: Declarations, fluent: Fluent, present: set[Fluent]) -> FluentCoding | None:
    name, _, suffix = fluent.name.partition("-")
    kind = {"bit0": Kind.BITS, "is1": Kind.COINS}.get(suffix.partition("-")[0])
    if kind is None or f"{name}-size" not in problem.pvariables:
        return None
    size = problem.value(Fluent(f"{name}-size"))
    if not isinstance(size, int) or not 1 <= size <= MAX_SIZE:
        problem.fail(f"{name}-size", f"{size} is not the size of a factor")
    coding = FluentCoding.boolean(name, size, kind)
    if kind is Kind.COINS:
        whole = {
            "-".join(f.name.split("-")[:2]): f.name for f in present if f.name.startswith(name)
        }
        coding = coding._replace(
            fluents=tuple(whole.get(fluent, fluent) for fluent in coding.fluents)
        )
    if not coding.fluents or not present.issuperset(map(Fluent, coding.fluents)):
        problem.fail(f"{name}-size", f"the fluents of {name} do not spell {size} values")
    return coding
