"""A policy's rules as SQL.

Databases differ in how they compare text with numbers, and some never refuse. So each column is
first checked, then read as a number or as text, by the means of one dialect.
"""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.factors import Factor, label_of
from fmdp_compile.core.model.recipe import Derived, Recipe
from fmdp_compile.fitting.export.cases import ActionColumn, Condition, written
from fmdp_compile.fitting.export.sql_times import TimeOrder, can_order, time_order

__all__ = ["DIALECTS", "SqlWriter"]

log = logging.getLogger(__name__)

_NUMERAL = "'^[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?$'"
_PRINTED = "CAST(CAST({0} AS TEXT) AS DOUBLE PRECISION)"
"""A number as it prints. A four-byte 0.2 is then 0.2, but SQLite prints only 15 digits."""


class _Dialect(NamedTuple):
    """How names are quoted; and with ``{0}`` for a column, its text, its number, the test
    that it holds one, and the instant that it stands for if it is a time with a zone."""

    quote: str
    text: str
    number: str
    is_number: str
    instant: str = "CAST({0} AS TIMESTAMPTZ)"


DIALECTS = {
    # MySQL would take a name in double quotes for text. It refuses the cast to TEXT, as it should.
    "standard": _Dialect(
        '"',
        "CAST({0} AS TEXT)",
        "CAST({0} AS DOUBLE PRECISION)",
        "LOWER(CAST({0} AS TEXT)) <> 'nan' AND {0} = CAST({0} AS DOUBLE PRECISION)",
    ),
    "sqlite": _Dialect(
        "`", "({0} || '')", "CAST({0} AS REAL)", "{0} = CAST({0} AS REAL)", "JULIANDAY({0})"
    ),
    "duckdb": _Dialect(
        '"',
        "CAST({0} AS TEXT)",
        "TRY_CAST(CAST({0} AS TEXT) AS DOUBLE)",
        "NOT isnan(TRY_CAST(CAST({0} AS TEXT) AS DOUBLE))",
    ),
    "postgresql": _Dialect('"', "CAST({0} AS TEXT)", _PRINTED, "CAST({0} AS TEXT) ~ " + _NUMERAL),
    "mysql": _Dialect(
        "`",
        "CAST(CONVERT({0} USING utf8mb4) AS BINARY)",
        "(CAST({0} AS CHAR) + 0e0)",
        "CAST({0} AS CHAR) REGEXP " + _NUMERAL,
        "COALESCE(CONVERT_TZ(LEFT({0}, 19), RIGHT({0}, 6), '+00:00'), LEFT({0}, 19))",
    ),
}


def _is_number(factor: Factor) -> bool:
    values = map(factor.value, range(factor.size))
    return bool(factor.edges) or all(
        isinstance(value, float) or (type(value) is int and abs(value) < 2**53) for value in values
    )


def _is_single(number: float) -> bool:
    """Whether four bytes hold a number exactly."""
    return abs(number) < 1e38 and float(np.float32(number)) == number


