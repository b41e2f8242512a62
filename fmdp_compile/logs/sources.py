"""Whatever holds a log, as a `Table`."""

import itertools
import json
import os
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.storage.cells import column_name
from fmdp_compile.core.storage.csv_table import CsvTable
from fmdp_compile.core.storage.table import CHUNK_ROWS, Chunk, Table
from fmdp_compile.core.storage.text import TextFile
from fmdp_compile.logs.frames import Frame
from fmdp_compile.logs.workbook import sheets_of

__all__ = ["open_tables"]


def open_tables(
    source: Any,
    expected: Callable[[str], bool],
    columns: Sequence[str] = (),
    *,
    encoding: str | None = None,
    sheets: Sequence[str] = (),
) -> list[Table]:
    """The table in a file or a frame; a workbook may have several. A file goes by its content, not
    by its name. `columns` replace the names of a frame."""
    if not isinstance(source, str | os.PathLike):
        return [Frame(source, "the frame", columns)]
    path = Path(source)
    start = b""
    if path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as file:
            start = file.read(4)
    if start == b"PAR1" or path.is_dir():
        return [Frame(path, str(path), columns)]
    if start == b"PK\x03\x04" and zipfile.is_zipfile(path):
        arrays = _arrays(path)
        if arrays:
            return [Frame(arrays, str(path), columns)]
        return list(sheets_of(path, expected, columns, sheets))
    text = TextFile(path, encoding)
    with text.open() as file:
        is_json = bool(re.match(r'\s*(\[\s*)?\{\s*"', file.read(4_096)))
    if is_json or path.suffix in (".jsonl", ".ndjson"):
        return [JsonLines(text)]
    return [CsvTable(text, expected, columns)]


def _arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an ``.npz`` file, but for single numbers; none if it is some other archive."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            if not all(name.endswith(".npy") for name in archive.zip.namelist()):
                return {}
            return {name: array for name, array in archive.items() if array.ndim}
    except Exception as error:  # zipfile and numpy raise a dozen kinds
        raise InputError(
            f"{path}: the archive must hold plain arrays, undamaged ({error})"
        ) from None


class JsonLines(Table):
    """The columns are the keys of all the lines. ``{"obs": {"x": 1}}`` has the column ``obs_x``."""

    def __init__(self, text: TextFile) -> None:
        self.name = self.header_place = str(text.path)
        self._text = text
        self.header = list(dict.fromkeys(key for _, row in self._rows() for key in row))

    def chunks(self) -> Iterator[Chunk]:
        rows = ([row.get(key, "") for key in self.header] for _, row in self._rows())
        done = 0
        while part := list(itertools.islice(rows, CHUNK_ROWS)):
            yield self.columns_of(part, done)
            done += len(part)

    def place(self, row: int) -> str:
        return f"{self.name}, line {next(itertools.islice(self._rows(), row, None))[0]}"

    def _rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        # Numbers stay text, as they would in CSV, and objects stay lists of pairs.
        decoder = json.JSONDecoder(
            parse_float=str,
            parse_int=str,
            parse_constant=lambda word: "" if word == "NaN" else word,
            object_pairs_hook=tuple,
        )
        with self._text.open() as file:
            for number, line in enumerate(file, 1):
                try:
                    value = decoder.decode(line) if line.strip() else ()
                    if not isinstance(value, tuple):
                        raise ValueError("it is not an object")
                    cells = list(_cells("", value))
                    row = dict(cells)
                    if len(row) < len(cells):
                        raise ValueError(
                            f"it has {Counter(k for k, _ in cells).most_common(1)[0][0]} twice"
                        )
                except (ValueError, RecursionError) as error:
                    cause = getattr(error, "msg", error)
                    raise InputError(
                        f"{self.name}, line {number}: each line must be one JSON object ({cause})"
                    ) from None
                if any(row.values()):
                    yield number, row


def _cells(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, tuple | list):
        for key, part in value if isinstance(value, tuple) else enumerate(value):
            yield from _cells(f"{name}_{key}" if name else str(key), part)
    elif value is not None:
        yield column_name(name), str(value).lower() if isinstance(value, bool) else value
