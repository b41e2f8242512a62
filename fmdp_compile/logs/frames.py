"""Tables whose cells have types: frames, arrays, and Parquet files."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.factors import label_of
from fmdp_compile.core.storage.cells import column_name
from fmdp_compile.core.storage.libraries import library_of
from fmdp_compile.core.storage.table import CHUNK_ROWS, Chunk, Column, Table, without_empty_rows
from fmdp_compile.logs.parquet import Parquet

__all__ = ["Frame", "cell_text"]


def cell_text(value: Any) -> str:
    missing = value is None or (isinstance(value, float | np.floating) and math.isnan(value))
    return "" if missing else label_of(value)


class Frame(Table):
    """A frame in memory, or a Parquet file."""

    def __init__(self, source: Any, name: str, columns: Sequence[str]) -> None:
        self.name = self.header_place = name
        self._batches: Callable[[], Iterable[Sequence[Any]]]
        """Runs of rows: for each column an Arrow array, or a `Column` already."""
        if isinstance(source, Path):
            files = Parquet(source)
            names = files.names
            nested = files.nested
            self._batches = files.batches
        elif library_of(source) == "pandas" and hasattr(source, "columns"):
            names, nested = self._pandas(source)
        else:
            names, nested = self._arrow(source)
        self._paths: list[tuple[Any, ...]] = [(k,) for k in range(len(names))]
        """Where each of our columns is: in which of theirs, and under which keys."""
        if nested:
            names = self._spread(names)
        if columns and len(columns) != len(names):
            raise InputError(
                f"{name}: --columns gives {len(columns)} names for {len(names)} columns"
            )
        if not names:
            raise InputError(f"{name}: there are no columns")
        self.header = list(columns) or [column_name(str(name)) for name in names]

    def chunks(self) -> Iterator[Chunk]:
        for batch in self._batches():
            leaves = dict(_leaves(batch))
            rows = len(batch[0].places if isinstance(batch[0], Column) else batch[0])
            if rows:
                blank = Column([""], np.zeros(rows, np.int32))
                chunk = [_column(leaves.get(path, blank)) for path in self._paths]
                chunk = without_empty_rows(chunk)
                if len(chunk[0].places):
                    yield chunk

    def _spread(self, names: list[str]) -> list[str]:
        """The names, with one for each part of a list or a struct."""
        paths = dict.fromkeys(path for batch in self._batches() for path, _ in _leaves(batch))
        self._paths = sorted(paths, key=lambda path: path[0])
        widths = Counter(path[0] for path in self._paths)
        spread = [
            "_".join(map(str, [names[k], *keys[widths[k] == 1 and keys == [0] :]]))
            for k, *keys in self._paths
        ]
        self.parts = {
            str(names[k]): [n for n, path in zip(spread, self._paths, strict=True) if path[0] == k]
            for k in widths
        }
        return spread

    def _pandas(self, frame: Any) -> tuple[list[str], bool]:
        named = [
            name for name in frame.index.names if name is not None and name not in frame.columns
        ]
        frame = frame.reset_index(named) if named else frame

        def is_nested(series: Any) -> bool:
            first = series.dropna().iloc[:1].tolist() if series.dtype.kind == "O" else []
            return any(isinstance(cell, list | tuple | dict | np.ndarray) for cell in first)

        nested = [is_nested(series) for _, series in frame.items()]

        def column(series: Any, spread: bool) -> Any:
            import pyarrow

            try:
                if spread:
                    cells = series.astype(object).where(series.notna(), None)
                    return pyarrow.array([getattr(c, "tolist", lambda c=c: c)() for c in cells])
                places, values = series.factorize()
            except (pyarrow.ArrowException, TypeError, ValueError):
                raise InputError(
                    f"{self.name}, column {series.name}: its lists or dicts do not all have the "
                    "same form"
                ) from None
            cells = [*map(cell_text, values.to_numpy()), *[""] * int(places.min() < 0)]
            return Column(cells, places % len(cells))

        parts = range(0, len(frame), CHUNK_ROWS)
        self._batches = lambda: (
            [column(frame.iloc[k : k + CHUNK_ROWS, c], spread) for c, spread in enumerate(nested)]
            for k in parts
        )
        return list(frame.columns), any(nested)

    def _arrow(self, source: Any) -> tuple[list[str], bool]:
        import pyarrow

        if library_of(source) == "polars":
            source = (source.collect() if hasattr(source, "collect") else source).to_arrow()
        if not (library_of(source) or isinstance(source, Mapping)):
            raise InputError(
                f"a log is a file, a frame or a list of those, not {type(source).__name__}"
            )
        try:
            table = pyarrow.table(_flat(source) if isinstance(source, Mapping) else source)
        except (pyarrow.ArrowException, TypeError, ValueError) as error:
            raise InputError(f"{self.name} is not a table ({error})") from None
        self._batches = lambda: (batch.columns for batch in table.to_batches(CHUNK_ROWS))
        return list(table.column_names), any(map(pyarrow.types.is_nested, table.schema.types))


def _leaves(batch: Sequence[Any]) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """The plain arrays in some columns, each with its column's number and the keys to it."""
    waiting: list[tuple[tuple[Any, ...], Any]] = [((k,), array) for k, array in enumerate(batch)][
        ::-1
    ]
    while waiting:
        path, array = waiting.pop()
        parts = _parts(array)
        if parts is None:
            yield path, array
        else:
            waiting += [((*path, key), part) for key, part in parts][::-1]


