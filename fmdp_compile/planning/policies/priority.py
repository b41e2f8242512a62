"""The policy of a fleet: each unit has a priority, and the highest are acted on."""

from collections.abc import Sequence

import numpy as np

from fmdp_compile.core.model.factors import VALUE, Factor, strides_of
from fmdp_compile.core.model.fleet import Coupling
from fmdp_compile.planning.policies.base import WholePolicy

__all__ = ["PRIORITY", "PriorityPolicy"]

PRIORITY = "_priority"


class PriorityPolicy(WholePolicy):
    """For each state of a unit, `table` has the action that it gets if it is acted on, and
    `weights` its priority: a constant, and a weight for each of the `coupling`'s counts.

    The priority is what the action gains over the `idle` one. Asked about one unit, as any policy
    is, this acts wherever that is positive, with the counts that are `usual` in its state.
    """

    def __init__(
        self,
        states: Sequence[Factor],
        actions: Sequence[Factor],
        coupling: Coupling,
        *,
        table: np.ndarray,
        idle: np.ndarray,
        weights: np.ndarray,
        usual: np.ndarray,
    ) -> None:
        super().__init__(states, actions)
        self.coupling = coupling
        self.strides = strides_of(states)
        self.table = np.asarray(table, VALUE)
        self.idle = np.asarray(idle, VALUE)
        self.weights = weights
        self.usual = usual

    def priorities(self, numbers: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
        """Those of some states, by their `numbers`, and with these `counts` on a last axis."""
        weights = self.weights[numbers]
        counts = self.usual[numbers] if counts is None else counts
        priorities: np.ndarray = weights[..., 0] + (weights[..., 1:] * counts).sum(axis=-1)
        return priorities

    def choose_many(self, states: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        numbers = states @ self.strides
        return np.where(self.priorities(numbers)[:, None] > 0, self.table[numbers], self.idle)
