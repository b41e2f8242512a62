"""The sheets of an xlsx file, as tables."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.storage.cells import clean, column_name
from fmdp_compile.core.storage.csv_table import TITLE_LINES, header_score
from fmdp_compile.core.storage.table import CHUNK_ROWS, Chunk, Table
from fmdp_compile.logs.frames import cell_text

__all__ = ["sheets_of"]


def sheets_of(
    path: Path, expected: Callable[[str], bool], columns: Sequence[str], chosen: Sequence[str]
) -> list["Sheet"]:
    """The `chosen` sheets; by default the one whose header has the most `expected` names, and all
    with the same columns. A sheet that could hold more of that table, but differs, is refused."""
    book = _Book(path)
    names = book.sheet_names
    absent = [name for name in chosen if name not in names]
    if absent:
        raise InputError(f"{path}: there is no sheet {absent[0]!r}; there are {listing(names)}")
    tops = {name: book.top(name) for name in dict.fromkeys(chosen or names)}
    sheets = [
        Sheet(book, name, top, expected, columns)
        for name, top in tops.items()
        if any(map(any, top))
    ]
    if not sheets:
        raise InputError(f"{path}: the workbook is empty")
    if chosen:
        return sheets
    best = max(sheets, key=lambda sheet: (sheet.score[0], len(sheet.names) > 1))
    alike = [sheet for sheet in sheets if sheet.names == best.names]
    for sheet in sheets:
        may_go_on = sheet.names & best.names or len(sheet.names) == len(best.names)
        if may_go_on and sheet not in alike:
            raise InputError(
                f"{path}: the sheets {best.title} and {sheet.title} have different columns; say "
                f"which to read with --sheet (there are {listing(names)})"
            )
    return alike


class Sheet(Table):
    """One sheet, whose `top` rows hold its header, unless `columns` name them."""

    def __init__(
        self,
        book: "_Book",
        title: str,
        top: list[list[str]],
        expected: Callable[[str], bool],
        columns: Sequence[str],
    ) -> None:
        self._book = book
        self.title = title
        self.name = f"{book.path}, sheet {title}"
        scores = {
            line: header_score(list(map(clean, row)), line, expected)
            for line, row in enumerate(top)
            if any(row)
        }
        first = max(scores, key=scores.__getitem__)
        self.score = scores[first]
        self.header = list(map(column_name, top[first]))
        self._skip = first + 1
        self.names = set(filter(None, self.header))
        if columns and self.header != list(columns):
            self.names = set(columns[: len(self.header)])
            self.header = list(columns)
            self._skip = first = 0
        self.above = top[:first]
        self.header_place = f"{self.name}, row {first + 1}"

    def chunks(self) -> Iterator[Chunk]:
        rows = (row for row in self._book.rows(self.title, self._skip) if "".join(row).strip())
        done = 0
        while part := list(itertools.islice(rows, CHUNK_ROWS)):
            yield self.columns_of(part, done)
            done += len(part)

    def place(self, row: int) -> str:
        rows = enumerate(self._book.rows(self.title, self._skip), self._skip + 1)
        numbers = (number for number, cells in rows if "".join(cells).strip())
        return f"{self.name}, row {next(itertools.islice(numbers, row, None))}"


class _Book:
    """The cells of an xlsx file, as text."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.sheet_names: list[str] = self._open().sheetnames

    def top(self, sheet: str) -> list[list[str]]:
        return list(itertools.islice(self.rows(sheet), TITLE_LINES))

    def _open(self, *, values: bool = True) -> Any:
        import openpyxl

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions that it passes over
                data = io.BytesIO(self.path.read_bytes())
                return openpyxl.load_workbook(data, read_only=True, data_only=values)
        except Exception as error:  # it raises a dozen kinds
            raise InputError(
                f"{self.path}: this archive is no xlsx spreadsheet ({error})"
            ) from None

    def rows(self, sheet: str, skip: int = 0) -> Iterator[list[str]]:
        """A formula that was never worked out has no value, and must not pass for an empty cell."""
        pages = [
            self._open()[sheet],
            *([self._open(values=False)[sheet]] if self._has_formulas else []),
        ]
        if not hasattr(pages[0], "iter_rows"):  # a chart
            return

        def text(cell: Any, formula: Any = None) -> str:
            blank = (cell.value is None and cell.data_type == "n") or self._is_uncomputed
            unsaved = formula and formula.data_type == "f" and blank
            return f"#UNSAVED {formula.coordinate}" if unsaved else cell_text(cell.value)

        try:
            for page in pages:
                page.reset_dimensions()  # some writers state too small a size
            for rows in zip(*(page.iter_rows(min_row=skip + 1) for page in pages), strict=True):
                yield list(map(text, *rows))
        except Exception as error:
            raise InputError(f"{self.path}: the sheet {sheet} is damaged ({error})") from None

    @cached_property
    def _has_formulas(self) -> bool:
        with zipfile.ZipFile(self.path) as archive:
            sheets = (name for name in archive.namelist() if "worksheets/" in name)
            return any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in sheets)

    @cached_property
    def _is_uncomputed(self) -> bool:
        """XlsxWriter saves 0 for every formula, and asks whoever opens the file to work it out."""
        if not self._has_formulas:
            return False
        with zipfile.ZipFile(self.path) as archive:
            text = b"".join(archive.read(name) for name in archive.namelist() if ".xml" in name)
        computed = re.search(rb"(</f>|<f [^>]*/>)\s*<v>(?!0?</v>)", text)
        return bool(re.search(rb'fullCalcOnLoad="(1|true)"', text) and not computed)