class SqlWriter:
    """`factors` are those that the rules read. Some may stand in `columns` of other names."""

    def __init__(
        self, factors: Sequence[Factor], dialect: str, recipe: Recipe, columns: Mapping[str, str]
    ) -> None:
        if recipe.lags and not can_order(recipe):
            log.warning(
                "SQL cannot order the rows by %s, so the table must hold %s",
                recipe.time_format if recipe.time else "time, as the log had no --time",
                listing(lag.name for lag in recipe.lags),
            )
            recipe = recipe._replace(derived=tuple(e for e in recipe.derived if not e.lag))
        weekdays = [derived for derived in recipe.derived if derived.weekday_of]
        if weekdays:
            note = "databases differ in their weekdays, so the table must hold %s, as Mon to Sun"
            log.warning(note, weekdays[0].name)
            recipe = recipe._replace(derived=tuple(e for e in recipe.derived if not e.weekday_of))
        self._columns = columns
        self.recipe = recipe
        self._derived = {derived.name: derived for derived in recipe.derived}
        self._factors = {factor.name: factor for factor in factors}
        self._kind = dialect
        self._dialect = DIALECTS[dialect]
        self._numeric = {factor.name for factor in factors if _is_number(factor)}
        self._printed = {
            factor.name
            for factor in factors
            if dialect == "standard" and factor.name in self._numeric and not factor.edges
            if not all(map(_is_single, map(float, factor.values)))
        }

    def select_list(self, columns: Sequence[ActionColumn]) -> Iterator[str]:
        """The lines of a ``CASE`` for each action column."""
        for column in columns:
            yield f"{self.case(column)} AS {self.name(column.name)}" + (
                "," if (column is not columns[-1]) else ""
            )

    def case(self, column: ActionColumn, checked: Collection[str] | None = None) -> str:
        """It first checks some factors, by default all."""
        checks = [
            self.check(f) for n, f in self._factors.items() if checked is None or n in checked
        ]
        given = [column.otherwise, column.unknown, *(value for _, value in column.rules)]
        # One CASE has one type.
        kinds = {float if type(value) is int else type(value) for value in given} - {type(None)}
        rest, unknown, *values = (
            self.literal(label_of(value) if len(kinds) > 1 and value is not None else value)
            for value in given
        )
        lines = [f"WHEN ({check}) IS NOT TRUE THEN {unknown}" for check in checks]
        for (when, _), value in zip(column.rules, values, strict=True):
            lines.append(f"WHEN {' AND '.join(map(self.test, when)) or '1 = 1'} THEN {value}")
        if not lines and checked is not None:
            return rest
        return (
            "\n  ".join(
                ["CASE", *(lines or [f"WHEN (1 = 1) IS NOT TRUE THEN {unknown}"]), f"ELSE {rest}"]
            )
            + "\nEND"
        )

    def name(self, text: str) -> str:
        mark = self._dialect.quote
        return mark + text.replace(mark, 2 * mark) + mark

    def number(self, column: str) -> str:
        return self._dialect.number.format(self.name(column))

    def as_text(self, expression: str) -> str:
        return f"CAST({expression} AS {'CHAR' if self._kind == 'mysql' else 'TEXT'})"

    def cell(self, name: str) -> str:
        """The column from which a factor's value comes."""
        derived = self._derived.get(name)
        return self.name(derived.column if derived else self._columns.get(name, name))

    def _lagged(self, name: str, value: str, at_first: str) -> str:
        """A `value` of the row from which a factor comes. All the work is done within ``LAG``,
        since MariaDB keeps a column for each use of that."""
        derived = self._derived.get(name)
        if not (derived and derived.lag):
            return value
        window = f"{self._trial} ORDER BY {self._order.keys}"
        return f"COALESCE(LAG({value}, {derived.lag}) OVER ({window}), {at_first})"

    def key(self, column: str) -> str:
        """A column of names, for grouping rows. MySQL's text is blind to case."""
        name = self.name(column)
        return self._dialect.text.format(name) if self._kind == "mysql" else name

    @property
    def _trial(self) -> str:
        return f"PARTITION BY {self.key(self.recipe.episode)}" if self.recipe.episode else ""

    @cached_property
    def _order(self) -> TimeOrder:
        column = self.name(str(self.recipe.time))
        return time_order(
            self.recipe,
            column,
            text=self.as_text(column),
            number=self._dialect.number.format(column),
            instant=self._dialect.instant.format(column),
            join=self._joined,
        )

    def _joined(self, texts: Sequence[str]) -> str:
        return f"CONCAT({', '.join(texts)})" if self._kind == "mysql" else " || ".join(texts)

    def _is_missing(self, derived: Derived) -> str:
        """The test of `Derived.of`."""
        text = f"LOWER(TRIM({self.as_text(self.cell(derived.name))}))"
        return f"COALESCE({text}, '') {self._among(derived.blanks)}"

    def _text_here(self, name: str) -> str:
        """A factor's value in its own row, as text."""
        text = self._dialect.text.format(self.cell(name))
        derived = self._derived.get(name)
        if derived is None:
            return text
        otherwise = "'false'" if derived.flag else text
        missing = self._is_missing(derived)
        return f"CASE WHEN {missing} THEN {self._text_if_missing(name)} ELSE {otherwise} END"

    def _text_if_missing(self, name: str) -> str:
        derived = self._derived.get(name)
        return self.literal(derived and label_of(derived.of(None)))

    def _text(self, name: str) -> str:
        return self._lagged(name, self._text_here(name), self._text_if_missing(name))

    def literal(self, value: Any) -> str:
        if isinstance(value, bool) or value is None:
            return {True: "TRUE", False: "FALSE", None: "NULL"}[value]
        if not isinstance(value, str):
            return repr(value)
        if self._kind == "mysql" and "\\" in value:  # whether that escapes is a server's setting
            return f"_utf8mb4 x'{value.encode().hex()}'"
        return "'" + value.replace("'", "''") + "'"

    def _number_here(self, name: str) -> str:
        """The number in a factor's own cell, which must hold one."""
        return (_PRINTED if name in self._printed else self._dialect.number).format(self.cell(name))

    def _number(self, name: str) -> str:
        derived = self._derived.get(name)
        if derived is None:
            return self._number_here(name)
        fill = self.literal(derived.fill)
        if derived.table:
            return f"CASE {' '.join(self._lookups(derived.column, derived.table))} ELSE {fill} END"
        is_number = self._dialect.is_number.format(self.cell(name))
        cases = f"WHEN {self._is_missing(derived)} THEN {fill}"
        cases += f" WHEN {is_number} THEN {self._number_here(name)}"
        return self._lagged(name, f"CASE {cases} END", fill)

    def _lookups(self, column: str, table: Mapping[str, int]) -> Iterator[str]:
        """A ``WHEN`` for the units of each value."""
        text = self._dialect.text.format(self.name(column))
        for value in sorted(set(table.values())):
            units = [unit for unit, entry in table.items() if entry == value]
            units += [f"{unit}.0" for unit in units if unit.isdecimal()]
            yield f"WHEN {text} {self._among(units)} THEN {value}"

    def _among(self, values: Sequence[Any]) -> str:
        texts = list(map(self.literal, values))
        return f"= {texts[0]}" if len(texts) == 1 else f"IN ({', '.join(texts)})"

    def test(self, condition: Condition) -> str:
        return self._test(condition, self._number, self._text)

    def _test(
        self, condition: Condition, number: Callable[[str], str], text: Callable[[str], str]
    ) -> str:
        first, *others = condition.terms
        if others or first in self._numeric:
            return " AND ".join(written([condition], number, self._among))
        factor = self._factors[first]
        values = condition.one_of or ()
        spellings = [spelling for value in values for spelling in _spellings(factor, value)]
        return f"{text(first)} {self._among(spellings)}"

    def check(self, factor: Factor) -> str:
        """The test that a factor has a value that the policy knows."""
        check = self._check_cell(factor)
        derived = self._derived.get(factor.name)
        if derived is None:
            return check
        if derived.table:
            return "1 = 1"
        is_known = f"CASE WHEN {self._is_missing(derived)} THEN 1 WHEN {check} THEN 1 ELSE 0 END"
        check = f"{self._lagged(factor.name, is_known, '1')} = 1"
        if derived.lag and self._order.date:
            is_dated = f"CASE WHEN {self._order.date} IS NULL THEN 0 ELSE 1 END"
            check = f"CASE WHEN MIN({is_dated}) OVER ({self._trial}) = 1 THEN {check} END"
        return check

    def _check_cell(self, factor: Factor) -> str:
        name = self.cell(factor.name)
        standard = self._kind == "standard"
        every = Condition({factor.name: 1}, one_of=list(map(factor.value, range(factor.size))))
        is_value = "" if factor.edges else self._test(every, self._number_here, self._text_here)
        if factor.name not in self._numeric:
            if standard and factor.name in factor.values:
                log.warning(
                    "%s has its own name as a value, which SQLite reads in place of an absent "
                    "column; use --dialect sqlite there",
                    factor.name,
                )
            return is_value
        # Where a number as stored and as printed may take different rules, it takes neither.
        stored = self._dialect.number.format(name)
        printed = _PRINTED.format(name)
        close = [edge for edge in factor.edges if standard and not _is_single(edge)]
        tests = [f"({stored} < {edge!r}) = ({printed} < {edge!r})" for edge in close]
        if factor.name in self._printed:
            tests = [f"({stored} = {printed} OR ABS({stored} - {printed}) > 1e-14 * ABS({stored}))"]
        tests += [] if factor.edges else [is_value]
        is_number = self._dialect.is_number.format(name)
        if self._kind == "postgresql" and tests:  # only a CASE keeps the cast after the test
            return f"CASE WHEN {is_number} THEN {' AND '.join(tests)} END"
        return " AND ".join([is_number, *tests])


def _spellings(factor: Factor, value: Any) -> list[str]:
    """The texts that a database may print for a value, where `Policy.act` takes them for it."""
    index = factor.index(value)
    spellings = []
    texts = [factor.values[index], *([f"{value}.0"] if type(value) is int else [])]
    if isinstance(value, bool):
        texts += [label_of(value), str(value), str(value).upper(), str(int(value))]
    for text in dict.fromkeys(texts):
        with suppress(InputError):
            if factor.index(text) == index:
                spellings += [text]
    return spellings
