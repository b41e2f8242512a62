"""CSV cells that a spreadsheet shows as text, and never runs as a formula."""

import re
import unicodedata
from collections.abc import Iterable

__all__ = ["clean", "column_name", "csv_cell", "csv_line", "unit_label"]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def csv_cell(text: str) -> str:
    """Quote `text` for CSV, with an apostrophe before anything that starts like a formula.

    >>> print(csv_cell("=1+1"), csv_cell("-1"), csv_cell("a,b"))
    '=1+1 -1 "a,b"
    """
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    if re.search(r'[",;\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def csv_line(cells: Iterable[object]) -> str:
    """One line of CSV. `None` is an empty cell."""
    return ",".join("" if cell is None else csv_cell(str(cell)) for cell in cells) + "\n"


def clean(cell: str) -> str:
    """A cell without its padding or the apostrophe that `csv_cell` adds, in one Unicode form."""
    text = unicodedata.normalize("NFC", cell.strip())
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def column_name(cell: str) -> str:
    """A cell of a header, on one line."""
    return re.sub(r"\s*[\r\n]\s*", " ", clean(cell))


def unit_label(cell: object) -> str:
    """The name of a unit or an episode. A whole number has many spellings, and is one name.

    >>> unit_label(7.0), unit_label(" 007")
    ('7', '007')
    """
    return re.sub(r"^(\d+)[.,]0+$", r"\1", clean(str(cell)))
