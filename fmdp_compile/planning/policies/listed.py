"""A table over some of the states."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.factors import VALUE, Factor, decode
from fmdp_compile.planning.policies.base import WholePolicy

__all__ = ["ListedPolicy"]


class ListedPolicy(WholePolicy):
    """Actions for the `listed` states, such as those that a model can reach.

    Any other state is refused. Only a learner's record of an online planner's answers, which
    promises nothing, lets it act as the `nearest` listed state.
    """

    nearest = False

    def __init__(
        self,
        states: Sequence[Factor],
        actions: Sequence[Factor],
        listed: np.ndarray,
        tables: np.ndarray,
    ) -> None:
        super().__init__(states, actions)
        self.listed = listed
        self.tables = tables[:1] if (tables == tables[0]).all() else tables
        self.horizon = len(self.tables) if len(self.tables) > 1 else None

    @cached_property
    def _rows(self) -> dict[bytes, int]:
        return {state.tobytes(): row for row, state in enumerate(self.listed)}

    def rows(self, states: np.ndarray) -> np.ndarray:
        """Where each state is listed, or −1."""
        return np.array([self._rows.get(s.tobytes(), -1) for s in np.asarray(states, VALUE)])

    def choose_many(self, states: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        rows = self.rows(states)
        for k in np.flatnonzero(rows < 0):
            rows[k] = self._nearest(states[k])
        actions: np.ndarray = self.tables[self.stage(steps_left)][rows]
        return actions

    def _nearest(self, state: np.ndarray) -> int:
        if not self.nearest:
            raise InputError(
                f"the policy has no action for {decode(self.states, state)}, which the model that "
                "it was planned in cannot reach; solve the problem from that state"
            )
        # An ordered factor differs by a share of its range, and any other by 1 or not at all.
        spans = [max(f.size - 1, 1) if f.ordered else 1 for f in self.states]
        return int(np.minimum(abs(self.listed - state) / spans, 1).sum(axis=1).argmin())
