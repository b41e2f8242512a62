"""The steps of one instance, by ground fluent, and the file that carries them to a later run."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.atoms import ranges_of, readings
from fmdp_compile.core.model.signature import Signature
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import Steps
from fmdp_compile.core.storage.archive import pack, unpack
from fmdp_compile.core.storage.json_data import JsonObject

__all__ = ["STEPS_FILE", "Experience", "load_experiences", "pack_experiences"]

STEPS_FILE = "steps.npz"
_KIND, _FORMAT = "record of steps", 1


@dataclass(frozen=True, eq=False)
class Experience:
    """`codes` has, for each state or action schema, a row a step and a column an atom. The next
    state is under the primed names. `ranges` has the least and the greatest value of each int."""

    signature: Signature
    codes: Mapping[str, np.ndarray]
    rewards: np.ndarray
    marks: np.ndarray
    ranges: Mapping[str, Sequence[int]]

    @classmethod
    def of(cls, spaces: Spaces, steps: Steps) -> Self:
        """The experience of some steps, in spaces that have a signature."""
        signature = spaces.signature
        assert signature
        states, actions = np.hsplit(steps.inputs, [len(spaces.states)])
        codes: dict[str, np.ndarray] = {}
        ranges = ranges_of(signature, spaces.states)
        for name, read in readings(signature, "state", spaces.states).items():
            codes |= {name: read(states), f"{name}'": read(steps.successors)}
        for name, read in readings(signature, "action", spaces.actions).items():
            codes[name] = read(actions)
        marks = np.zeros(len(states), np.int8) if steps.marks is None else steps.marks
        narrow = {name: _narrowed(array) for name, array in codes.items()}
        return cls(signature, narrow, steps.rewards.mean(axis=1), marks, ranges)

    def __len__(self) -> int:
        return len(self.rewards)

    @cached_property
    def digest(self) -> str:
        """The same for the same steps."""
        digest = hashlib.sha256(self.signature.as_text().encode())
        for array in (self.rewards, *self.codes.values()):
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()


def _narrowed(codes: np.ndarray) -> np.ndarray:
    return codes.astype(np.int8) if np.abs(codes).max(initial=0) < 128 else codes


def pack_experiences(experiences: Sequence[Experience]) -> bytes:
    """The contents of `STEPS_FILE`."""
    header = [{"signature": e.signature.as_text(), "ranges": e.ranges} for e in experiences]
    arrays = {
        f"{k}.{name}": array
        for k, experience in enumerate(experiences)
        for name, array in {
            "_rewards": experience.rewards,
            "_marks": experience.marks,
            **experience.codes,
        }.items()
    }
    return pack(_KIND, _FORMAT, {"instances": header}, arrays)


def load_experiences(
    folders: Sequence[str | Path], signature: Signature | None = None
) -> list[Experience]:
    """The steps in the folders of earlier runs, each once. They must be of the same domain."""
    by_digest: dict[str, Experience] = {}
    for folder in map(Path, folders):
        path = folder / STEPS_FILE
        if not path.exists():
            raise InputError(
                f"{folder} has no {STEPS_FILE}; --from takes the --out folder of a finished run "
                "of --algorithm relational"
            )
        header, arrays = unpack(path, _KIND, _FORMAT)
        try:
            stored = [
                _stored(entry, f"{k}.", arrays) for k, entry in enumerate(header["instances"])
            ]
        except (LookupError, TypeError, ValueError, AttributeError, InputError) as error:
            raise InputError(f"{path}: the {_KIND} is damaged ({error})") from None
        for experience in stored:
            signature = signature or experience.signature
            difference = signature.difference(experience.signature)
            if difference:
                raise InputError(f"{path} does not fit this problem: {difference}")
            by_digest[experience.digest] = by_digest.pop(experience.digest, experience)
    return list(by_digest.values())


def _stored(header: JsonObject, prefix: str, arrays: Mapping[str, np.ndarray]) -> Experience:
    signature = Signature.from_text(header["signature"])
    codes = {}
    rewards, marks = arrays[f"{prefix}_rewards"], arrays[f"{prefix}_marks"]
    for schema in signature.schemas:
        shape = len(rewards), len(list(signature.atoms(schema))) if schema.kind != "fact" else 0
        for prime in {"state": ("", "'"), "action": ("",), "fact": ()}[schema.kind]:
            codes[schema.name + prime] = arrays[prefix + schema.name + prime].reshape(shape)
    return Experience(signature, codes, rewards, marks.reshape(len(rewards)), header["ranges"])
