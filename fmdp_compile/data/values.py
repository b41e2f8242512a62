"""The cells of a log: factor values under their many spellings, and numbers."""

import math
import re
from collections.abc import Sequence

import numpy as np

from fmdp_compile.model.factors import MAX_SIZE, VALUE, Factor
from fmdp_compile.storage.cells import unguard

__all__ = ["MISSING", "BadCell", "Vocabulary", "read_numbers"]

MISSING = -1

_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_WHOLE = re.compile(r"(0|-?[1-9]\d*)[.,]0+", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_TRUTH = {"false": "0", "true": "1"}
_NO_VALUE = frozenset(["na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "?"])
_ID_NAME = re.compile(r"(.*[_ ])?(id|index|row|step|t|time|date|datetime|timestamp)", re.IGNORECASE)


class BadCell(Exception):
    """The cause, and the row within a chunk."""


class Vocabulary(dict[str, int]):
    """Gives each value of one factor a provisional code, as its spellings turn up."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.labels: list[str] = []
        self.first_seen: list[tuple[int, int]] = []
        """The (row, column) of each label."""
        self._codes: dict[str, int] = {}

    def __missing__(self, cell: str) -> int:
        label = unguard(cell.strip())
        if whole := _WHOLE.fullmatch(label):
            label = whole[1]
        elif _DECIMAL.fullmatch(label):
            label = label.replace(",", ".")
        key = label.lower() if label.lower() in _TRUTH else label
        if label and self._codes.setdefault(key, len(self.labels)) == len(self.labels):
            self.labels.append(label)
        self[cell] = self._codes[key] if label else MISSING
        return self[cell]

    def encode(self, cells: Sequence[str], first_row: int, column: int) -> np.ndarray:
        """The codes of a run of cells."""
        codes = np.fromiter(map(self.__getitem__, cells), np.int32, len(cells))
        if len(self.labels) > len(self.first_seen):
            found, rows = np.unique(codes, return_index=True)
            self.first_seen += [
                (first_row + int(row), column) for row in rows[found >= len(self.first_seen)]
            ]
        return codes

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

    def gap(self) -> int | None:
        """The code of a marker such as NA, if all the other values are numbers or booleans."""
        words = [k for k, label in enumerate(self.labels) if _number(label) is None]
        marked = (
            words
            and len(words) < len(self.labels)
            and all(self.labels[k].lower() in _NO_VALUE for k in words)
        )
        return words[0] if marked else None

    def factor(self) -> tuple[Factor, np.ndarray]:
        """The factor with its values sorted, and each provisional code's place in it."""
        labels = self.labels
        plain = [_TRUTH.get(label.lower(), label) for label in labels]
        if set(plain) <= {"0", "1"} and len(set(plain)) < len(labels):
            labels = plain  # both 1 and true are used

        def order(label: str) -> tuple[bool, float, str]:
            number = _number(label)
            return number is None, number or 0, label

        factor = Factor(self.name, tuple(sorted(set(labels), key=order)))
        return factor, np.array([factor.index(label) for label in labels], VALUE)


def _number(cell: str) -> float | None:
    text = cell.strip().replace("\N{MINUS SIGN}", "-")
    text = _TRUTH.get(text.lower(), text)
    if not _DECIMAL.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def read_numbers(cells: Sequence[str], delimiter: str, *, counts: bool = False) -> np.ndarray:
    """A run of rewards or counts, with NaN for an empty cell."""
    try:
        numbers = np.fromiter(map(int if counts else float, cells), float, len(cells))
        if np.abs(numbers).max() < 1e100:
            return numbers
    except (ValueError, OverflowError):
        pass
    known, points = {}, any("." in cell for cell in cells)
    for cell in dict.fromkeys(cells):
        text, number = cell.strip(), _number(cell)
        if text and (number is None or abs(number) >= 1e100):
            raise BadCell(f"{text!r} is not a finite number", cells.index(cell))
        if _THOUSANDS.fullmatch(text) and (
            counts or ("," in text and (points or delimiter == ","))
        ):
            cause = (
                f"{text!r} may have a decimal mark or a thousands "
                "separator; write it without separators"
            )
            raise BadCell(cause, cells.index(cell))
        known[cell] = math.nan if number is None else number
    return np.fromiter(map(known.__getitem__, cells), float, len(cells))
