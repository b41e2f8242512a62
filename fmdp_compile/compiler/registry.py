"""The compiler's parts that go by a name."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from fmdp_compile.core.parts import Registry

if TYPE_CHECKING:
    from fmdp_compile.compiler.gadgets.builders import GadgetBuilder
    from fmdp_compile.compiler.passes.base import Pass
    from fmdp_compile.compiler.scopes.confidence import AnyBounds

__all__ = ["BOUNDS", "GADGETS", "PASSES", "listed_passes"]

BOUNDS: "Registry[AnyBounds]" = Registry(
    "bounds",
    "confidence_sets",
    "compiler.scopes.confidence:ConfidenceSet",
    {"tight": "compiler.scopes.confidence:Tight", "paper": "compiler.scopes.confidence:Paper"},
)
GADGETS: "Registry[GadgetBuilder]" = Registry(
    "gadget",
    "gadgets",
    "compiler.gadgets.builders:GadgetBuilder",
    {
        name: f"compiler.gadgets.builders:{name.title()}"
        for name in ("indices", "scopes", "sequential", "direct", "shared")
    },
)
PASSES: "Registry[Pass]" = Registry(
    "passes",
    "passes",
    "compiler.passes.base:Pass",
    {name: f"compiler.passes.{name}:{name.title()}" for name in ("fold", "prune", "pin", "shape")},
)


def listed_passes(given: "str | Pass | Sequence[str | Pass]") -> "tuple[str | Pass, ...]":
    """Passes as a user gives them: a list, ``"A,B"``, or ``"none"``. An unknown one is refused."""
    items = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    passes = tuple(items) if isinstance(items, Sequence) else (items,)
    if passes == ("none",):
        return ()
    for step in passes:
        PASSES.load(step)
    return passes
