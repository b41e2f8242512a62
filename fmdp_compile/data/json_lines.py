"""JSON Lines as a table: an object a row, with what is nested in it spread over columns."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from fmdp_compile.errors import InputError
from fmdp_compile.storage.cells import column_name
from fmdp_compile.storage.table import CHUNK_ROWS, Chunk, Table
from fmdp_compile.storage.text import TextFile

__all__ = ["JsonLines"]


class JsonLines(Table):
    """The columns are the keys of all the lines. ``{"obs": {"x": 1}}`` has the column ``obs_x``."""

    def __init__(self, text: TextFile) -> None:
        self.name = self.header_place = str(text.path)
        self._text = text
        self.header = list(dict.fromkeys(key for _, row in self._rows() for key in row))

    def chunks(self) -> Iterator[Chunk]:
        rows, done = ([row.get(key, "") for key in self.header] for _, row in self._rows()), 0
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
                    if len(row := dict(cells)) < len(cells):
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
