"""What a pass is, and what it works on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from fmdp_compile.compiler.gadgets.builders import GadgetBuilder
from fmdp_compile.compiler.gadgets.gadget import Gadget
from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.objective import AVERAGE, Objective
from fmdp_compile.core.model.plain import Model
from fmdp_compile.core.parts import Part, is_ours, name_of

__all__ = ["Compilation", "Keeps", "Pass", "Stage", "run_passes"]


class Keeps(StrEnum):
    """What stays true of a model after a pass."""

    OPTIMUM = "optimum"
    """It has the same optimal policies."""
    OPTIMISM = "optimism"
    """Its optimum is at least what it was."""
    NEITHER = "neither"


@dataclass(frozen=True, eq=False)
class Compilation:
    """A model on its way to a planner. Its gadget is built on first use.

    Args:
        model: The optimistic model, or a plain DBN.
        builder: The construction of its gadget.
        build: Makes that gadget, with its starts, preconditions and objective.
        objective: What a policy is scored by.
        recent: The last steps that were taken, each a row of a state and an action.
        seed: Seeds all randomness.
        limits: How large the job may be.
        rewritten: The gadget, once a pass has changed it.

    >>> from fmdp_compile import Settings, load_problem, run_episode
    >>> episode = run_episode(load_problem("sysadmin-ring:3"), Settings(passes=["fold", "prune"]))
    >>> [stage.after.gadget.dbn.period for stage in episode.task.stages]
    [5, 1]
    """

    model: Model
    builder: GadgetBuilder
    build: Callable[[Model, GadgetBuilder], Gadget]
    objective: Objective = AVERAGE
    recent: np.ndarray | None = None
    seed: int = 0
    limits: Limits = DEFAULT_LIMITS
    rewritten: Gadget | None = None

    @cached_property
    def gadget(self) -> Gadget:
        """The DBN, with the way back to the real actions."""
        return self.rewritten or self.build(self.model, self.builder)

    def with_model(self, model: Model, builder: GadgetBuilder | None = None) -> Self:
        """Change the model. Earlier passes are then applied to its gadget too.

        Args:
            model: A model on the same real factors.
            builder: Another construction for it.

        Returns:
            The new compilation.
        """
        return replace(self, model=model, builder=builder or self.builder, rewritten=None)

    def with_dbn(self, dbn: DBN, offset: float = 0.0) -> Self:
        """Change the gadget's DBN.

        Args:
            dbn: The real state factors and the real action must still come first in it.
            offset: How much less its optimal value is than before.

        Returns:
            The new compilation; or this one, if the DBN is the same object.
        """
        gadget = self.gadget
        if dbn is gadget.dbn:
            return self
        return replace(self, rewritten=replace(gadget, dbn=dbn, offset=gadget.offset + offset))


@runtime_checkable
class Pass(Part, Protocol):
    """A pass of your own, for ``Settings(passes=…)``. A subclass sets `keeps`, and implements
    `rewrite`; or to see the model too, `apply`. Neither may change anything in place.

    >>> from fmdp_compile import Settings, load_problem, run_episode
    >>> class Shorter(Pass):
    ...     keeps = "optimum"
    ...     def rewrite(self, dbn):
    ...         return dbn.copy(horizon=10 * dbn.period)
    >>> settings = Settings(passes=["fold", "prune", Shorter()])
    >>> run_episode(load_problem("sysadmin-ring:3"), settings).as_json()["passes"][-1]
    {'name': 'Shorter', 'keeps': 'optimum', 'factors': 7, 'max_scope': 4, 'period': 1}
    """

    keeps: str = Keeps.NEITHER
    """``"optimum"``, ``"optimism"`` or ``"neither"``."""

    def apply(self, compilation: Compilation) -> Compilation:
        """Run the pass.

        Args:
            compilation: The model and its gadget, after the earlier passes.

        Returns:
            A new compilation; or the same, if there is nothing to do.
        """
        return compilation.with_dbn(self.rewrite(compilation.gadget.dbn))

    def rewrite(self, dbn: DBN) -> DBN:
        """Run a pass that needs only the gadget's DBN.

        Args:
            dbn: The DBN, whose real factors must stay first.

        Returns:
            A changed copy; or the same DBN, if there is nothing to do.
        """
        raise InputError(f"the pass {name_of(self)} implements neither rewrite nor apply")


class Stage(NamedTuple):
    """A pass that has run. One that found nothing to do has kept the optimum."""

    name: str
    keeps: Keeps
    changed_model: bool
    after: Compilation

    def as_json(self) -> dict[str, object]:
        dbn = self.after.gadget.dbn
        return {
            "name": self.name,
            "keeps": str(self.keeps),
            "factors": len(dbn.states) + len(dbn.actions),
            "max_scope": max(degree for _, degree in dbn.graph().in_degree),
            "period": dbn.period,
        }


def run_passes(compilation: Compilation, passes: Iterable[Pass]) -> list[Stage]:
    """Apply some passes in turn."""
    stages = []
    on_the_gadget: list[Pass] = []
    for step in passes:
        after = _checked(step, step.apply(compilation))
        changed_model = after.model is not compilation.model
        if changed_model:
            for earlier in on_the_gadget:
                after = earlier.apply(after)
        else:
            on_the_gadget.append(step)
        keeps = Keeps.OPTIMUM if after is compilation else Keeps(step.keeps)
        stages.append(Stage(name_of(step), keeps, changed_model, after))
        compilation = after
    return stages


def _checked(step: Pass, after: Compilation) -> Compilation:
    """What a user's pass returned, if it is sound. Ours are verified by the tests."""
    if is_ours(step):
        return after
    if step.keeps not in tuple(Keeps):
        raise InputError(f"the pass {name_of(step)} keeps {listing(Keeps)}, not {step.keeps!r}")
    dbn = after.gadget.dbn if isinstance(after, Compilation) else None
    if not isinstance(dbn, DBN):
        raise InputError(f"the pass {name_of(step)} returned no DBN or compilation")
    real = after.model.spaces.states
    if tuple(dbn.states[: len(real)]) != real:
        raise InputError(f"after the pass {name_of(step)}, the real factors no longer come first")
    dbn.verify()
    return after
