"""Two halves of a log's clusters that are alike in the columns that never change.

This is minimisation (Taves, 1974; Pocock and Simon, 1975): each cluster in turn joins the half that
so far has fewer clusters with its values.
"""

import numpy as np

from fmdp_compile.core.model.steps import History

__all__ = ["balanced_halves"]

_MOST_CLUSTERS = 5_000
"""Of more, chance balances the halves."""


def balanced_halves(
    history: History, clusters: np.ndarray, random: np.random.Generator
) -> np.ndarray | None:
    """Each cluster's half; None if there is nothing to balance."""
    if len(clusters) > _MOST_CLUSTERS:
        return None
    factors = history.spaces.states
    values = np.full((len(clusters), len(factors)), -1)
    is_fixed = np.ones(len(factors), bool)
    for steps in history.batches():
        numbers = np.searchsorted(clusters, steps.context["cluster"])
        states = steps.inputs[:, : len(factors)]
        is_new = values[numbers, 0] < 0
        values[numbers[is_new]] = states[is_new]
        is_fixed &= (values[numbers] == states).all(axis=0)
    is_fixed &= np.ptp(values, axis=0) > 0
    if not is_fixed.any():
        return None

    cells = (values + np.cumsum([0, *(factor.size for factor in factors[:-1])]))[:, is_fixed]
    # A rare value counts for more, and is placed while there is most freedom.
    weights = 1 / np.maximum(np.bincount(cells.ravel()), 1)
    order = np.lexsort([random.random(len(cells)), -weights[cells].max(axis=1)])
    leads = np.zeros(len(weights))
    halves = random.integers(2, size=len(cells))
    for cluster in order:
        held = cells[cluster]
        lead = leads[held] @ weights[held]
        if lead:
            halves[cluster] = lead < 0
        leads[held] += 2 * halves[cluster] - 1
    return halves
