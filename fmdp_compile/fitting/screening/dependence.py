"""Whether some columns predict a step's outcome, beyond what its state and action do.

Only steps of one group, such as those with the very same state and action, are compared. So no
error of a model can pass for a finding. A candidate is centred on the group's past visits, and an
outcome on its future ones (Arellano and Bover's forward deviations), which gives their products the
mean 0 although the candidates hold earlier outcomes. The largest standardised sum is calibrated by
permuting the outcomes within groups, as in Westfall and Young's max-T test.

Each group's last step is left out. It is the one that led away for good, and in a Markov chain only
the others are exchangeable (Whittle, 1955).

Units may share each period's luck, such as its weather, so that their steps are no independent
draws. The observed sums are then standardised by their variance over periods, if that is larger.
"""

import numpy as np

__all__ = ["dependence", "surprises"]

_PERMUTATIONS = 99
"""A finding must beat them all, so 1% of logs give a false one."""
_FEWEST = 50
"""Steps that can be compared, below which nothing is said."""
_FEWEST_PERIODS = 20
"""With fewer, their variance would hide any finding."""
_MOST_PARTS = 50
"""The commonest groups are also tested alone, as effects of opposite signs cancel in the sum."""
_MOST_CELLS = 6_000_000
"""Steps times candidates."""


class _Runs:
    """Rows that are sorted by group."""

    def __init__(self, groups: np.ndarray) -> None:
        self.firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        self.sizes = np.diff(self.firsts, append=len(groups))
        self.owners = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.past = (np.arange(len(groups)) - self.firsts[self.owners])[:, None]
        self.future = self.sizes[self.owners, None] - 1 - self.past

    def sums_before(self, table: np.ndarray) -> np.ndarray:
        running = np.cumsum(table, axis=0) - table
        sums: np.ndarray = running - running[self.firsts[self.owners]]
        return sums

    def less_past_mean(self, table: np.ndarray) -> np.ndarray:
        centred: np.ndarray = (table - self.sums_before(table) / np.maximum(self.past, 1)) * (
            self.past > 0
        )
        return centred

    def totals(self, table: np.ndarray) -> np.ndarray:
        return np.add.reduceat(table, self.firsts)[self.owners]


def surprises(groups: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Each row less the mean of its group's earlier rows; 0 for a group's first."""
    order = np.argsort(groups, kind="stable")
    errors = np.empty(table.shape)
    errors[order] = _Runs(groups[order]).less_past_mean(table[order])
    return errors


def dependence(
    groups: np.ndarray,
    kinds: np.ndarray,
    outcomes: np.ndarray,
    candidates: np.ndarray,
    random: np.random.Generator,
    periods: np.ndarray | None = None,
) -> np.ndarray | None:
    """By outcome and candidate, a score that is over 1 where the dependence is significant.

    The rows are in the order of time, and one of group −1 is left out. Each group lies within one
    of the `kinds`, which are also tested alone. None if too few rows repeat a group.
    """
    rows = np.flatnonzero((groups >= 0) & (np.bincount(groups + 1)[groups + 1] > 3))
    rows = rows[: _MOST_CELLS // max(1, candidates.shape[1])]
    rows = np.delete(rows, len(rows) - 1 - np.unique(groups[rows][::-1], return_index=True)[1])
    rows = rows[np.lexsort([groups[rows], kinds[rows]])]
    runs = _Runs(groups[rows])
    if np.count_nonzero(runs.past * runs.future) < _FEWEST:
        return None
    centred = runs.less_past_mean(candidates[rows].astype(float)) * (runs.future > 0)
    # The outcomes' forward deviations are moved over to the candidates, which no permutation moves.
    weights = centred - runs.sums_before(centred / np.maximum(runs.future, 1))
    weights *= np.abs(weights) > 1e-7
    sizes = runs.sizes[runs.owners, None]
    after = outcomes[rows] - runs.totals(outcomes[rows].astype(float)) / sizes
    after *= np.abs(after) > 1e-9
    variances = runs.totals(after**2) / np.maximum(sizes - 1, 1)
    parts = [slice(None), *_largest(_Runs(kinds[rows])), *_largest(runs)]
    spreads = np.array([variances[at].T @ weights[at] ** 2 for at in parts])
    tops = np.array([np.outer(abs(after[at]).max(0), abs(weights[at]).max(0)) for at in parts])

    def scores(table: np.ndarray, spreads: np.ndarray = spreads) -> np.ndarray:
        """On the scale of Bernstein's inequality, so that a rare outcome drowns no other."""
        sums = np.abs([table[at].T @ weights[at] for at in parts])
        highest: np.ndarray = (sums / np.sqrt(spreads + sums * tops / 3 + 1e-12)).max(axis=0)
        return highest

    if periods is None:
        observed = scores(after)
    else:
        clustered = [_by_period(periods[rows][at], after[at], weights[at]) for at in parts]
        observed = scores(after, np.maximum(spreads, clustered))
    highest = 1e-6
    for _ in range(_PERMUTATIONS):
        if highest >= observed.max(initial=0):
            break
        shuffled = np.argsort(runs.owners + random.random(len(rows)))
        highest = max(highest, scores(after[shuffled]).max() * (1 + 1e-9))
    relative: np.ndarray | None = observed / highest
    return relative


def _by_period(periods: np.ndarray, outcomes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By outcome and candidate: the variance of the sum of their products, clustered by period."""
    from scipy import sparse

    numbers = np.unique(periods, return_inverse=True)[1]
    variances = np.zeros((outcomes.shape[1], weights.shape[1]))
    if numbers.max() + 1 >= _FEWEST_PERIODS:
        for variance, outcome in zip(variances, outcomes.T, strict=True):
            sums = sparse.csr_array((outcome, (numbers, np.arange(len(numbers))))) @ weights
            variance[:] = len(sums) * sums.var(axis=0, ddof=1)
    return variances


def _largest(runs: _Runs) -> list[slice]:
    common = np.argsort(-runs.sizes, kind="stable")[:_MOST_PARTS]
    return [slice(runs.firsts[k], runs.firsts[k] + runs.sizes[k]) for k in common]
