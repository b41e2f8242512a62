"""What the steps show about trials: where they start, and whether and how soon they end."""

from collections import Counter

import numpy as np

from fmdp_compile.core.model.factors import VALUE
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.situation import Starts
from fmdp_compile.core.model.steps import ENDS, Steps
from fmdp_compile.core.simulation.rows import group_rows

__all__ = ["Trials"]

_MOST_STARTS = 2_000
_TRIAL_MULTIPLE = 3
"""In place of a total, planning looks this many times as far ahead as the shortest trial."""


class Trials:
    """`ends` says whether trials end for good; it may be known before any has. They
    `have_limit` if the system itself cuts them short. `longest` is the most steps seen in one."""

    def __init__(self, *, ends: bool = False) -> None:
        self.ends = ends
        self.have_limit = False
        self.longest = 1
        self._starts: Counter[bytes] = Counter()
        self._shortest = 0

    def observe(self, steps: Steps) -> None:
        if steps.ages is not None:
            self.longest = max(self.longest, int(steps.ages.max(initial=0)) + 1)
        if steps.marks is not None:
            ending = steps.marked(ENDS)
            if ending.any():
                self.ends = True
                if steps.ages is not None:
                    length = int(steps.ages[ending].min()) + 1
                    self._shortest = min(self._shortest or length, length)
        if steps.ages is not None:
            first = steps.ages == 0
            if first.any():
                states = steps.inputs[first, : steps.successors.shape[1]]
                firsts, numbers = group_rows(states)
                weights = np.bincount(numbers, steps.weights[first]).tolist()
                for state, weight in zip(states[firsts], weights, strict=True):
                    self._starts[state.tobytes()] += weight

    def starts(self, most: int = _MOST_STARTS) -> Starts | None:
        """The commonest start states, by how often each was seen."""
        common = self._starts.most_common(most)
        if not common:
            return None
        states = np.frombuffer(b"".join(state for state, _ in common), VALUE).reshape(
            len(common), -1
        )
        weights = np.array([weight for _, weight in common], float)
        return Starts(states.copy(), weights / weights.sum())

    def bounded(self, objective: Objective) -> Objective:
        """What to plan for in a learned model in which a total has no bound."""
        return objective.bounded(_TRIAL_MULTIPLE * self._shortest)
