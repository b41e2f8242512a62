"""A CSV file as people save it: any common delimiter, a title above the header, empty rows."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.storage.cells import column_name
from fmdp_compile.core.storage.table import Chunk, Column, Table, without_empty_rows
from fmdp_compile.core.storage.text import TextFile

__all__ = ["TITLE_LINES", "CsvTable", "header_score"]

TITLE_LINES = 50
_DELIMITERS = ",;\t|"
_BLOCK = 1 << 22
"""Characters that are parsed at once."""
_LONGEST_HEADER = 30
_LONGEST_QUOTE = 1_000


def header_score(
    cells: Sequence[str], line: int, expected: Callable[[str], bool]
) -> tuple[int, int, int]:
    """The header is the first line with `expected` names, or else the fullest."""
    known = sum(map(expected, cells)) if len(cells) > 1 else 0
    return min(known, 2), -line if known else 0, len(list(filter(None, cells)))


class CsvTable(Table):
    """With `columns`, the file has no header of its own, and those are the names."""

    def __init__(
        self, text: TextFile, expected: Callable[[str], bool], columns: Sequence[str] = ()
    ) -> None:
        path = text.path
        self.name = str(path)
        self._text = text
        with text.open() as file:
            lines = [line for _ in range(TITLE_LINES) if (line := file.readline(1 << 20))]
        if not "".join(lines).strip():
            raise InputError(f"{path}: the file is empty")

        records = _records(lines)

        def score(option: tuple[int, str]) -> tuple[int, int, int]:
            return header_score(_split("".join(records[option[0]]), option[1]), option[0], expected)

        first, self.delimiter = max(itertools.product(records, _DELIMITERS), key=score)
        if len(_split("".join(records[first]), self.delimiter)) < 2:  # a title has spaces too
            first, self.delimiter = max(itertools.product(records, ", "), key=score)
        self.header = _split("".join(records[first]), self.delimiter)
        self._skip = first + len(records[first])
        if columns:
            fitting = (
                d
                for d in _DELIMITERS + " "
                if sum(len(_split(x, d)) == len(columns) for x in lines) > len(lines) / 2
            )
            self.delimiter = next(fitting, self.delimiter)
            if self.header != list(columns):
                self.header = list(columns)
                self._skip = 0
                first = 0
        self.above = [_split(line, self.delimiter) for line in lines[:first]]
        self.header_place = f"{path}, line {first + 1}"

    def chunks(self) -> Iterator[Chunk]:
        done = 0
        for block, regular in self._parsed():
            chunk = without_empty_rows(regular or self._ragged(block, done))
            done += len(chunk[0].places)
            if len(chunk[0].places):
                yield chunk

    def _parsed(self) -> Iterator[tuple[str, Chunk | None]]:
        """Each block with its `_regular` columns. The next is parsed while this one is used."""
        with ThreadPoolExecutor(2) as pool:
            ahead: list[tuple[str, Future[Chunk | None]]] = []
            for block, quotes in self._blocks():
                ahead.append((block, pool.submit(self._regular, block, quotes)))
                if len(ahead) > 2:
                    block, job = ahead.pop(0)
                    yield block, job.result()
            yield from ((block, job.result()) for block, job in ahead)

    def _blocks(self) -> Iterator[tuple[str, int]]:
        """Whole rows, and how many quotation marks they hold."""
        with self._text.open() as file:
            for _ in range(self._skip):
                file.readline()
            while block := file.read(_BLOCK) + file.readline():
                quotes = block.count('"') if '"' in block else 0
                for _ in range(_LONGEST_QUOTE if quotes % 2 else 0):  # a cell may hold line ends
                    more = file.readline()
                    block += more
                    if more.count('"') % 2:
                        break
                yield block, quotes

    def _regular(self, block: str, quotes: int) -> Chunk | None:
        """The columns of a block whose rows all have their cells, and no space before a quote."""
        import pyarrow
        from pyarrow import csv as arrow_csv

        if self.delimiter == " " and re.search(r"(?m)^ |  | \r?$", block):
            return None
        if quotes and (
            quotes % 2 or re.search(rf'(?m)(^|[{re.escape(self.delimiter)}]) +"', block)
        ):
            return None
        names = list(map(str, range(len(self.header))))
        data = block.encode()
        text = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
        try:
            table = arrow_csv.read_csv(
                pyarrow.BufferReader(data),
                arrow_csv.ReadOptions(
                    column_names=names, block_size=len(data) + 1, use_threads=False
                ),
                arrow_csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=bool(quotes)),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, text)),
            )
        except pyarrow.ArrowInvalid:
            return None
        chunk = [Column.of_arrow(column.combine_chunks()) for column in table.columns if len(table)]
        swallows = quotes and any(
            self._holds_rows(cell) for column in chunk for cell in column.cells
        )
        return chunk if chunk and not swallows else None

    def _holds_rows(self, cell: str) -> bool:
        """Whether a quoted cell runs on over what looks like a row, as an unclosed one does."""
        lines = (
            (line.split(self.delimiter) for line in cell.split("\n")[1:]) if "\n" in cell else ()
        )
        return any(
            len(row) == len(self.header) and any(c.strip(' "-')[:1].isdigit() for c in row)
            for row in lines
        )

    def _ragged(self, block: str, done: int) -> Chunk:
        try:
            rows = [row for _, row in self._parse(io.StringIO(block), 0)]
        except InputError:
            all(self._rows())  # the same error, with its line in the whole file
            raise
        return self.columns_of(rows, done)

    def place(self, row: int) -> str:
        line, _ = next(itertools.islice(self._rows(), row, None), ("?", None))
        return f"{self.name}, line {line} (data row {row + 1})"

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        with self._text.open() as file:
            yield from self._parse(itertools.islice(file, self._skip, None), self._skip)

    def _parse(self, lines: Iterable[str], skipped: int) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            start = skipped + 1
            for row in reader:
                if reader.line_num + skipped > start and any(map(self._holds_rows, row)):
                    raise InputError(
                        f"{self.name}, line {start}: a quote is left open here, so that the rows "
                        "below it would be lost"
                    )
                start = reader.line_num + skipped + 1
                if row and (row[0].strip() or "".join(row).strip()):
                    yield reader.line_num + skipped, row
        except csv.Error as error:
            raise InputError(f"{self.name}, line {start}: {error}; is a quote left open?") from None


def _split(line: str, delimiter: str) -> list[str]:
    try:
        line = line.strip() if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return list(map(column_name, cells))


def _records(lines: Sequence[str]) -> dict[int, Sequence[str]]:
    """The lines of each record, by the number of its first. A name in quotes may be wrapped."""
    records = {}
    first = 0
    while first < len(lines):
        quotes = itertools.accumulate(
            line.count('"') for line in lines[first : first + _LONGEST_HEADER]
        )
        length = next((k + 1 for k, count in enumerate(quotes) if count % 2 == 0), 1)
        records[first] = lines[first : first + length]
        first += length
    return records
