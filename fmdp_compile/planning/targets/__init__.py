"""Targets: the passes and the format that suit each planner."""

from typing import TYPE_CHECKING

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.parts import Registry

if TYPE_CHECKING:
    from fmdp_compile.planning.targets.base import Target

__all__ = ["TARGETS", "target_name"]

TARGETS: "Registry[Target]" = Registry(
    "target",
    "targets",
    "planning.targets.base:Target",
    {
        "prost": "planning.targets.prost:Prost",
        "spudd": "planning.targets.others:Spudd",
        "storm": "planning.targets.storm:Storm",
        "rddlsim": "planning.targets.others:Rddlsim",
        "pyrddlgym": "planning.targets.others:PyRddlGym",
        "symbolic": "planning.targets.others:Symbolic",
        "jaxplan": "planning.targets.others:JaxPlan",
        "greedy": "planning.targets.others:Greedy",
        "ippc": "planning.targets.others:IppcClient",
    },
)


def target_name(given: str) -> str:
    """The name of a target, in any case."""
    name = str(given).lower()
    if name not in TARGETS.ours:
        raise InputError(f"--target is one of {listing(TARGETS.ours, 30)}, not {given!r}")
    return name
