"""What a reader of tables gives: a header, and the rows under it as columns of text."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np

from fmdp_compile.core.errors import InputError

if TYPE_CHECKING:
    import pyarrow

__all__ = ["CHUNK_ROWS", "Chunk", "Column", "Table", "without_empty_rows"]


class Column(NamedTuple):
    """Row r holds ``cells[places[r]]``, so that each distinct cell is looked at once."""

    cells: list[str]
    places: np.ndarray

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Column":
        numbers = {text: number for number, text in enumerate(dict.fromkeys(texts))}
        return cls(
            list(numbers), np.fromiter(map(numbers.__getitem__, texts), np.int32, len(texts))
        )

    @classmethod
    def of_arrow(cls, array: "pyarrow.DictionaryArray") -> "Column":
        """From text without nulls."""
        indices = array.indices
        places = np.frombuffer(indices.buffers()[1], np.int32, len(indices), 4 * indices.offset)
        return cls(array.dictionary.to_pylist(), places)

    def blank(self) -> np.ndarray:
        """Which rows hold nothing but space."""
        blanks = np.array([not cell.strip() for cell in self.cells], bool)
        return blanks[self.places] if blanks.any() else np.zeros(len(self.places), bool)

    def first_row(self, cell: int) -> int:
        return int((self.places == cell).argmax())

    def select(self, rows: np.ndarray) -> "Column":
        used, places = np.unique(self.places[rows], return_inverse=True)
        return Column([self.cells[cell] for cell in used], places)


Chunk = list[Column]
CHUNK_ROWS = 1 << 16


def without_empty_rows(chunk: Chunk) -> Chunk:
    """The rows that hold something."""
    empty = np.ones(len(chunk[0].places), bool)
    for column in chunk:
        empty = empty & column.blank()
        if not empty.any():
            return chunk
    return [column.select(~empty) for column in chunk]


class Table(ABC):
    """`name` and `header_place` are for messages. Rows count from 0, without empty ones."""

    name: str
    header: list[str]
    header_place: str
    delimiter = ","
    above: Sequence[Sequence[str]] = ()
    """The rows above the header, such as a title."""
    parts: Mapping[str, list[str]] = MappingProxyType({})
    """The columns over which each list or struct is spread."""

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]:
        """Many rows at a time."""

    def columns_of(self, rows: Sequence[Sequence[str]], done: int) -> Chunk:
        """The chunk of some `rows`, which follow `done` others. Short ones are filled up."""
        width = len(self.header)
        for k, row in enumerate(rows):
            if "".join(row[width:]).strip():
                self.fail(done + k, None, f"{len(row)} cells under {width} columns")
        return [Column.of([row[k] if k < len(row) else "" for row in rows]) for k in range(width)]

    def place(self, row: int) -> str:
        return f"{self.name}, data row {row + 1}"

    def fail(self, row: int, column: int | None, cause: str) -> NoReturn:
        """Refuse a cell."""
        where = "" if column is None else f", column {self.header[column]}"
        raise InputError(f"{self.place(row)}{where}: {cause}")
