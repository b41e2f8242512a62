"""The parts that a user may replace, and how one is found: by name, by entry point, or as given."""

import hashlib
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar, cast, runtime_checkable

from fmdp_compile.core.errors import InputError, listing

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

__all__ = [
    "Part",
    "Registry",
    "entry_points",
    "identity_of",
    "is_ours",
    "name_of",
    "resolve",
    "version_of",
]


Kind = TypeVar("Kind", covariant=True)


@runtime_checkable
class Part(Protocol):
    """A part of an algorithm, or a format. Each kind is a protocol; a class that derives from one
    inherits its defaults."""

    name: str = ""
    """In reports and plots; by default the name of the class."""
    version: str | int | None = None
    """Change it whenever the part's code changes. The stored runs of a part of your own are reused
    only if it declares one."""
    unread: tuple[str, ...] = ()
    """The fields of `Settings` that make no difference to an algorithm with this part."""


def name_of(part: str | Part) -> str:
    """What a report calls a part that was given by name or as an instance."""
    return part if isinstance(part, str) else part.name or type(part).__name__


def is_ours(part: object) -> bool:
    """Whether this package defines the part's class."""
    return type(part).__module__.startswith("fmdp_compile.")


def identity_of(part: object) -> str:
    """A part's name with a digest of its plain fields; of any other setting, its repr."""
    if not isinstance(part, Part):
        return repr(part)
    fields = {key: _plain(value) for key, value in vars(part).items() if key != "version"}
    digest = hashlib.sha256(repr([type(part).__qualname__, fields]).encode())
    return f"{name_of(part)}:{digest.hexdigest()[:16]}"


def _plain(value: object) -> object:
    """A value whose repr is the same in every process. Of code, only its kind is told."""
    if isinstance(value, Part):
        return identity_of(value)
    if isinstance(value, Mapping):
        return [(_plain(key), _plain(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return value if isinstance(value, str | float | int | None) else type(value).__name__


def version_of(*parts: object) -> str | None:
    """The versions that the user's parts declare, among these and within them. None if one of them
    declares none: no program can tell whether code still does what it did."""
    versions: list[str | None] = []
    for part in parts:
        if not isinstance(part, Part):
            continue
        if not is_ours(part):
            versions.append(None if part.version is None else f"{name_of(part)} {part.version};")
        versions.append(version_of(*vars(part).values()))
    return None if None in versions else "".join(map(str, versions))


@dataclass(frozen=True)
class Registry(Generic[Kind]):
    """The parts of one `kind`, as ``module:class``. Ours are named and not imported, so that a run
    loads only the kernels that it needs. Others register in the entry points' `group`."""

    option: str
    group: str
    kind: str
    ours: Mapping[str, str | Kind]

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.ours, *entry_points(self.group)]))

    def load(self, given: object) -> Kind:
        """The part that is `given`, by its name or as itself."""
        if isinstance(given, str) and given in self.ours:
            place = self.ours[given]
            return cast(type[Kind], resolve(place))() if isinstance(place, str) else place
        part = self._registered(given) if isinstance(given, str) else given
        kind = cast(type[Kind], resolve(self.kind))
        if not isinstance(part, kind):
            raise InputError(
                f"--{self.option} is one of {listing(self.names(), 30)}, or in Python an instance "
                f"of {kind.__name__}, not {given!r}"
            )
        return part

    def _registered(self, name: str) -> object:
        """What an installed package registers under a name; None if none does."""
        entry = entry_points(self.group).get(name)
        if entry is None:
            return None
        try:
            loaded = entry.load()
            return loaded() if isinstance(loaded, type) else loaded
        except Exception as error:  # a third party's code
            raise InputError(f"--{self.option} {name} cannot be loaded: {error!r}") from error


@cache
def entry_points(group: str) -> dict[str, "EntryPoint"]:
    """What installed packages register in a group, by name."""
    from importlib import metadata

    return {entry.name: entry for entry in metadata.entry_points(group=f"fmdp_compile.{group}")}


def resolve(place: str) -> object:
    """Import something of ours, given as ``module:name``."""
    return pkgutil.resolve_name(f"fmdp_compile.{place}")
