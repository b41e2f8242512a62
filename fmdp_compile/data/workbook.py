"""A sheet of an xlsx file, as a table."""

import io
import itertools
import logging
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from fmdp_compile.data.frames import cell_text
from fmdp_compile.errors import InputError, listing
from fmdp_compile.storage.cells import clean, column_name
from fmdp_compile.storage.csv_table import TITLE_LINES, header_score
from fmdp_compile.storage.table import CHUNK_ROWS, Chunk, Table

__all__ = ["Workbook"]

log = logging.getLogger(__name__)


class Workbook(Table):
    """The first sheet of an xlsx file whose header has `expected` names, or else the first."""

    def __init__(self, path: Path, expected: Callable[[str], bool], columns: Sequence[str]) -> None:
        self._path = path
        tops = {
            name: list(itertools.islice(self._rows(name), TITLE_LINES))
            for name in self._open().sheetnames
        }
        scores = {
            (name, line): header_score(list(map(clean, row)), line, expected)
            for name, top in tops.items()
            for line, row in enumerate(top)
            if any(row)
        }
        if not scores:
            raise InputError(f"{path}: the workbook is empty")
        self._sheet = max(scores, key=lambda place: scores[place][0])[0]
        first = max((place for place in scores if place[0] == self._sheet), key=scores.__getitem__)[
            1
        ]
        if others := sorted({name for name, _ in scores} - {self._sheet}):
            log.warning("%s: the sheet %s is read, and not %s", path, self._sheet, listing(others))
        self.name = f"{path}, sheet {self._sheet}"
        self.header, self._skip = list(map(column_name, tops[self._sheet][first])), first + 1
        if columns and self.header != list(columns):
            self.header, self._skip, first = list(columns), 0, 0
        self.header_place = f"{self.name}, row {first + 1}"

    def _open(self, *, values: bool = True) -> Any:
        import openpyxl

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions that it passes over
                data = io.BytesIO(self._path.read_bytes())
                return openpyxl.load_workbook(data, read_only=True, data_only=values)
        except Exception as error:  # it raises a dozen kinds
            raise InputError(
                f"{self._path}: this archive is no xlsx spreadsheet ({error})"
            ) from None

    def _rows(self, sheet: str, skip: int = 0) -> Iterator[list[str]]:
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
            raise InputError(f"{self._path}: the sheet {sheet} is damaged ({error})") from None

    @cached_property
    def _has_formulas(self) -> bool:
        with zipfile.ZipFile(self._path) as archive:
            sheets = (name for name in archive.namelist() if "worksheets/" in name)
            return any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in sheets)

    @cached_property
    def _is_uncomputed(self) -> bool:
        """XlsxWriter saves 0 for every formula, and asks whoever opens the file to work it out."""
        if not self._has_formulas:
            return False
        with zipfile.ZipFile(self._path) as archive:
            text = b"".join(archive.read(name) for name in archive.namelist() if ".xml" in name)
        computed = re.search(rb"(</f>|<f [^>]*/>)\s*<v>(?!0?</v>)", text)
        return bool(re.search(rb'fullCalcOnLoad="(1|true)"', text) and not computed)

    def chunks(self) -> Iterator[Chunk]:
        rows, done = (row for row in self._rows(self._sheet, self._skip) if "".join(row).strip()), 0
        while part := list(itertools.islice(rows, CHUNK_ROWS)):
            yield self.columns_of(part, done)
            done += len(part)

    def place(self, row: int) -> str:
        rows = enumerate(self._rows(self._sheet, self._skip), self._skip + 1)
        numbers = (number for number, cells in rows if "".join(cells).strip())
        return f"{self.name}, row {next(itertools.islice(numbers, row, None))}"
