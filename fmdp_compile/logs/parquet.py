"""A Parquet file, or a folder of them, as runs of rows."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.storage.table import CHUNK_ROWS, Column

__all__ = ["Parquet"]

_METADATA, _NULL = "metadata.json", "__HIVE_DEFAULT_PARTITION__"


class Parquet:
    """Each file keeps its own types, and all must have the same `names`. A subfolder such as
    ``site=3`` gives one more column, as does that of an episode in one of Minari's datasets."""

    def __init__(self, path: Path) -> None:
        import pyarrow

        self._path = path
        self._files = _files(path)
        self.names: list[str] = []
        self.nested = False
        for file in self._files:
            with self._opened(file) as data:
                stored_names = [
                    n for n in data.schema_arrow.names if not n.startswith("__index_level_")
                ]
                self.nested |= any(
                    pyarrow.types.is_nested(getattr(kind, "storage_type", kind))
                    for kind in data.schema_arrow.types
                )
            stored_names += [name for name in self._keys(file) if name not in stored_names]
            self.names = self.names or stored_names
            odd = set(stored_names) ^ set(self.names)
            if odd:
                raise InputError(
                    f"{file}: its columns and those of {self._files[0]} differ in "
                    f"{listing(sorted(odd))}"
                )

    def batches(self) -> Iterator[list[Any]]:
        """For each column an Arrow array, or a `Column`."""
        for file in self._files:
            keys = self._keys(file)
            with self._opened(file) as data:
                for batch in data.iter_batches(CHUNK_ROWS, use_threads=False):
                    same = np.zeros(len(batch), np.int32)
                    columns = {name: Column([text], same) for name, text in keys.items()}
                    columns |= zip(batch.schema.names, batch.columns, strict=True)
                    yield [columns[name] for name in self.names]

    def _keys(self, file: Path) -> dict[str, str]:
        folders = file.relative_to(self._path).parts[:-1]
        pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
        keys = {name: "" if text == _NULL else text for name, text in pairs}
        if folders and folders[-1].isdecimal() and (file.parents[1] / _METADATA).exists():
            keys["episode"] = folders[-1]
        return keys

    @contextmanager
    def _opened(self, file: Path) -> Iterator[Any]:
        from pyarrow import ArrowException, parquet

        try:
            with file.open("rb") as stream:
                if stream.read(4) != b"PAR1":
                    raise InputError(f"{file}: a folder must hold Parquet files alone")
                yield parquet.ParquetFile(stream)
        except (ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"{file}: the Parquet file is damaged ({error})") from None


def _files(path: Path) -> list[Path]:
    """In their natural order, without those that writers keep for themselves."""

    def natural(file: Path) -> list[str]:
        return [w.zfill(30) if w.isdecimal() else w for w in re.split(r"(\d+)", file.as_posix())]

    def is_data(file: Path) -> bool:
        hidden = any(part[0] in "._" and "=" not in part for part in file.relative_to(path).parts)
        return file.is_file() and not hidden and file.name != _METADATA

    files = sorted(filter(is_data, path.rglob("*")), key=natural) if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path}: the folder holds no Parquet file")
    return files
