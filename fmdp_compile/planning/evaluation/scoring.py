"""The one quantity by which the logged policy and every other are scored."""

from dataclasses import dataclass

import numpy as np

from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.situation import Starts

__all__ = ["Scoring", "thinned"]

_HORIZON_MULTIPLES = (1, 4, 20)
"""Multiples of the longest trial, for the discounts that stand in for a length."""
_LONGEST_TOTAL = 4
"""A total is cut at this many times the log's longest trial, as a model may never end."""
_MOST_WEIGHTS = 100_000


@dataclass(frozen=True)
class Scoring:
    """The `objective` from the log's `starts`, of which there were `trials`, if it has any.

    Where the log's trials were cut, `uncut` has the share of them that were allowed each step,
    and a step counts by that share. `longest` is the length of the longest. A fleet is
    scored over the log's own `periods`. A total `is_bounded` if the model is known to have no
    endless loop that pays.
    """

    objective: Objective
    starts: Starts
    trials: int | None = None
    uncut: np.ndarray | None = None
    longest: int = 1
    periods: int | None = None
    is_bounded: bool = False

    @property
    def name(self) -> str:
        if self.periods:
            return f"mean reward of a unit in a period, over the log's {self.periods:,} periods"
        if self.uncut is None:
            return self.objective.name
        limit = f"of at most {len(self.uncut)} steps"
        return f"{self.objective.name}, over trials cut as the log's were, {limit}"

    @property
    def weights(self) -> np.ndarray | None:
        """What each step of a trial counts for; None if there is no last step."""
        if self.uncut is None and not self.objective.horizon:
            return None
        shares = np.ones(self.objective.horizon or 0) if self.uncut is None else self.uncut
        weights = shares * self.objective.discount ** np.arange(len(shares))
        return weights / weights.sum() if self.objective.is_average else weights

    @property
    def cut(self) -> int:
        """The steps at which a total is cut, for a policy whose trials need not end."""
        return max(100, _LONGEST_TOTAL * self.longest)

    @property
    def cut_total(self) -> np.ndarray:
        """The `weights` of such a policy. Counted rows may suggest far too many to list."""
        return np.ones(min(self.cut, _MOST_WEIGHTS))

    @property
    def patient(self) -> Objective:
        """A discount that looks far past the longest trial, for a total that may have no bound."""
        return Objective(None, 1 - 1 / max(1_000, _HORIZON_MULTIPLES[-1] * self.longest))

    @property
    def aims(self) -> list[Objective]:
        """What to plan for. A policy cannot see a length that the user did not state, so it is
        planned under several discounts, and the one that scores best is kept."""
        objective = self.objective
        if (
            objective.horizon
            or objective.discount < 1
            or (objective.is_average and self.uncut is None)
        ):
            return [objective]
        if self.uncut is None:
            return [objective if self.is_bounded else self.patient]
        return [Objective(None, 1 - 1 / (1 + k * self.longest)) for k in _HORIZON_MULTIPLES[::-1]]


def thinned(starts: Starts, most: int) -> Starts:
    """The same distribution on up to `most` states, by systematic sampling."""
    if len(starts.states) <= most:
        return starts
    picked = np.searchsorted(np.cumsum(starts.probabilities), (np.arange(most) + 0.5) / most)
    kept, counts = np.unique(picked, return_counts=True)
    return Starts(starts.states[kept], counts / most)
