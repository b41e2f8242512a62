"""The output folder: one run at a time, one episode's files, and nothing of the user's lost."""

import fcntl
import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from fmdp_compile.errors import OutputError
from fmdp_compile.storage.atomic import STAGING_SUFFIX, Content, install, stage, write_atomically

__all__ = ["MANIFEST", "OutputFolder", "read_report"]

MANIFEST = "manifest.json"
_KIND = "fmdp-compile manifest"
_FORMAT = 1


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class OutputFolder:
    """A locked folder whose manifest records, by checksum, which files are ours.

    Use it as a context manager. A file of ours that has been edited is no longer ours.
    """

    def __init__(self, path: Path | str, *, force: bool = False) -> None:
        self.path = Path(path)
        self.force = force
        self.report: Mapping[str, Any] | None = None
        self.pinned: set[str] = set()
        self._owned: dict[str, list[str]] = {}
        self._stale: set[str] = set()

    def __enter__(self) -> Self:
        self._created = not self.path.exists()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise OutputError(f"{self.path}: cannot be used as --out ({error.strerror})") from None
        try:
            # The kernel drops this lock when the process dies, so none is ever stale.
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._read_manifest()
        except BaseException as error:
            os.close(self._lock)
            if isinstance(error, BlockingIOError):
                raise OutputError(
                    f"{self.path}: another run is using this folder; wait, or choose another --out"
                ) from None
            raise
        for leftover in self.path.glob(f".*{STAGING_SUFFIX}"):
            leftover.unlink()
        return self

    def __exit__(self, *_: object) -> None:
        if self._created and self.path.is_dir() and not any(self.path.iterdir()):
            self.path.rmdir()
        os.close(self._lock)

    @property
    def files(self) -> list[Path]:
        """Our files, the manifest last."""
        return [self.path / name for name in [*self._owned, MANIFEST]]

    def check(self, names: Iterable[str] = ()) -> None:
        """Refuse now if writing `names` and dropping our other files would lose the user's work."""
        for name in dict.fromkeys([*names, *self._owned]):
            path = self.path / name
            if path.is_dir():
                raise OutputError(f"{path}: a folder is in the way; choose another --out")
            if self.force or not path.exists() or _digest(path) in self._owned.get(name, ()):
                continue
            cause = "was edited after we wrote it" if name in self._owned else "is not our file"
            raise OutputError(f"{path} {cause}; choose another --out, or replace it with --force")

    def adopt(self, name: str) -> None:
        """Take a file that has proved to be ours, such as a copied checkpoint, and pin it."""
        self._owned[name] = [_digest(self.path / name)]
        self.pinned.add(name)

    def begin(self) -> None:
        """Start a new episode: the next `write` drops our present files, unless `pinned`."""
        self._stale = set(self._owned)

    def write(self, files: Mapping[str, Content], report: Mapping[str, Any] | None = None) -> None:
        """Write `files`, and `report` into the manifest. If that fails, the folder is as it was."""
        self.check(files)
        staged: dict[str, Path] = {}
        try:
            for name, content in files.items():
                staged[name] = stage(self.path / name, content)
            digests = {name: [_digest(path)] for name, path in staged.items()}
            # While files move, the manifest owns both versions, so a kill here orphans nothing.
            for name, digest in digests.items():
                self._owned[name] = self._owned.get(name, []) + digest
            self._write_manifest(None)
            for name in self._stale - self.pinned:
                (self.path / name).unlink(missing_ok=True)
                self._owned.pop(name, None)
            self._stale = set()
            for name, path in staged.items():
                install(path, self.path / name)
            self._owned |= digests
            self._write_manifest(report)
        finally:
            for path in staged.values():
                path.unlink(missing_ok=True)

    def _write_manifest(self, report: Mapping[str, Any] | None) -> None:
        manifest = {"kind": _KIND, "format": _FORMAT, "sha256": self._owned, "report": report}
        write_atomically(self.path / MANIFEST, json.dumps(manifest) + "\n")
        self.report = report

    def _read_manifest(self) -> None:
        path = self.path / MANIFEST
        if not path.exists():
            return
        try:
            manifest = json.loads(path.read_bytes())
            if manifest["kind"] != _KIND or manifest["format"] > _FORMAT:
                raise ValueError
            owned = {name: list(sums) for name, sums in manifest["sha256"].items()}
            # We delete what the manifest names, so it may name nothing outside the folder.
            if any(Path(name).name != name or name == ".." for name in owned):
                raise ValueError
            self._owned, self.report = owned, manifest["report"]
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            if not self.force:
                raise OutputError(
                    f"{path} is not a manifest that this release wrote; "
                    "choose another --out, or replace it with --force"
                ) from None


def read_report(manifest: Path) -> dict[str, Any]:
    """The report in a manifest; empty if there is none."""
    try:
        return dict(json.loads(manifest.read_bytes())["report"])
    except (OSError, ValueError, LookupError, TypeError):
        return {}
