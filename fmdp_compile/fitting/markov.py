"""Whether the step before tells something of a step's outcome that its state and action do not.

Only steps with the very same state and action are compared, so no error of the model can pass for
memory. An earlier value is centred on that pair's past visits, and an outcome on its future ones
(Arellano and Bover's forward deviations). If the state is Markov, their products have mean 0.
"""

import math

import numpy as np

from fmdp_compile.model.factors import Factor
from fmdp_compile.model.spaces import Spaces
from fmdp_compile.model.steps import NEXT_MISSING, Steps, concatenate
from fmdp_compile.simulation.rows import group_rows

__all__ = ["earlier_parents"]

_LEVEL = 0.002
"""The chance of a false alarm, by the union bound over all the tests."""
_FEWEST = 50
"""Steps that can be compared, below which nothing is said."""
_MOST_LEVELS = 8
"""An unordered factor with up to this many values is tested value by value."""
_MOST_GROUPS = 50
"""The commonest pairs are also tested alone, as effects of opposite signs cancel in the sum."""


def earlier_parents(spaces: Spaces, sample: list[Steps]) -> dict[str, str] | None:
    """For each factor (or the reward) that the step before predicts, that step's best column.

    None if the log has too few steps in order that repeat a state and an action.
    """
    steps, count = concatenate(sample), len(spaces.states)
    if steps.ages is None:
        return None
    follows = (steps.inputs[1:, :count] == steps.successors[:-1, :count]).all(axis=1)
    rows = 1 + np.flatnonzero(
        follows & (np.diff(steps.ages) == 1) & ~steps.marked(NEXT_MISSING)[1:]
    )
    groups = group_rows(steps.inputs[rows])[1]
    rows, groups = rows[np.argsort(groups, kind="stable")], np.sort(groups)
    sizes = np.bincount(groups)
    firsts = np.cumsum(sizes) - sizes
    past = np.arange(len(rows)) - firsts[groups]
    future = sizes[groups] - 1 - past
    if (usable := (past > 0) & (future > 0)).sum() < _FEWEST:
        return None
    paid = np.round(steps.rewards.mean(axis=1), 9)
    rewards = np.searchsorted(np.sort(paid), paid)  # ranks, so that no outlier counts for much
    names, before = _columns(spaces.inputs, steps.inputs[rows - 1], rewards[rows - 1])
    targets, after = _columns(spaces.states, steps.successors[rows], rewards[rows])

    def sums_before(table: np.ndarray) -> np.ndarray:
        running = np.cumsum(table, axis=0) - table
        return running - running[firsts[groups]]

    before -= sums_before(before) / np.maximum(past, 1)[:, None]
    later = np.add.reduceat(after, firsts)[groups] - sums_before(after) - after
    after = (after - later / np.maximum(future, 1)[:, None]) * usable[:, None]
    parts = [slice(firsts[g], firsts[g] + sizes[g]) for g in np.argsort(-sizes)[:_MOST_GROUPS]]
    scores = np.max([_scores(after[part], before[part]) for part in [slice(None), *parts]], axis=0)
    needed, found = math.sqrt(2 * math.log(2 * scores.size * (1 + len(parts)) / _LEVEL)), {}
    for target, row in zip(targets, scores, strict=True):
        if row.max() > needed:
            found[target] = names[row.argmax()]
    return found


def _columns(
    factors: tuple[Factor, ...], values: np.ndarray, rewards: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """Numbers that stand for the factors and the reward, each with its name."""
    names, columns = ["the reward"], [rewards]
    for factor, column in zip(factors, values.T, strict=False):
        nominal = not factor.ordered and 2 < factor.size <= _MOST_LEVELS
        columns += [column == value for value in range(factor.size)] if nominal else [column]
        names += [factor.name] * (len(columns) - len(names))
    return names, np.column_stack(columns).astype(float)


def _scores(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Self-normalised sums of products, whose tails are those of a normal or lighter."""
    return np.abs(after.T @ before) / np.sqrt((after**2).T @ before**2 + 1e-6)
