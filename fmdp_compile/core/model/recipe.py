"""How the state that a policy reads comes from the rows of a log."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.storage.cells import unit_label
from fmdp_compile.core.storage.moments import DAY, readings

__all__ = ["BLANKS", "WEEKDAYS", "Derived", "Recipe", "weekday_numbers"]

BLANKS = ("", "na", "n/a", "nan", "#n/a", "null", "none", "<na>", "nat", "-", "?")
"""Texts that stand for a missing number."""
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_FIRST_WEEKDAY = 3
"""Times count from a Thursday."""


def weekday_numbers(seconds: np.ndarray) -> np.ndarray:
    """The weekday of each time, from 0 for Monday."""
    return np.asarray((seconds // DAY + _FIRST_WEEKDAY) % len(WEEKDAYS), int)


class Derived(NamedTuple):
    """A factor that holds a `column` as it was `lag` rows earlier in the trial, or `fill` if there
    is no such cell. A `flag` holds instead whether that cell is missing.

    With a `table`, it holds that one's entry for the unit in the cell, or else `fill`. With
    `weekday_of`, the cell is a date in that format, and it holds the weekday.
    """

    name: str
    column: str
    lag: int = 0
    fill: Any = None
    flag: bool = False
    table: Mapping[str, int] | None = None
    weekday_of: str | None = None

    @property
    def is_lookup(self) -> bool:
        """Whether it looks its cell up, in a table or the calendar."""
        return bool(self.table or self.weekday_of)

    @property
    def blanks(self) -> tuple[str, ...]:
        """The texts that stand for a missing cell. Among labels, ``NA`` may be one more."""
        return ("", "<na>") if isinstance(self.fill, str) else BLANKS

    def of(self, cell: Any) -> Any:
        """Its value, given that cell."""
        if self.table:
            return self.table.get(unit_label(cell), self.fill)
        if self.weekday_of:
            by_format = readings(str(cell).strip())
            moment = by_format.get(self.weekday_of, by_format.get("year-month-day"))
            return WEEKDAYS[weekday_numbers(np.array(moment.seconds))] if moment else cell
        missing = cell is None or (isinstance(cell, float) and math.isnan(cell))
        text = str(cell).strip().lower()
        missing |= text in self.blanks
        return missing if self.flag else self.fill if missing else cell

    def as_json(self) -> dict[str, Any]:
        unused = [name for name in ("table", "weekday_of") if getattr(self, name) is None]
        return {name: value for name, value in self._asdict().items() if name not in unused}


class Recipe(NamedTuple):
    """The `derived` factors, the state columns that are `ignored` as they cannot matter, and the
    columns that put the rows in order. `time_example` is the log's shortest time."""

    derived: tuple[Derived, ...] = ()
    ignored: tuple[str, ...] = ()
    episode: str | None = None
    time: str | None = None
    time_format: str = ""
    time_example: str = ""

    @property
    def lags(self) -> list[Derived]:
        return [derived for derived in self.derived if derived.lag]

    def state(
        self, row: Mapping[str, Any], earlier: Sequence[Mapping[str, Any]] | None = None
    ) -> dict[str, Any]:
        """A row with its derived factors. Lags need the trial's `earlier` rows, the latest last."""
        state = dict(row)
        for derived in self.derived:
            if derived.name in row and derived.name != derived.column:
                continue
            if not derived.lag and derived.column in row:
                state[derived.name] = derived.of(row[derived.column])
            elif derived.table:
                state[derived.name] = derived.fill
            elif derived.lag and earlier is not None:
                known = len(earlier) >= derived.lag
                state[derived.name] = derived.of(
                    earlier[-derived.lag][derived.column] if known else None
                )
        return state

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"derived": [derived.as_json() for derived in self.derived]}

    @classmethod
    def from_json(cls, stored: Any, source: str) -> "Recipe":
        try:
            derived = tuple(Derived(**entry) for entry in stored["derived"])
            if not all(type(entry.lag) is int and entry.lag >= 0 for entry in derived):
                raise TypeError("a lag is a number of rows")
            return cls(**stored | {"derived": derived, "ignored": tuple(stored["ignored"])})
        except (KeyError, TypeError) as error:
            raise InputError(f"{source}: its recipe is damaged ({error})") from None
