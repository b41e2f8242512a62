"""Where the operator's tree gives an action a real chance.

Where an action is not the usual one, its count is zero-inflated Poisson (Lambert, 1992): it is
taken at one rate in some share of the leaves, and never in the rest. Both are fitted by EM. The
prior is one leaf of each kind, and one step at the mean rate of all the actions.
"""

import numpy as np

from fmdp_compile.estimation.trees.rules import Rule

__all__ = ["Offers", "fit_slips"]

_EM_ROUNDS = 100


def fit_slips(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From steps by leaf and action: the share of leaves where each is possible, and its rate."""
    steps = counts.sum(axis=1, keepdims=True)
    unusual = counts < counts.max(axis=1, keepdims=True)
    slips, possible = (counts * unusual).sum(axis=0), 1.0 * (counts > 0)
    shares, rates = np.zeros((2, len(slips)))
    for _ in range(_EM_ROUNDS * slips.any()):
        shares = ((possible * unusual).sum(axis=0) + 1) / (unusual.sum(axis=0) + 2)
        exposure = (possible * unusual * steps).sum(axis=0) + (unusual * steps).sum() / slips.sum()
        rates = (slips + 1) / exposure
        possible = np.where(counts > 0, 1, _posterior(shares, rates * steps))
    return shares, rates


def _posterior(prior: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The chance that an action is possible, though it was `expected` so often and never seen."""
    unseen = prior * np.exp(-expected)
    return unseen / (unseen + 1 - prior)


class Offers:
    """The values of one action factor that the operator may take, with a chance of `least`."""

    def __init__(
        self, rule: Rule, states: np.ndarray, taken: np.ndarray, weights: np.ndarray, least: float
    ) -> None:
        self.rule, self._least = rule, least
        leaves = rule.leaf_of(states)
        self._counts = np.zeros((len(rule.nodes), rule.coding.size))
        np.add.at(self._counts, (leaves, taken), weights)
        self._shares, self._rates = fit_slips(self._counts[rule.leaves])
        self._alike = [
            np.bincount(leaves * f.size + column, weights, len(rule.nodes) * f.size)
            for f, column in zip(rule.factors, states.T, strict=True)
        ]

    @property
    def by_leaf(self) -> np.ndarray:
        """By node and value, judged by all the leaf's steps."""
        expected = self._rates * self._counts.sum(axis=1, keepdims=True)
        return (self._counts > 0) | (_posterior(self._shares, expected) >= self._least)

    def holds(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each state and value. A leaf also holds states that are unlike its steps, so only
        those of its steps count against a value that share the state's rarest value."""
        leaves = self.rule.leaf_of(states)
        steps = np.full(len(states), np.inf)
        for factor, alike, column in zip(self.rule.factors, self._alike, states.T, strict=True):
            steps = np.minimum(steps, alike[leaves * factor.size + column])
        possible = _posterior(self._shares[values], self._rates[values] * steps)
        return (self._counts[leaves, values] > 0) | (possible >= self._least)
