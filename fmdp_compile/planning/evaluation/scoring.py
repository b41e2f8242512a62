"""The one quantity by which the logged policy and every other are scored."""

from dataclasses import dataclass

import numpy as np

from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.situation import Starts

__all__ = ["Scoring", "thinned"]

_LEAST_PATIENCE = 1_000
_PATIENCE = 20
"""A model may never end, so a total looks ahead only so many times the log's longest trial."""
_MOST_WEIGHTS = 100_000


@dataclass(frozen=True)
class Scoring:
    """The `objective` from the log's `starts`, of which there were `trials`, if it has any.

    `longest` is the length of the longest. A fleet is scored over the log's own `periods`. A total
    `is_bounded` if the model is known to have no endless loop that pays.
    """

    objective: Objective
    starts: Starts
    trials: int | None = None
    longest: int = 1
    periods: int | None = None
    is_bounded: bool = False

    @property
    def name(self) -> str:
        if self.periods:
            return f"mean reward of a unit in a period, over the log's {self.periods:,} periods"
        return self.objective.name

    @property
    def weights(self) -> np.ndarray | None:
        """What each step of a trial counts for; None if there is no last step."""
        horizon = self.objective.horizon
        return self.objective.discount ** np.arange(horizon, dtype=float) if horizon else None

    @property
    def cut(self) -> int:
        """The steps at which a total is cut, for a policy whose trials need not end."""
        return max(_LEAST_PATIENCE, _PATIENCE * self.longest)

    @property
    def cut_total(self) -> np.ndarray:
        """The `weights` of such a policy. Counted rows may suggest far too many to list."""
        return np.ones(min(self.cut, _MOST_WEIGHTS))

    @property
    def patient(self) -> Objective:
        """A discount that looks as far, for a total that may have no bound."""
        return Objective(None, 1 - 1 / self.cut)

    @property
    def aim(self) -> Objective:
        """What a planner is asked for."""
        may_diverge = self.objective.kind == "total" and not self.is_bounded
        return self.patient if may_diverge else self.objective


def thinned(starts: Starts, most: int) -> Starts:
    """The same distribution on up to `most` states, by systematic sampling."""
    if len(starts.states) <= most:
        return starts
    picked = np.searchsorted(np.cumsum(starts.probabilities), (np.arange(most) + 0.5) / most)
    kept, counts = np.unique(picked, return_counts=True)
    return Starts(starts.states[kept], counts / most)
