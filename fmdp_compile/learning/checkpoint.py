"""Checkpoints of a learning run: the path so far, and the learner at the start of an episode.

Counts are not stored. They are recounted from the path, which gives the same bits.
"""

import hashlib
import json
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fmdp_compile.errors import InputError
from fmdp_compile.estimation.estimator import Memory
from fmdp_compile.estimation.knowledge import Knowledge
from fmdp_compile.formats.experience import load_experiences
from fmdp_compile.formats.fingerprint import fingerprint
from fmdp_compile.learning.learner import Snapshot
from fmdp_compile.model.dbn import DBN
from fmdp_compile.parts import identity_of
from fmdp_compile.settings import Settings
from fmdp_compile.storage.archive import pack, unpack
from fmdp_compile.storage.folder import OutputFolder
from fmdp_compile.storage.unfinished import CHECKPOINT, CHECKPOINT_FORMAT

__all__ = ["Checkpointer", "as_stored", "run_identity"]

_HEADER_FIELDS = ("steps", "episodes", "used")
_INTERVAL, _OVERHEAD = 1.0, 0.05
"""The fewest seconds between saves, and the largest share of the time spent saving."""


def run_identity(problem: DBN, knowledge: Knowledge, settings: Settings) -> dict[str, Any]:
    """All that must be the same for one run to carry on another, by the option that sets it."""
    priors = [(p.size, p.listed, "double" if p.doubles else p.grows) for p in knowledge.priors]
    earlier = load_experiences(settings.start_from, problem.signature) if problem.signature else []
    return {
        "problem": fingerprint(problem),
        "--from": ", ".join(f"{e.signature.instance} {e.digest[:8]}" for e in earlier) or None,
        "--algorithm": settings.algorithm,
        "--bounds": settings.bounds,
        "--delta": settings.delta,
        "--horizon": settings.horizon,
        "--discount": None if settings.discount == 1 else settings.discount,
        "--candidates": None if settings.candidates == "all" else settings.candidates,
        "--seed": settings.seed,
        "--schedule": settings.schedule or settings.default_schedule,
        "--action-parents": "each" if knowledge.each else None,
        "--scope-size, --known, --parents or --always": hashlib.sha256(
            json.dumps([priors, knowledge.always]).encode()
        ).hexdigest(),
        **{f"--{name}": identity_of(part) for name, part in settings.own_parts.items()},
    }


def as_stored(settings: Settings, folder: Path) -> Settings:
    """The default schedule goes by the oracle, so a run that carries on keeps the one it had."""
    with suppress(InputError, OSError, LookupError, TypeError):  # loading says what is wrong
        stored = unpack(folder / CHECKPOINT, "checkpoint", CHECKPOINT_FORMAT)[0]["identity"]
        if not settings.schedule and stored["--schedule"] in ("batched", settings.parts.schedule):
            return replace(settings, schedule=stored["--schedule"])
    return settings


@dataclass
class Checkpointer:
    """Saves and loads the checkpoint of one run."""

    folder: OutputFolder
    name: str
    identity: dict[str, Any]

    def __post_init__(self) -> None:
        self._due = time.monotonic() + _INTERVAL

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, snapshot: Snapshot, path: np.ndarray, *, finished: bool = False) -> None:
        """Store `snapshot`, and the part of `path` that led to it."""
        started = time.monotonic()
        header = {"name": self.name, "identity": self.identity, "finished": finished}
        header |= {key: getattr(snapshot, key) for key in _HEADER_FIELDS}
        header |= {**snapshot.memory.fields, "approximate": snapshot.approximate}
        arrays = {"path": path[: snapshot.steps + 1], **snapshot.memory.arrays}
        arrays |= {f"warm_{key}": array for key, array in snapshot.warm_start.items()}
        self.folder.pinned.add(CHECKPOINT)
        self.folder.write({CHECKPOINT: pack("checkpoint", CHECKPOINT_FORMAT, header, arrays)})
        self._due = time.monotonic() + max(_INTERVAL, (time.monotonic() - started) / _OVERHEAD)

    def load(self) -> tuple[Snapshot, np.ndarray] | None:
        """The snapshot and the path; None if there is no checkpoint."""
        file = self.folder.path / CHECKPOINT
        if not file.exists():
            return None
        try:
            header, arrays = unpack(file, "checkpoint", CHECKPOINT_FORMAT)
        except InputError as error:
            raise InputError(f"{error}; to start afresh, drop --resume and give --force") from None
        try:
            for key, value in self.identity.items():
                if (stored := header["identity"].get(key)) != value:
                    was = (
                        header["name"]
                        if key == "problem"
                        else stored
                        if " " not in key
                        else "other names"
                    )
                    raise InputError(
                        f"{file} is the checkpoint of a run with another {key} ({was}); repeat "
                        "that run's options, or choose another --out"
                    )
            warm = {k.removeprefix("warm_"): a for k, a in arrays.items() if k.startswith("warm_")}
            fields = {key: header[key] for key in _HEADER_FIELDS}
            # Before it was stored, any oracle but ours that are exact counts as approximate.
            others = header["used"].keys() - {"exact", "vi", "storm"}
            fields["approximate"] = header.get("approximate", min(others, default=None))
            snapshot = Snapshot(**fields, memory=Memory(header, arrays), warm_start=warm)
            path = arrays["path"]
        except (LookupError, TypeError) as error:
            raise InputError(f"{file}: the checkpoint is damaged (it lacks {error})") from None
        self.folder.adopt(CHECKPOINT)
        return snapshot, path
