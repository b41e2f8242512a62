"""The parts that a user may replace, and how one is found: by name, by entry point, or as given."""

import hashlib
import inspect
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from fmdp_compile.errors import InputError, listing

__all__ = ["FORMATS", "Part", "Registry", "entry_points", "identity_of", "name_of"]


class Part:
    """A part of an algorithm, or a format."""

    name = ""
    """In reports and plots; by default the name of the class."""
    unread: tuple[str, ...] = ()
    """The fields of `Settings` that make no difference to an algorithm with this part."""


def name_of(part: Any) -> str:
    """What a report calls a part that was given by name or as an instance."""
    return part if isinstance(part, str) else part.name or type(part).__name__


def identity_of(part: Any) -> str:
    """A text that changes with a part's code and its fields, for the keys of stored runs."""
    if not isinstance(part, Part):
        return repr(part)
    code: list[Any] = []
    for kind in type(part).__mro__[: type(part).__mro__.index(Part)]:
        if not kind.__module__.startswith("fmdp_compile."):
            methods = [each.__code__ for each in vars(kind).values() if inspect.isfunction(each)]
            code += [(each.co_code, each.co_names, _plain(each.co_consts)) for each in methods]
            code += [_plain([each for key, each in vars(kind).items() if key[:2] != "__"])]
    fields = {key: identity_of(value) for key, value in vars(part).items()}
    return f"{name_of(part)}:{hashlib.sha256(repr([code, fields]).encode()).hexdigest()[:16]}"


def _plain(values: Any) -> Any:
    """Those values whose repr is the same in every process."""
    return [
        (each.co_code, _plain(each.co_consts)) if inspect.iscode(each) else each
        for each in values
        if inspect.iscode(each) or isinstance(each, str | float | int | tuple)
    ]


@dataclass(frozen=True)
class Registry:
    """The parts of one `kind`, as ``module:class``. Ours are named and not imported, so that a run
    loads only the kernels that it needs. Others register in the entry points' `group`."""

    option: str
    group: str
    kind: str
    ours: Mapping[str, Any]

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.ours, *entry_points(self.group)]))

    def load(self, given: Any) -> Any:
        """The part that is `given`, by its name or as itself."""
        if isinstance(given, str) and given in self.ours:
            found = self.ours[given]
            return _resolved(found)() if isinstance(found, str) else found
        found = given
        if isinstance(given, str) and (entry := entry_points(self.group).get(given)):
            try:
                found = entry.load()
                found = found() if isinstance(found, type) else found
            except Exception as error:  # a third party's code
                raise InputError(f"--{self.option} {given} cannot be loaded: {error!r}") from error
        if not isinstance(found, kind := _resolved(self.kind)):
            raise InputError(
                f"--{self.option} is one of {listing(self.names(), 30)}, or in Python an instance "
                f"of {kind.__name__}, not {given!r}"
            )
        return found


@cache
def entry_points(group: str) -> dict[str, Any]:
    """What installed packages register in a group, by name."""
    from importlib import metadata

    return {entry.name: entry for entry in metadata.entry_points(group=f"fmdp_compile.{group}")}


_FORMATS = {
    name: f"formats:{name.title()}" for name in ("rddl", "spudd", "prism", "graphml", "json", "dot")
}
FORMATS = Registry("emit", "formats", "formats:Format", _FORMATS)


def _resolved(place: str) -> Any:
    return pkgutil.resolve_name(f"fmdp_compile.{place}")
