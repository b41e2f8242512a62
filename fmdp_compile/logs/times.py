"""A column of times, as numbers in the same order. One format must fit all its cells."""

import logging
import math
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.storage.moments import PERIODS, Moment, readings
from fmdp_compile.core.storage.numbers import error_cause, is_error
from fmdp_compile.core.storage.table import Column, Table

__all__ = ["TimeColumn"]

log = logging.getLogger(__name__)

_FEWEST, _EVEN = 8, 4
"""So many dates are evenly spaced if no gap is over so many times another, as a long weekend's."""
_NONE = Moment(math.nan, math.nan)


class _Cell(NamedTuple):
    table: Table
    row: int
    column: int
    text: str


class TimeColumn:
    """Reads each time in every format that fits the first, until the whole column has been seen."""

    def __init__(self) -> None:
        self._formats: list[str] = []
        self._fitting: list[str] = []
        """The formats that fit every cell so far."""
        self._days: dict[tuple[float, ...], dict[str, float]] = {}
        """While those are several, each date in each of them."""
        self._decisive: _Cell | None = None
        """The latest cell that narrowed them."""
        self.format = ""
        """After `settle`, the one that holds."""
        self.example = ""
        """The shortest cell, which shows whether numbers are padded."""

    def read(self, table: Table, cells: Column, first_row: int, column: int) -> np.ndarray:
        """For each format, a run of times; NaN for an empty cell."""
        by_cell = [readings(text) if text else {} for text in map(str.strip, cells.cells)]
        for place, (text, by_format) in enumerate(
            zip(map(str.strip, cells.cells), by_cell, strict=True)
        ):
            if text and not (self._fitting and by_format.keys() >= set(self._fitting)):
                self._narrow(
                    _Cell(table, first_row + cells.first_row(place), column, text), by_format
                )
        texts = filter(None, [self.example, *map(str.strip, cells.cells)])
        self.example = min(texts, key=len, default="")
        if len(self._fitting) > 1:
            for by_format in filter(None, by_cell):
                days = {name: moment.day for name, moment in by_format.items()}
                self._days[tuple(days.values())] = days
        times = [
            [by_format.get(name, _NONE).seconds for by_format in by_cell]
            for name in self._formats or [""]
        ]
        return np.array(times)[:, cells.places]

    def _narrow(self, cell: _Cell, own: dict[str, Moment]) -> None:
        if not own:
            cause = f"{cell.text!r} is neither a number nor a date such as 2024-01-31 10:00"
            cell.table.fail(*cell[1:3], error_cause(cell.text) if is_error(cell.text) else cause)
        if self._decisive is None:
            self._formats = self._fitting = list(own)
        elif own.keys().isdisjoint(self._fitting):
            cell.table.fail(
                *cell[1:3],
                f"{cell.text!r} is {' or '.join(own)}, but {self._decisive.text!r} is "
                f"{' or '.join(self._fitting)}; write them all as 2024-01-31 10:00",
            )
        self._fitting = [name for name in self._fitting if name in own]
        self._decisive = cell

    def settle(self) -> int:
        """Choose the format, and return its number. Of several that fit, either all give the same
        order, or just one spaces the dates evenly."""
        if self._decisive and not self.format:
            self.format = self._choice(self._decisive)
        return self._formats.index(self.format) if self.format else 0

    def _choice(self, cell: _Cell) -> str:
        names = self._fitting
        if len(names) == 1:
            return names[0]
        days = np.array([[day[name] for day in self._days.values()] for name in names])
        even = [name for name, row in zip(names, days, strict=True) if _is_even(np.unique(row))]
        if (np.diff(days[:, days[0].argsort()]) >= 0).all():
            return names[np.ptp(days, axis=1).argmin()] if len(even) != 1 else even[0]
        if len(even) != 1:
            cell.table.fail(
                *cell[1:3], f"{cell.text!r} may be {' or '.join(names)}; write 2024-01-31"
            )
        log.warning(
            "%s, column %s: the dates are read as %s, since only that spaces them evenly",
            *(cell.table.name, cell.table.header[cell.column], even[0]),
        )
        return even[0]

    @property
    def period(self) -> float | None:
        """After how long the times come round again, if they do."""
        return PERIODS.get(self.format.removesuffix(" with a zone").partition(" in ")[0])


def _is_even(days: np.ndarray) -> bool:
    return len(days) >= _FEWEST and np.diff(days).max() <= _EVEN * np.diff(days).min()
