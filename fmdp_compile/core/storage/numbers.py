"""Cells that hold numbers, or say yes or no."""

import math
import re
from collections.abc import Sequence

import numpy as np

from fmdp_compile.core.storage.cells import clean
from fmdp_compile.core.storage.table import Column, Table

__all__ = [
    "DECIMAL",
    "NO_VALUE",
    "TRUTH",
    "UNCLEAR",
    "error_cause",
    "is_error",
    "read_flag",
    "read_flags",
    "read_number",
    "read_numbers",
    "spelling",
    "unclear_number",
]

DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
TRUTH = {"false": "0", "true": "1"}
NO_VALUE = frozenset(["na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "?"])
UNCLEAR = "may have a decimal mark or a thousands separator; write it without separators"
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_CODE = re.compile(r"[+-]?0\d+|-?[1-9]\d*|\d+[eE]\d+", re.ASCII)
"""These stay as they are spelled: integers of any length, and codes such as 007 or 4E5."""
_FLAGS = {"": 0, "no": 0, "n": 0, "f": 0, "yes": 1, "y": 1, "t": 1}
_ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|CALC!|##+|UNSAVED \w+)")


def is_error(cell: str) -> bool:
    """Whether a cell holds what a spreadsheet shows in place of a value."""
    return bool(_ERROR.fullmatch(cell.strip()))


def error_cause(cell: str) -> str:
    """Why such a cell is refused."""
    if cell.startswith("#UNSAVED"):
        return f"the formula in {cell.split()[1]} has no saved value; recalculate, and save again"
    return f"{cell.strip()!r} is a spreadsheet's error, and no value"


def read_number(cell: str) -> float | None:
    """The finite number that a cell spells, if it spells one."""
    text = cell.strip().replace("\N{MINUS SIGN}", "-")
    text = TRUTH.get(text.lower(), text)
    if not DECIMAL.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def spelling(cell: str) -> str:
    """The one label that stands for all the ways to write a value, such as 1 for 1.0."""
    label = clean(cell)
    if _CODE.fullmatch(label) or label.lower() in TRUTH or (number := read_number(label)) is None:
        return label
    return str(int(number)) if number % 1 == 0 and abs(number) < 1e15 else repr(number)


def unclear_number(cells: Sequence[str], delimiter: str) -> int | None:
    """The place of a cell such as 1,200, if the others do not show that its mark is a decimal one.

    The mark that is usual with the `delimiter` is doubted only beside a whole number such as 950.
    Among semicolons a point is doubted there too, and where only 000 ever follows it.
    """
    usual = "," if delimiter == ";" else "."
    for mark in ",.":
        marked = [
            k for k, cell in enumerate(cells) if mark in cell and DECIMAL.fullmatch(cell.strip())
        ]
        if not marked or not all(_THOUSANDS.fullmatch(cells[k].strip()) for k in marked):
            continue
        hundreds = any(re.fullmatch(r"[+-]?[1-9]\d\d", cell.strip()) for cell in cells)
        whole = all(cells[k].strip().endswith("000") for k in marked)
        if (mark != usual and (mark == "," or whole)) or (delimiter == ";" and hundreds):
            return marked[0]
    return None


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

    def fail(place: int, cause: str) -> None:
        table.fail(first_row + cells.first_row(place), column, cause)

    try:
        numbers = np.fromiter(map(int if counts else float, cells.cells), float, len(cells.cells))
        if np.abs(numbers).max() < 1e100 and table.delimiter != ";":
            by_row: np.ndarray = numbers[cells.places]
            return by_row
    except (ValueError, OverflowError):
        pass
    known = []
    points = any("." in cell for cell in cells.cells)
    for place, cell in enumerate(cells.cells):
        text = cell.strip()
        number = read_number(cell)
        missing = not text or (lenient and text.lower() in NO_VALUE)
        if not missing and (number is None or abs(number) >= 1e100):
            fail(place, error_cause(text) if is_error(text) else f"{text!r} is not a finite number")
        if _THOUSANDS.fullmatch(text) and (counts or ("," in text and points)):
            fail(place, f"{text!r} {UNCLEAR}")
        known.append(math.nan if number is None else number)
    unclear = unclear_number(cells.cells, table.delimiter)
    if unclear is not None:
        fail(unclear, f"{cells.cells[unclear].strip()!r} {UNCLEAR}")
    by_cell: np.ndarray = np.array(known)[cells.places]
    return by_cell


def read_flag(cell: str) -> bool | None:
    """Whether a cell says yes. An empty one says no, and any other gives None."""
    text = cell.strip().lower()
    number = _FLAGS[text] if text in _FLAGS else read_number(text)
    return number == 1 if number in (0, 1) else None


def read_flags(table: Table, cells: Column, first_row: int, column: int) -> np.ndarray:
    """A run of cells that say yes or no."""
    flags = list(map(read_flag, cells.cells))
    if None in flags:
        place = flags.index(None)
        text = cells.cells[place].strip()
        cause = f"{text!r} is neither true nor false; if it ends no trial, pass --ignore or --state"
        table.fail(
            first_row + cells.first_row(place),
            column,
            error_cause(text) if is_error(text) else cause,
        )
    by_row: np.ndarray = np.array(flags, bool)[cells.places]
    return by_row
