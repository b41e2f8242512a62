"""What a pass is, and what it works on."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Protocol, Self, runtime_checkable

from fmdp_compile.compiler.gadgets.gadget import Gadget
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.plain import Model
from fmdp_compile.core.parts import Part

__all__ = ["Compilation", "GraphPass", "Keeps", "Pass", "run_passes"]


class Keeps(StrEnum):
    """What stays true of a model after a pass."""

    OPTIMUM = "optimum"
    """It has the same optimal policies."""
    OPTIMISM = "optimism"
    """Its optimum is at least what it was."""
    NEITHER = "neither"


@dataclass(frozen=True, eq=False)
class Compilation:
    """A `model` on its way to a planner. Its `gadget` is made by `build`, on first use."""

    model: Model
    build: Callable[[Model], Gadget]

    @cached_property
    def gadget(self) -> Gadget:
        """The DBN, with the way back to the real actions."""
        return self.build(self.model)

    def with_model(self, model: Model) -> Self:
        """Another model, whose gadget is built in the same way."""
        return replace(self, model=model)

    def with_dbn(self, dbn: DBN) -> Self:
        """Another DBN in the gadget. The real factors must still come first."""
        gadget = replace(self.gadget, dbn=dbn)
        return replace(self, build=lambda _: gadget)


@runtime_checkable
class Pass(Part, Protocol):
    """Takes a compilation and returns a new one. It changes nothing in place."""

    keeps: Keeps = Keeps.NEITHER

    @abstractmethod
    def apply(self, compilation: Compilation) -> Compilation:
        """The compilation after this pass."""


class GraphPass(Pass):
    """A pass that needs only the gadget's DBN."""

    def apply(self, compilation: Compilation) -> Compilation:
        return compilation.with_dbn(self.rewrite(compilation.gadget.dbn))

    @abstractmethod
    def rewrite(self, dbn: DBN) -> DBN:
        """A new DBN; or the same, if there is nothing to do."""


def run_passes(compilation: Compilation, passes: Iterable[Pass]) -> Compilation:
    """Apply some passes in turn."""
    for step in passes:
        compilation = step.apply(compilation)
    return compilation
