"""The one place where users' text files are opened and decoded."""

import codecs
import gzip
import io
import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TextIO, cast

from fmdp_compile.errors import InputError
from fmdp_compile.limits import DEFAULT_LIMITS, Limits

__all__ = ["open_text", "read_text"]

log = logging.getLogger(__name__)

_BLOCK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _open_bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        compressed = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if compressed else path.open("rb")


def _encoding(path: Path) -> str:
    with _open_bytes(path) as file:
        block = file.read(_BLOCK)
        for mark, encoding in _MARKS:
            if block.startswith(mark):
                return encoding
        if block.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(f"{path}: this is a spreadsheet or an archive; save it as text (CSV)")
        even, odd = block[0:400:2].count(0), block[1:400:2].count(0)
        if max(even, odd) > len(block[:400]) // 4:
            return "utf-16-le" if odd > even else "utf-16-be"
        if 0 in block[:400]:
            raise InputError(f"{path}: this is a binary file, not text")
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = file.read(_BLOCK)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8"


@contextmanager
def open_text(path: Path, *, quiet: bool = False) -> Iterator[TextIO]:
    """Open plain or gzipped text in UTF-8, UTF-16, UTF-32 or cp1252, with any line ending.

    Nothing in a file marks cp1252, so that guess is announced unless `quiet` is set.
    """
    try:
        if path.exists() and not path.is_file() and not path.is_dir():
            raise InputError(f"{path}: not a regular file; save the stream to a file first")
        encoding, marks = _encoding(path), 0
        if encoding == "cp1252" and not quiet:
            log.warning("%s is not UTF-8, so it is read as cp1252", path)
        with io.TextIOWrapper(_open_bytes(path), encoding=encoding) as file:
            # A file that was saved twice with a mark may have two.
            while file.read(1) == "\ufeff":
                marks += 1
        with io.TextIOWrapper(_open_bytes(path), encoding=encoding) as file:
            file.read(marks)
            yield file
    except UnicodeError as error:
        raise InputError(f"{path}: cannot be decoded ({error}); save it as UTF-8") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data is damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def read_text(path: Path, limits: Limits = DEFAULT_LIMITS, *, quiet: bool = False) -> str:
    """Read a whole file as `open_text` decodes it."""
    blocks: list[str] = []
    with open_text(path, quiet=quiet) as file:
        while block := file.read(_BLOCK):
            blocks.append(block)
            limits.check("output", (len(blocks) - 1) * _BLOCK, f"{path} holds over {{}} characters")
    return "".join(blocks)
