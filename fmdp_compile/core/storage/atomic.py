"""Writes that leave either the old file or the whole new one."""

import os
from collections.abc import Iterable
from pathlib import Path

from fmdp_compile.core.errors import OutputError

__all__ = ["STAGING_SUFFIX", "Content", "install", "refuse_foreign", "stage", "write_atomically"]

Content = str | bytes | Iterable[str]
STAGING_SUFFIX = ".fmdp-partial"
_END = 4096


def _failure(path: Path, error: OSError) -> OutputError:
    return OutputError(f"{path}: cannot be written ({error.strerror or error})")


def stage(path: Path, content: Content) -> Path:
    """Write `content` to a hidden file beside `path`, flushed to the disk, and return that file."""
    staged = path.with_name(f".{path.name}.{os.getpid()}{STAGING_SUFFIX}")
    pieces = [content] if isinstance(content, str | bytes) else content
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with staged.open("wb") as file:
            try:
                for piece in pieces:
                    file.write(piece if isinstance(piece, bytes) else piece.encode())
                file.flush()
                os.fsync(file.fileno())
            except BaseException:
                staged.unlink()
                raise
    except OSError as error:
        raise _failure(path, error) from None
    return staged


def install(staged: Path, path: Path) -> None:
    """Move a staged file into place."""
    try:
        staged.replace(path)
    except OSError as error:
        staged.unlink(missing_ok=True)
        raise _failure(path, error) from None


def write_atomically(path: Path, content: Content) -> None:
    """Replace the file at `path` with `content`, in one step."""
    if path.exists() and not path.is_file():
        raise OutputError(f"{path}: cannot be written (not a regular file)")
    install(stage(path, content), path)


def refuse_foreign(path: Path, mark: bytes, *, force: bool) -> None:
    """Refuse, before any work, to write over a file that lacks our `mark` near either end."""
    try:
        if not next(folder for folder in path.absolute().parents if folder.exists()).is_dir():
            raise NotADirectoryError(0, "its folder is a file")
        if not path.exists():
            return
        if not path.is_file():
            raise OSError("not a regular file")
        with path.open("rb") as file:
            ends = file.read(len(mark) + _END)
            file.seek(max(0, path.stat().st_size - 16 * _END))
            ends += file.read()
    except OSError as error:
        raise _failure(path, error) from None
    if ends and mark not in ends and not force:
        raise OutputError(
            f"{path} is not our file; choose another name, or replace it with --force"
        )
