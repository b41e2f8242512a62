"""Whatever holds a log, as a `Table`."""

import os
import re
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fmdp_compile.data.frames import Frame
from fmdp_compile.data.json_lines import JsonLines
from fmdp_compile.data.workbook import sheets_of
from fmdp_compile.errors import InputError
from fmdp_compile.storage.csv_table import CsvTable
from fmdp_compile.storage.table import Table
from fmdp_compile.storage.text import TextFile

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
    path, start = Path(source), b""
    if path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as file:
            start = file.read(4)
    if start == b"PAR1" or path.is_dir():
        return [Frame(path, str(path), columns)]
    if start == b"PK\x03\x04" and zipfile.is_zipfile(path):
        if arrays := _arrays(path):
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
