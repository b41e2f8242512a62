"""Whatever holds a log, as a `Table`: CSV, Parquet, a workbook, or a pandas or polars frame."""

import io
import itertools
import logging
import math
import os
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fmdp_compile.errors import InputError, listing
from fmdp_compile.model.factors import label_of
from fmdp_compile.storage.cells import clean
from fmdp_compile.storage.csv_table import TITLE_LINES, CsvTable, header_score
from fmdp_compile.storage.table import Chunk, Column, Table, without_empty_rows

__all__ = ["library_of", "open_table"]

log = logging.getLogger(__name__)

_ROWS = 1 << 16


def library_of(source: Any) -> str:
    """The package that an object's class comes from, such as ``pandas``."""
    known = (kind.__module__.partition(".")[0] for kind in type(source).__mro__)
    return next((name for name in known if name in ("pandas", "polars", "pyarrow")), "")


def open_table(source: Any, expected: Callable[[str], bool], columns: Sequence[str]) -> Table:
    """A file goes by its content, not by its name. `columns` replace the names of a frame."""
    if not isinstance(source, str | os.PathLike):
        return _Frame(source, "the frame", columns)
    path = Path(source)
    start = b""
    if path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as file:
            start = file.read(4)
    if start == b"PAR1":
        return _Frame(path, str(path), columns)
    if start == b"PK\x03\x04" and zipfile.is_zipfile(path):
        return _Workbook(path, expected, columns)
    return CsvTable(path, expected, columns)


def _text(value: Any) -> str:
    missing = value is None or (isinstance(value, float | np.floating) and math.isnan(value))
    return "" if missing else label_of(value)


class _Frame(Table):
    """A frame in memory, or a Parquet file."""

    def __init__(self, source: Any, name: str, columns: Sequence[str]) -> None:
        self.name = self.header_place = name
        self._chunks: Callable[[], Iterable[Chunk]]
        if isinstance(source, Path):
            names = self._parquet(source)
        elif library_of(source) == "pandas" and hasattr(source, "columns"):
            names = self._pandas(source)
        else:
            names = self._arrow(source)
        if columns and len(columns) != len(names):
            raise InputError(
                f"{name}: --columns gives {len(columns)} names for {len(names)} columns"
            )
        if not names:
            raise InputError(f"{name}: there are no columns")
        self.header = list(columns) or [clean(str(each)) for each in names]

    def chunks(self) -> Iterator[Chunk]:
        return (chunk for chunk in map(without_empty_rows, self._chunks()) if len(chunk[0].places))

    def _parquet(self, path: Path) -> list[str]:
        from pyarrow import ArrowException, parquet

        def batches() -> Iterator[Chunk]:
            try:
                for batch in parquet.ParquetFile(path).iter_batches(_ROWS, columns=names):
                    yield list(map(_arrow_column, batch.columns))
            except (ArrowException, OSError) as error:
                raise InputError(f"{path}: the Parquet file is damaged ({error})") from None

        try:
            names = [
                n for n in parquet.read_schema(path).names if not n.startswith("__index_level_")
            ]
        except (ArrowException, OSError) as error:
            raise InputError(f"{path}: the Parquet file is damaged ({error})") from None
        self._chunks = batches
        return names

    def _pandas(self, frame: Any) -> list[str]:
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)

        def column(series: Any) -> Column:
            try:
                places, values = series.factorize()
            except TypeError:  # cells that are lists
                places, values = series.map(str).factorize()
            cells = [*map(_text, values.to_numpy()), *[""] * int(places.min() < 0)]
            return Column(cells, places % len(cells))

        parts = range(0, len(frame), _ROWS)
        self._chunks = lambda: (
            [column(s) for _, s in frame.iloc[k : k + _ROWS].items()] for k in parts
        )
        return list(frame.columns)

    def _arrow(self, source: Any) -> list[str]:
        import pyarrow

        if library_of(source) == "polars":
            source = (source.collect() if hasattr(source, "collect") else source).to_arrow()
        if not (library_of(source) or isinstance(source, Mapping)):
            raise InputError(
                f"a log is a file, a frame or a list of those, not {type(source).__name__}"
            )
        try:
            table = pyarrow.table(source)
        except (pyarrow.ArrowException, TypeError, ValueError) as error:
            raise InputError(f"{self.name} is not a table ({error})") from None
        self._chunks = lambda: (
            list(map(_arrow_column, b.columns)) for b in table.to_batches(_ROWS)
        )
        return list(table.column_names)


def _arrow_column(array: Any) -> Column:
    import pyarrow

    if pyarrow.types.is_dictionary(array.type):
        array = array.dictionary.take(array.indices.cast(pyarrow.int64()))
    try:
        coded = array.dictionary_encode(null_encoding="encode")
        texts = coded.dictionary.cast(pyarrow.string()).fill_null("")
    except pyarrow.ArrowException:  # nested cells
        return Column.of(list(map(_text, array.to_pylist())))
    cells, places = Column.of_arrow(pyarrow.DictionaryArray.from_arrays(coded.indices, texts))
    floating = pyarrow.types.is_floating(array.type)
    return Column(["" if cell == "nan" else cell for cell in cells] if floating else cells, places)


class _Workbook(Table):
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
        self.header, self._skip = list(map(clean, tops[self._sheet][first])), first + 1
        if columns and self.header != list(columns):
            self.header, self._skip, first = list(columns), 0, 0
        self.header_place = f"{self.name}, row {first + 1}"

    def _open(self) -> Any:
        import openpyxl

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions that it passes over
                data = io.BytesIO(self._path.read_bytes())
                return openpyxl.load_workbook(data, read_only=True, data_only=True)
        except Exception as error:  # it raises a dozen kinds
            raise InputError(
                f"{self._path}: this archive is no xlsx spreadsheet ({error})"
            ) from None

    def _rows(self, sheet: str, skip: int = 0) -> Iterator[list[str]]:
        page = self._open()[sheet]
        try:
            rows = (
                page.iter_rows(min_row=skip + 1, values_only=True)
                if hasattr(page, "iter_rows")
                else ()
            )
            yield from (list(map(_text, row)) for row in rows)
        except Exception as error:
            raise InputError(f"{self._path}: the sheet {sheet} is damaged ({error})") from None

    def chunks(self) -> Iterator[Chunk]:
        rows, done = (row for row in self._rows(self._sheet, self._skip) if "".join(row).strip()), 0
        while part := list(itertools.islice(rows, _ROWS)):
            yield self.columns_of(part, done)
            done += len(part)

    def place(self, row: int) -> str:
        rows = enumerate(self._rows(self._sheet, self._skip), self._skip + 1)
        numbers = (number for number, cells in rows if "".join(cells).strip())
        return f"{self.name}, row {next(itertools.islice(numbers, row, None))}"
