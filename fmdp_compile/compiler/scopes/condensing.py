"""A long history as its distinct rows, for counting it several times.

That makes ``episode --log`` on the million steps of the benchmark ``logs`` several times as fast.
"""

from dataclasses import replace

import numpy as np

from fmdp_compile.core.model.steps import Batches, Steps, concatenate
from fmdp_compile.core.simulation.rows import group_rows

__all__ = ["condensed", "distinct"]

_FEW, _MANY = 50_000, 400_000


def condensed(batches: Batches) -> Batches:
    """The same steps as distinct rows with their mean rewards, if they are many yet few differ."""
    merged: list[Steps] = []
    count, large = 0, False
    for steps in batches():
        merged.append(replace(steps, ages=None))
        count += len(steps.inputs)
        if count > _FEW + len(merged[0].inputs):
            merged = [distinct(concatenate(merged))]
            large = True
            count = len(merged[0].inputs)
            if count > _MANY:
                return batches
    merged = [distinct(concatenate(merged))] if large else merged
    return lambda: merged


def distinct(steps: Steps) -> Steps:
    """The distinct rows, with their weights and mean rewards."""
    marks = [] if steps.marks is None else [steps.marks]
    firsts, numbers = group_rows(np.column_stack([steps.inputs, steps.successors, *marks]))
    weights = np.bincount(numbers, steps.weights)
    rewards = [np.bincount(numbers, steps.weights * column) / weights for column in steps.rewards.T]
    return replace(steps.select(firsts), rewards=np.column_stack(rewards), weights=weights)
