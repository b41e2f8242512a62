"""The libraries whose frames we take and give, none of which is imported before it is needed."""

from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

from fmdp_compile.core.errors import InputError

__all__ = ["frame_of", "library_of"]


def library_of(source: Any) -> str:
    """The package that an object's class comes from, such as ``pandas``."""
    known = (kind.__module__.partition(".")[0] for kind in type(source).__mro__)
    return next((name for name in known if name in ("pandas", "polars", "pyarrow")), "")


def frame_of(library: str, columns: Mapping[str, list[Any]]) -> Any:
    """A frame of polars if that is the `library`, and else of pandas; or of whichever there is."""
    for name in ("polars", "pandas") if library == "polars" else ("pandas", "polars"):
        with suppress(ImportError):
            return import_module(name).DataFrame(dict(columns))
    raise InputError("a frame needs pandas or polars; install one, or read policy.csv")