def _parts(array: Any) -> Iterable[tuple[Any, Any]] | None:
    if isinstance(array, Column):
        return None
    import pyarrow
    from pyarrow import compute

    array = getattr(array, "storage", array)  # of an extension, such as a tensor
    if pyarrow.types.is_struct(array.type):
        return zip((field.name for field in array.type), array.flatten(), strict=True)
    if not pyarrow.types.is_nested(array.type) or pyarrow.types.is_map(array.type):
        return None
    lengths = compute.list_value_length(array).fill_null(0).to_numpy()
    firsts = np.cumsum(lengths) - lengths
    values = array.flatten()
    places = (pyarrow.array(firsts + k, mask=lengths <= k) for k in range(lengths.max(initial=0)))
    return enumerate(map(values.take, places))


def _column(array: Any) -> Column:
    if isinstance(array, Column):
        return array
    import pyarrow

    if pyarrow.types.is_dictionary(array.type):
        array = array.dictionary.take(array.indices.cast(pyarrow.int64()))
    try:
        coded = array.dictionary_encode(null_encoding="encode")
        texts = coded.dictionary.cast(pyarrow.string()).fill_null("")
    except pyarrow.ArrowException:  # a type with no text of its own
        return Column.of(list(map(cell_text, array.to_pylist())))
    cells, places = Column.of_arrow(pyarrow.DictionaryArray.from_arrays(coded.indices, texts))
    floating = pyarrow.types.is_floating(array.type)
    return Column(["" if cell == "nan" else cell for cell in cells] if floating else cells, places)


def _flat(arrays: Mapping[Any, Any]) -> dict[str, Any]:
    """Arrays by name, with a column for each of a matrix's. Observations may have one row more
    than the rest, for the last state, and the others then get an empty one."""
    import pyarrow

    columns: dict[str, Any] = {}
    for name, array in arrays.items():
        if isinstance(array, np.ndarray) and array.ndim > 1:
            parts = array.reshape(len(array), -1).T
            columns |= {
                f"{name}_{k}" if len(parts) > 1 else str(name): p for k, p in enumerate(parts)
            }
        else:
            columns[str(name)] = array
    longer = {name for name, c in columns.items() if len(c) > min(map(len, columns.values()))}
    if longer and all(re.match(r"(?i)obs|state", name) for name in longer):
        for name in columns.keys() - longer:
            given = pyarrow.array(columns[name])
            columns[name] = pyarrow.concat_arrays([given, pyarrow.nulls(1, given.type)])
    return columns
