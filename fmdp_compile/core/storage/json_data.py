"""Data as JSON has them. Their form is checked where they are read, and not by their type."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from fmdp_compile.core.errors import InputError

__all__ = ["Json", "JsonObject", "check_version"]

Json: TypeAlias = Any
JsonObject: TypeAlias = Mapping[str, Json]


def check_version(place: object, kind: str, stored: int, newest: int) -> None:
    """Refuse a stored format that a later release wrote."""
    if stored > newest:
        raise InputError(
            f"{place}: {kind} format {stored} is newer than this release reads ({newest}); "
            "upgrade fmdp-compile"
        )
