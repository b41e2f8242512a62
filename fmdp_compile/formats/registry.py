"""The formats that can be written, by name."""

from typing import TYPE_CHECKING

from fmdp_compile.core.parts import Registry

if TYPE_CHECKING:
    from fmdp_compile.formats.writing import Format

__all__ = ["FORMATS"]

_NAMES = ("rddl", "spudd", "prism", "graphml", "json", "dot")
FORMATS: "Registry[Format]" = Registry(
    "emit",
    "formats",
    "formats.writing:Format",
    {name: f"formats.writing:{name.title()}" for name in _NAMES},
)
