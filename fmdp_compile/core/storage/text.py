"""The one place where users' text files are opened and decoded."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TextIO, cast

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits

__all__ = ["TextFile", "read_text"]

_BLOCK = 1 << 20
_SAMPLE = 1 << 24
"""The bytes from which the encoding is told."""
_USUAL = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_ADVICE = "save it as UTF-8, or for a log, name its --encoding"


class TextFile:
    """Plain or gzipped text, with any line ending. Unless an `encoding` is given, it is UTF-8,
    UTF-16, UTF-32 or cp1252."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        with self._failures_explained():
            if path.exists() and not path.is_file() and not path.is_dir():
                raise InputError(f"{path}: not a regular file; save the stream to a file first")
            self.encoding = encoding or self._detected()

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        """The text, after any byte-order marks. A file that was saved twice may have two."""
        with self._failures_explained():
            marks = 0
            with self._decoded() as file:
                while file.read(1) == "\ufeff":
                    marks += 1
            with self._decoded() as file:
                file.read(marks)
                yield file

    def _bytes(self) -> IO[bytes]:
        with self.path.open("rb") as file:
            compressed = file.read(2) == b"\x1f\x8b"
        return cast(IO[bytes], gzip.open(self.path)) if compressed else self.path.open("rb")

    def _decoded(self, errors: str = "strict") -> TextIO:
        return io.TextIOWrapper(self._bytes(), encoding=self.encoding, errors=errors)

    def _detected(self) -> str:
        with self._bytes() as file:
            sample = file.read(_SAMPLE)
        if sample.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(f"{self.path}: this is a spreadsheet or an archive; save it as CSV")
        # The library takes some valid UTF-8 that is rich in symbols for another encoding.
        with suppress(UnicodeDecodeError):
            if "\0" not in codecs.utf_8_decode(sample, "strict", len(sample) < _SAMPLE)[0]:
                return "utf-8"
        from charset_normalizer import from_bytes

        match = from_bytes(sample, cp_isolation=_USUAL).best()
        if match is None or "\0" in str(match):
            raise InputError(
                f"{self.path}: this is not text in UTF-8, UTF-16, UTF-32 or cp1252; {_ADVICE}"
            )
        return match.encoding

    @contextmanager
    def _failures_explained(self) -> Iterator[None]:
        try:
            yield
        except UnicodeError:
            raise InputError(
                f"{self._first_bad_line()}: this is not {self.encoding} text; {_ADVICE}"
            ) from None
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{self.path}: the gzip data is damaged ({error})") from None
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror or error}") from None

    def _first_bad_line(self) -> str:
        with suppress(UnicodeError), self._decoded("replace") as file:
            for number, line in enumerate(file, 1):
                if "\N{REPLACEMENT CHARACTER}" in line:
                    return f"{self.path}, line {number}"
        return str(self.path)


def read_text(path: Path, limits: Limits = DEFAULT_LIMITS) -> str:
    """The whole of a `TextFile`."""
    blocks: list[str] = []
    with TextFile(path).open() as file:
        while block := file.read(_BLOCK):
            blocks.append(block)
            limits.check("output", (len(blocks) - 1) * _BLOCK, f"{path} holds over {{}} characters")
    return "".join(blocks)
