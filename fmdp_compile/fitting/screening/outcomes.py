"""The outcomes of a log's steps, to be tested for what else predicts them."""

import numpy as np

from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import ENDS, NEXT_MISSING, Steps
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.fitting.screening.dependence import dependence, surprises
from fmdp_compile.fitting.screening.sample import REWARD, numeric_columns, ranks

__all__ = ["Outcomes", "own_factors"]


def own_factors(spaces: Spaces, steps: Steps) -> list[int]:
    """The state factors, but for those that all units share at each time, such as the weekday.
    The steps of one day are a single draw of those, so a test by steps would mislead."""
    factors = list(range(len(spaces.states)))
    if "time" not in steps.context:
        return factors
    _, firsts, times = np.unique(steps.context["time"], return_index=True, return_inverse=True)
    if 2 * len(firsts) > len(times):
        return factors
    return [k for k in factors if (steps.inputs[firsts[times], k] != steps.inputs[:, k]).any()]


class Outcomes:
    """`table` has a column for each of the `names`: the reward, and unless `tested` is None those
    state factors and any ending. Steps are compared if their inputs agree, and any `strata` too."""

    def __init__(
        self,
        spaces: Spaces,
        steps: Steps,
        tested: list[int] | None,
        strata: np.ndarray | None = None,
    ) -> None:
        moving = tested is not None
        factors = [spaces.states[k] for k in tested or ()]
        owners, following = numeric_columns(factors, steps.successors[:, tested or []])
        self.names = [REWARD, *(factors[k].name for k in owners)]
        self.table = np.column_stack([ranks(steps.rewards.mean(axis=1)), following])
        if moving and steps.marked(ENDS).any():
            self.names.append("the ending")
            self.table = np.column_stack([self.table, steps.marked(ENDS)])
        keys = steps.inputs if strata is None else np.column_stack([steps.inputs, strata])
        self.groups = group_rows(keys)[1]
        self.groups[steps.marked(NEXT_MISSING) & moving] = -1
        times = steps.context.get("time")
        is_shared = times is not None and 2 * len(np.unique(times)) <= len(times)
        self._periods = times if is_shared else None
        self._actions = group_rows(steps.inputs[:, len(spaces.states) :])[1]

    def surprises(self) -> np.ndarray:
        """Each outcome less its mean in the earlier steps that it is compared with."""
        errors: np.ndarray = surprises(self.groups + 1, self.table) * (self.groups >= 0)[:, None]
        return errors

    def scores(
        self, candidates: np.ndarray, random: np.random.Generator, rows: np.ndarray | bool = True
    ) -> dict[str, np.ndarray] | None:
        """For each name that some candidate predicts in these `rows`, their `dependence`."""
        groups = np.where(rows, self.groups, -1)
        table = dependence(groups, self._actions, self.table, candidates, random, self._periods)
        if table is None:
            return None
        by_outcome: dict[str, np.ndarray] = {}
        for name, row in zip(self.names, table, strict=True):
            if row.max() > 1:
                by_outcome[name] = np.maximum(row, by_outcome.get(name, 0))
        return by_outcome
