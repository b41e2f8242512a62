"""The compiler's parts that go by a name."""

from typing import TYPE_CHECKING

from fmdp_compile.core.parts import Registry

if TYPE_CHECKING:
    from fmdp_compile.compiler.gadgets.builders import GadgetBuilder
    from fmdp_compile.compiler.scopes.confidence import AnyBounds

__all__ = ["BOUNDS", "GADGETS"]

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
