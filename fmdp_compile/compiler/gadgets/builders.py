"""The constructions of a gadget, behind one protocol."""

import math
from abc import abstractmethod
from typing import Protocol, runtime_checkable

import numpy as np

from fmdp_compile.compiler.counting import joint_actions, real_actions
from fmdp_compile.compiler.gadgets.direct import direct_gadget
from fmdp_compile.compiler.gadgets.gadget import Gadget
from fmdp_compile.compiler.gadgets.joint import joint_gadget, joint_period
from fmdp_compile.compiler.gadgets.sequential import (
    sequential_choices,
    sequential_gadget,
    sequential_period,
)
from fmdp_compile.compiler.gadgets.shared import shared_gadget, shared_period
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.shared import SharedModel
from fmdp_compile.core.parts import Part

__all__ = ["Direct", "GadgetBuilder", "Indices", "Scopes", "Sequential", "Shared"]

_BYTES_A_PROBABILITY = 120
_BYTES_A_CELL = 400
"""What emitted RDDL takes for each, so that too large a gadget is refused before it is built."""


@runtime_checkable
class GadgetBuilder(Part, Protocol):
    """A gadget of your own, for ``Algorithm(gadget=…)``. A subclass implements `build`.

    This one gives each factor one table, on the union of its surviving scopes.

    >>> from fmdp_compile import Algorithm, Settings, load_problem, run_episode
    >>> from fmdp_compile.compiler.gadgets.direct import direct_gadget
    >>> class Merged(GadgetBuilder):
    ...     def build(self, model):
    ...         return direct_gadget(model.merged(most_rows=1_000))
    >>> settings = Settings(algorithm=Algorithm(gadget=Merged()), oracle="vi")
    >>> episode = run_episode(load_problem("sysadmin-ring:2"), settings, steps=50)
    >>> episode.as_json()["gadget"], episode.as_json()["period"]
    ('Merged', 1)
    """

    sequential: bool = False
    """Whether its planner picks for each factor in turn, and so sees the earlier outcomes."""

    @abstractmethod
    def build(self, model: OptimisticModel) -> Gadget:
        """Build a DBN whose optimal gain, times its period, is the model's optimistic gain.

        Args:
            model: The floors of each surviving scope, as ``model.tables(target)``.

        Returns:
            The gadget, which pays at the last step of its period. The real actions' preconditions,
            the start states and the objective are added to it afterwards.
        """

    def period(self, model: OptimisticModel) -> int:
        """Give the gadget's period, if possible without building it.

        Args:
            model: The optimistic model.

        Returns:
            The steps that make one real step.
        """
        return self.build(model).dbn.period

    def joint_actions(self, model: OptimisticModel, *, preconditions: bool) -> int:
        """Count the gadget's legal joint actions at a step, if possible without building it.

        Args:
            model: The optimistic model.
            preconditions: Whether the gadget states which of its own choices are legal.

        Returns:
            The most at any step of the first period.
        """
        gadget = self.build(model)
        gadget.state_preconditions(model.preconditions, own=preconditions)
        return joint_actions(gadget.dbn)

    def bytes_needed(self, model: OptimisticModel) -> float:
        """Estimate the size of the gadget's RDDL.

        Args:
            model: The optimistic model.

        Returns:
            About how many bytes it takes.
        """
        layout = model.layout
        probabilities = layout.rows * layout.width * (layout.width - 1.0)
        return _BYTES_A_PROBABILITY * float(probabilities.sum())


class Indices(GadgetBuilder):
    """Section 4.3: a scope is spelled as the indices of its parents."""

    large_factors = False

    def build(self, model: OptimisticModel) -> Gadget:
        return joint_gadget(model, large_factors=self.large_factors)

    def period(self, model: OptimisticModel) -> int:
        return joint_period(model.spaces, large_factors=self.large_factors)

    def joint_actions(self, model: OptimisticModel, *, preconditions: bool) -> int:
        spaces = model.spaces
        if preconditions or self.large_factors:
            return _all_at_once(model) * model.scope_choices
        indices = sum(max(map(len, model.scopes(target))) for target in range(len(spaces.targets)))
        return _all_at_once(model) * math.prod([len(spaces.inputs)] * indices)

    def bytes_needed(self, model: OptimisticModel) -> float:
        layout = model.layout
        workspaces = np.count_nonzero(layout.strides[layout.first[:-1]])
        cells = 2 * len(model.spaces.inputs) * int(workspaces)
        return super().bytes_needed(model) + _BYTES_A_CELL * cells


class Scopes(Indices):
    """Section 4.2: a scope is one value of a large action factor."""

    large_factors = True


class Sequential(GadgetBuilder):
    """Section 5: one small choice a step."""

    sequential = True

    def build(self, model: OptimisticModel) -> Gadget:
        return sequential_gadget(model)

    def period(self, model: OptimisticModel) -> int:
        return sequential_period(model)

    def joint_actions(self, model: OptimisticModel, *, preconditions: bool) -> int:
        return sequential_choices(model, preconditions=preconditions)


class Direct(GadgetBuilder):
    """Section 4.1: each factor has one scope."""

    def build(self, model: OptimisticModel) -> Gadget:
        return direct_gadget(model)

    def period(self, model: OptimisticModel) -> int:
        return 1

    def joint_actions(self, model: OptimisticModel, *, preconditions: bool) -> int:
        return _all_at_once(model) if model.has_choices else real_actions(model)


class Shared(GadgetBuilder):
    """Section 4.3, for tables that objects share."""

    def build(self, model: OptimisticModel) -> Gadget:
        assert isinstance(model, SharedModel)
        return shared_gadget(model)

    def period(self, model: OptimisticModel) -> int:
        assert isinstance(model, SharedModel)
        return shared_period(model)

    def joint_actions(self, model: OptimisticModel, *, preconditions: bool) -> int:
        if preconditions:
            return _all_at_once(model) * model.scope_choices
        return super().joint_actions(model, preconditions=False)

    def bytes_needed(self, model: OptimisticModel) -> float:
        assert isinstance(model, SharedModel)
        tables = [table for tables in model.all_tables for table in tables.values()]
        return _BYTES_A_PROBABILITY * sum(table.size * (table.shape[-1] - 1) for table in tables)


def _all_at_once(model: OptimisticModel) -> int:
    """The real actions, each with a direction for every state factor."""
    return real_actions(model) * model.spaces.state_count
