"""The values of a factor, under their many spellings."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.factors import MAX_SIZE, VALUE, Factor
from fmdp_compile.core.storage.numbers import (
    DECIMAL,
    NO_VALUE,
    TRUTH,
    UNCLEAR,
    error_cause,
    is_error,
    read_number,
    spelling,
    unclear_number,
)
from fmdp_compile.core.storage.table import Column, Table

__all__ = ["MISSING", "Vocabulary", "is_continuous", "is_id_name", "with_integers"]

MISSING = -1
_SPARSEST = 4
"""Integers are filled in if that gives at most this many times as many values."""
_FEW = 64
"""Or if they lie within so short a range, and on no coarser grid."""

_ID_NAME = re.compile(r"(.*[_ ])?(id|index|row|step|t|time|date|datetime|timestamp)", re.IGNORECASE)
_MOST_FRACTIONS = 20


def is_id_name(name: str) -> bool:
    """Whether a column is named like an id or a timestamp."""
    return bool(_ID_NAME.fullmatch(name))


def is_continuous(name: str, cells: Sequence[str]) -> bool:
    """Whether a column holds more numbers than a factor should have values, and is no id."""
    labels = {spelling(cell) for cell in cells[:5_000] if cell.strip().lower() not in NO_VALUE}
    numbers = [read_number(label) for label in labels if label]
    if None in numbers or is_id_name(name):
        return False
    return len(numbers) > (_MOST_FRACTIONS if any(n and n % 1 for n in numbers) else _FEW)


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
        label = spelling(cell)
        key = label.lower() if label.lower() in TRUTH else label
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
            self._refuse_misreadings(table, cells, first_row, column)
        encoded: np.ndarray = codes.astype(VALUE if len(self.labels) <= MAX_SIZE else np.int32)[
            cells.places
        ]
        return encoded

    def _refuse_misreadings(self, table: Table, cells: Column, first_row: int, column: int) -> None:
        for place, cell in enumerate(cells.cells):
            if is_error(cell) and cell.strip().lower() not in NO_VALUE:
                table.fail(first_row + cells.first_row(place), column, error_cause(cell))
        unclear = unclear_number(list(self), table.delimiter)
        if unclear is not None:
            cell = list(self)[unclear]
            if cell in cells.cells:
                row = first_row + cells.first_row(cells.cells.index(cell))
                table.fail(row, column, f"{cell.strip()!r} {UNCLEAR}")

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
        fractional = sum(bool(DECIMAL.fullmatch(label)) and "." in label for label in self.labels)
        if fractional > _MOST_FRACTIONS or (unique and fractional > 5):
            return f"looks continuous ({count:,} values in {rows:,} rows)"
        if count > 1_000 or (unique and (count > 12 or (count > 2 and is_id_name(self.name)))):
            return f"looks like an id or a timestamp ({count:,} values in {rows:,} rows)"
        return None

    def gaps(self) -> list[int]:
        """The codes of markers such as NA, if all the other values are numbers or booleans."""
        words = [k for k, label in enumerate(self.labels) if read_number(label) is None]
        marked = (
            words
            and len(words) < len(self.labels)
            and all(self.labels[k].lower() in NO_VALUE for k in words)
        )
        return words if marked else [k for k in words if is_error(self.labels[k])]

    def factor(self, gaps: Sequence[int] = ()) -> Factor:
        """The factor with its values sorted, without the codes of `gaps`."""
        labels = [label for code, label in enumerate(self.labels) if code not in gaps]
        plain = [TRUTH.get(label.lower(), label) for label in labels]
        if set(plain) <= {"0", "1"} and len(set(plain)) < len(labels):
            labels = plain  # both 1 and true are used

        def order(label: str) -> tuple[bool, float, str]:
            number = read_number(label)
            return number is None, number or 0, label

        return Factor(self.name, tuple(sorted(set(labels), key=order)))


def with_integers(factor: Factor, given: tuple[int, int] | None, *, fill: bool) -> Factor:
    """A factor with the integers of a `given` range too, or if `fill` those between its own.

    Values that lie far apart are taken for codes, or for a grid such as 0, 50, 100.
    """
    if not (factor.is_integer and all(re.fullmatch(r"0|-?[1-9]\d*", v) for v in factor.values)):
        if given:
            raise InputError(
                f"--int-range {factor.name}: its values are not integers ({listing(factor.values)})"
            )
        return factor
    seen = factor.numbers.astype(int).tolist()
    low = min([seen[0], *(given or ())])
    high = max([seen[-1], *(given or ())])
    grid = math.gcd(*(number - low for number in seen)) or 1
    room = min(max(_SPARSEST * len(seen), _FEW * (grid == 1)), MAX_SIZE)
    step = next((step for step in (1, grid) if (high - low) // step < room), 0) if fill else 0
    numbers = {*seen, *(range(low, high + 1, step) if step else ())}
    numbers.update(range(given[0], given[1] + 1) if given else ())
    return Factor(factor.name, tuple(map(str, sorted(numbers))))
