"""How the state that a policy reads comes from the rows of a log."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fmdp_compile.core.errors import InputError

__all__ = ["BLANKS", "Derived", "Recipe"]

BLANKS = ("", "na", "n/a", "nan", "#n/a", "null", "none", "<na>", "nat", "-", "?")
"""Texts that stand for a missing number."""


class Derived(NamedTuple):
    """A factor that holds a `column` as it was `lag` rows earlier in the trial, or `fill` if there
    is no such cell. A `flag` holds instead whether that cell is missing."""

    name: str
    column: str
    lag: int = 0
    fill: Any = None
    flag: bool = False

    @property
    def blanks(self) -> tuple[str, ...]:
        """The texts that stand for a missing cell. Among labels, ``NA`` may be one more."""
        return ("", "<na>") if isinstance(self.fill, str) else BLANKS

    def of(self, cell: Any) -> Any:
        """Its value, given that cell."""
        missing = cell is None or (isinstance(cell, float) and math.isnan(cell))
        text = str(cell).strip().lower()
        missing |= text in self.blanks
        return missing if self.flag else self.fill if missing else cell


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
            elif derived.lag and earlier is not None:
                known = len(earlier) >= derived.lag
                state[derived.name] = derived.of(
                    earlier[-derived.lag][derived.column] if known else None
                )
        return state

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"derived": [derived._asdict() for derived in self.derived]}

    @classmethod
    def from_json(cls, stored: Any, source: str) -> "Recipe":
        try:
            derived = tuple(Derived(**entry) for entry in stored["derived"])
            if not all(type(entry.lag) is int and entry.lag >= 0 for entry in derived):
                raise TypeError("a lag is a number of rows")
            return cls(**stored | {"derived": derived, "ignored": tuple(stored["ignored"])})
        except (KeyError, TypeError) as error:
            raise InputError(f"{source}: its recipe is damaged ({error})") from None
