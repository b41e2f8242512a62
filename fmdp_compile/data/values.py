"""The cells of a log: factor values under their many spellings, and numbers."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from fmdp_compile.model.factors import MAX_SIZE, VALUE, Factor
from fmdp_compile.storage.cells import clean
from fmdp_compile.storage.table import Column, Table

__all__ = ["MISSING", "Vocabulary", "read_flags", "read_number", "read_numbers", "read_times"]

MISSING = -1

_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_WHOLE = re.compile(r"(0|-?[1-9]\d*)[.,]0+", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_TRUTH = {"false": "0", "true": "1"}
_FLAGS = {"": 0, "no": 0, "n": 0, "f": 0, "yes": 1, "y": 1, "t": 1}
_NO_VALUE = frozenset(["na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "?"])
_ID_NAME = re.compile(r"(.*[_ ])?(id|index|row|step|t|time|date|datetime|timestamp)", re.IGNORECASE)


class Vocabulary(dict[str, int]):
    """Gives each value of one factor a provisional code, as its spellings turn up."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.labels: list[str] = []
        self.first_seen: list[tuple[Table, int, int]] = []
        """The table, row and column of each label."""
        self._codes: dict[str, int] = {}

    def __missing__(self, cell: str) -> int:
        label = clean(cell)
        if whole := _WHOLE.fullmatch(label):
            label = whole[1]
        elif _DECIMAL.fullmatch(label):
            label = label.replace(",", ".")
        key = label.lower() if label.lower() in _TRUTH else label
        if label and self._codes.setdefault(key, len(self.labels)) == len(self.labels):
            self.labels.append(label)
        self[cell] = self._codes[key] if label else MISSING
        return self[cell]

    def encode(self, table: Table, cells: Column, first_row: int, column: int) -> np.ndarray:
        """The codes of a run of cells."""
        codes = np.fromiter(map(self.__getitem__, cells.cells), np.int32, len(cells.cells))
        if len(self.labels) > len(self.first_seen):
            rows = np.empty(len(self.labels) + 1, np.int64)
            rows[codes[cells.places[::-1]]] = np.arange(len(cells.places))[::-1]
            fresh = rows[len(self.first_seen) : -1].tolist()
            self.first_seen += [(table, first_row + row, column) for row in fresh]
        return codes.astype(VALUE if len(self.labels) <= MAX_SIZE else np.int32)[cells.places]

    def lookalikes(self) -> list[list[str]]:
        """Groups of labels that differ only in case, in width, or in a final stop."""
        groups: dict[str, list[str]] = {}
        for label in self.labels:
            plain = unicodedata.normalize("NFKC", label).casefold().rstrip(". ")
            groups.setdefault(plain or label, []).append(label)
        return [group for group in groups.values() if len(group) > 1]

    def suspicion(self, rows: int, *, trusted: bool, final: bool) -> str | None:
        """Why the column does not look like a finite factor, if it does not."""
        count = len(self.labels)
        if trusted:
            return f"has over {MAX_SIZE:,} values" if count > MAX_SIZE else None
        if not final and count <= 1_000:
            return None
        unique = count >= 0.9 * rows
        fractional = sum(bool(_DECIMAL.fullmatch(label)) and "." in label for label in self.labels)
        if fractional > 20 or (unique and fractional > 5):
            return f"looks continuous ({count:,} values in {rows:,} rows)"
        if count > 1_000 or (
            unique and (count > 12 or (count > 2 and _ID_NAME.fullmatch(self.name)))
        ):
            return f"looks like an id or a timestamp ({count:,} values in {rows:,} rows)"
        return None

    def gaps(self) -> list[int]:
        """The codes of markers such as NA, if all the other values are numbers or booleans."""
        words = [k for k, label in enumerate(self.labels) if read_number(label) is None]
        marked = (
            words
            and len(words) < len(self.labels)
            and all(self.labels[k].lower() in _NO_VALUE for k in words)
        )
        return words if marked else []

    def factor(self, gaps: Sequence[int] = ()) -> Factor:
        """The factor with its values sorted, without the codes of `gaps`."""
        labels = [label for code, label in enumerate(self.labels) if code not in gaps]
        plain = [_TRUTH.get(label.lower(), label) for label in labels]
        if set(plain) <= {"0", "1"} and len(set(plain)) < len(labels):
            labels = plain  # both 1 and true are used

        def order(label: str) -> tuple[bool, float, str]:
            number = read_number(label)
            return number is None, number or 0, label

        return Factor(self.name, tuple(sorted(set(labels), key=order)))


def read_number(cell: str) -> float | None:
    """The finite number that a cell spells, if it spells one."""
    text = cell.strip().replace("\N{MINUS SIGN}", "-")
    text = _TRUTH.get(text.lower(), text)
    if not _DECIMAL.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def read_numbers(
    table: Table,
    cells: Column,
    first_row: int,
    column: int,
    *,
    counts: bool = False,
    lenient: bool = False,
) -> np.ndarray:
    """A run of numbers, with NaN for an empty cell, and if `lenient` for a marker such as NA."""
    try:
        numbers = np.fromiter(map(int if counts else float, cells.cells), float, len(cells.cells))
        if np.abs(numbers).max() < 1e100:
            return numbers[cells.places]
    except (ValueError, OverflowError):
        pass
    known, points = [], any("." in cell for cell in cells.cells)
    for place, cell in enumerate(cells.cells):
        text, number, cause = cell.strip(), read_number(cell), None
        if (
            text
            and (number is None or abs(number) >= 1e100)
            and not (lenient and text.lower() in _NO_VALUE)
        ):
            cause = "is not a finite number"
        elif _THOUSANDS.fullmatch(text) and (
            counts or ("," in text and (points or table.delimiter == ","))
        ):
            cause = "may have a decimal mark or a thousands separator; write it without separators"
        if cause:
            table.fail(first_row + cells.first_row(place), column, f"{text!r} {cause}")
        known.append(math.nan if number is None else number)
    return np.array(known)[cells.places]


def read_flags(table: Table, cells: Column, first_row: int, column: int) -> np.ndarray:
    """A run of cells that say yes or no. An empty one says no."""
    flags = []
    for place, cell in enumerate(cells.cells):
        text = cell.strip().lower()
        if (number := _FLAGS[text] if text in _FLAGS else read_number(text)) not in (0, 1):
            cause = "is neither true nor false; if it ends no trial, pass --ignore or --state"
            table.fail(first_row + cells.first_row(place), column, f"{cell.strip()!r} {cause}")
        flags.append(number == 1)
    return np.array(flags, bool)[cells.places]


def read_times(table: Table, cells: Column, first_row: int, column: int) -> np.ndarray:
    """A run of numbers or ISO dates, as numbers in the same order; NaN for an empty cell."""
    times = []
    for place, cell in enumerate(cells.cells):
        text, time = cell.strip(), read_number(cell)
        try:
            if time is None and text:
                moment = datetime.fromisoformat(
                    f"{text}-01" if len(text) == len("2024-01") else text
                )
                time = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except ValueError:
            cause = f"{text!r} is neither a number nor a date such as 2024-01-31 10:00"
            table.fail(first_row + cells.first_row(place), column, cause)
        times.append(math.nan if time is None else time)
    return np.array(times)[cells.places]
