"""The output folder: one run's files at a time, with every earlier run's set aside."""

import fcntl
import hashlib
import json
import logging
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, Self

from fmdp_compile import __version__
from fmdp_compile.core.errors import InputError, OutputError
from fmdp_compile.core.storage.atomic import (
    STAGING_SUFFIX,
    Content,
    install,
    stage,
    write_atomically,
)
from fmdp_compile.core.storage.json_data import check_version

__all__ = ["MANIFEST", "OutputFolder", "RunId", "read_report"]

log = logging.getLogger(__name__)

MANIFEST = "manifest.json"
_KIND = "fmdp-compile manifest"
_FORMAT = 1
_EARLIER = "earlier"


class RunId(NamedTuple):
    """A command, and a digest of its inputs. With no digest, it is unlike every other run."""

    command: str
    inputs: str | None = None

    @classmethod
    def of(cls, command: str, *inputs: str | None) -> Self:
        """The run of a command on `inputs`, each given as text, or as None if no text tells it."""
        if None in inputs:
            return cls(command)
        text = json.dumps([__version__, *inputs])
        return cls(command, hashlib.sha256(text.encode()).hexdigest())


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
        self.before_episode: Callable[[], None] | None = None
        """Is called before an episode's files take the place of the last one's."""
        self._owned: dict[str, list[str]] = {}
        self._stale: set[str] = set()
        self._run = RunId("run")
        self._to_set_aside: str | None = None
        """The command of the run that the next write must set aside, if there is one."""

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

    def was_left_by(self, command: str, name: str) -> bool:
        """Whether the last run here wrote the file `name`, and may have been of this command."""
        return name in self._owned and self._run.command in (command, "run")

    def start_run(self, run: RunId, *, resumed: bool = False) -> None:
        """Say who writes from now on. The next `write` replaces the files of the last run here,
        and first sets them aside, unless that was the same run."""
        if resumed or (run.inputs is not None and run == self._run):
            self._to_set_aside = None
        self._run = run
        self._stale = set(self._owned)

    def join_run(self, command: str, replacing: Collection[str]) -> None:
        """Let a command add to the last run's files. The next `write` drops only those that it is
        `replacing`; if there are any, it first sets the whole run aside."""
        self._run = RunId(command)
        self._stale = self._owned.keys() & replacing
        if not self._stale:
            self._to_set_aside = None

    def begin(self) -> None:
        """Start a new episode: the next `write` drops our present files, unless `pinned`."""
        if self.before_episode:
            self.before_episode()
        self._stale = set(self._owned)

    def write(self, files: Mapping[str, Content], report: Mapping[str, Any] | None = None) -> None:
        """Write `files`, and `report` into the manifest. If that fails, the folder is as it was."""
        self.check(files)
        staged: dict[str, Path] = {}
        try:
            for name, content in files.items():
                staged[name] = stage(self.path / name, content)
            digests = {name: [_digest(path)] for name, path in staged.items()}
            self._set_aside()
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

    def _set_aside(self) -> None:
        """Copy the last run to a folder of its own. It is whole once it has its manifest."""
        if self._to_set_aside is None or self.force:
            return
        earlier = self.path / _EARLIER
        number = next(n for n in count(1) if not any(earlier.glob(f"{n}-*")))
        home = earlier / f"{number}-{self._to_set_aside}"
        for path in self.files:
            if path.is_file():
                write_atomically(home / path.name, path.read_bytes())
        self._to_set_aside = None
        log.warning("%s held the results of another run, which are now in %s", self.path, home)

    def _write_manifest(self, report: Mapping[str, Any] | None) -> None:
        manifest = {
            "kind": _KIND,
            "format": _FORMAT,
            "run": self._run._asdict(),
            "sha256": self._owned,
            "report": report,
        }
        write_atomically(self.path / MANIFEST, json.dumps(manifest) + "\n")
        self.report = report

    def _read_manifest(self) -> None:
        path = self.path / MANIFEST
        if not path.exists():
            return
        try:
            manifest = json.loads(path.read_bytes())
            if manifest["kind"] != _KIND:
                raise ValueError
            check_version(path, "manifest", manifest["format"], _FORMAT)
            owned = {name: list(sums) for name, sums in manifest["sha256"].items()}
            # We delete what the manifest names, so it may name nothing outside the folder.
            if any(Path(name).name != name or name == ".." for name in owned):
                raise ValueError
            run = RunId(**manifest.get("run", self._run._asdict()))
            if not run.command.isalpha():
                raise ValueError
            self.report = manifest["report"]
            self._owned = owned
            self._run = run
            self._to_set_aside = run.command if owned else None
        except (InputError, OSError, ValueError, LookupError, TypeError, AttributeError):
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
