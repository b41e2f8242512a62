"""The features of a fitted value function, and the ridge regression onto them."""

import itertools

import numpy as np

from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.trees import later, parents
from fmdp_compile.policies.lookahead.policy import indicators

__all__ = ["Regression", "choose_pairs"]

_MOST_COLUMNS = 1_000
"""With more columns than this, there are no pairs."""
_SMALL_SCOPE = 8
_SINGLE_RIDGE = 0.05
_PAIR_RIDGE = 0.25
"""A pair counts for half once it has been seen in about this many states for each choice that a
state has. Most pairs are rare, and among many actions one leads to a pair that fits only noise."""
_LINKED = 3.0
"""How much a pair is favoured if the DBN links its factors."""


def _links(dbn: DBN) -> np.ndarray:
    """For two state factors: 2 if one is the other's parent or a reward reads both, 1 if a
    transition reads both, and else 0."""
    number = {factor.name: i for i, factor in enumerate(dbn.states)}
    number |= {later(name): i for name, i in number.items()}
    links = np.zeros((len(dbn.states),) * 2)
    for target, tree in enumerate(dbn.target_trees()):
        scope = [number[name] for name in parents(tree) if name in number]
        moves = target < len(dbn.states)
        for i, j in itertools.permutations(scope if len(scope) <= _SMALL_SCOPE else (), 2):
            links[i, j] = max(links[i, j], 1 if moves else 2)
        if moves:
            links[target, scope] = links[scope, target] = 2
    return links


def choose_pairs(
    dbn: DBN,
    offsets: np.ndarray,
    envelope: np.ndarray,
    most: int,
    earlier: tuple[np.ndarray, np.ndarray] | None,
) -> np.ndarray:
    """Up to `most` pairs of columns that vary in the envelope.

    Pairs that the DBN links come first. With `earlier` states and their values, the choice is by
    how much of those a pair explains, beyond what single columns do.
    """
    if offsets[-1] > _MOST_COLUMNS or most <= 0:
        return np.empty((0, 2), np.int32)
    owners = np.repeat(np.arange(len(dbn.states)), np.diff(offsets))
    columns, scores = indicators(envelope, offsets), _links(dbn)[np.ix_(owners, owners)]
    both = columns.T @ columns
    alone = np.diag(both)
    useful = (
        np.triu(owners[:, None] != owners) & (both > 0) & (both < np.minimum.outer(alone, alone))
    )
    if earlier is not None and useful.sum() > most:
        regression = Regression(earlier[0], offsets, np.empty((0, 2), np.int32))
        centred, left = regression.design, regression.fit(earlier[1])[1].astype(np.float32)
        spread = np.sqrt((centred**2).T @ centred**2 + 1)
        scores = np.abs(centred.T @ (centred * left[:, None])) / spread * _LINKED ** (scores / 2)
    found = np.argwhere(useful)
    return found[np.sort(np.argsort(-scores[useful], kind="stable")[:most])].astype(np.int32)


class Regression:
    """Splits values on the envelope into a linear function and what is left."""

    def __init__(
        self, envelope: np.ndarray, offsets: np.ndarray, pairs: np.ndarray, choices: float = 1.0
    ) -> None:
        from scipy import linalg

        columns = np.asfortranarray(indicators(envelope, offsets))
        self.design = np.hstack([columns, columns[:, pairs[:, 0]] * columns[:, pairs[:, 1]]])
        self._level = self.design.mean(axis=0)
        self.design -= self._level
        ridge = np.repeat([_SINGLE_RIDGE, _PAIR_RIDGE * choices], [columns.shape[1], len(pairs)])
        gram = (self.design.T @ self.design).astype(float)
        # The second term covers the rounding of the sums, which are in single precision.
        gram[np.diag_indices_from(gram)] += ridge + 1e-5 * len(envelope)
        factor = linalg.cho_factor(gram, check_finite=False)
        self._solve = lambda right: linalg.cho_solve(factor, right, check_finite=False)

    def fit(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights, with the constant first, and the residuals."""
        mean = values.mean()
        right = (values - mean).astype(np.float32) @ self.design
        weights = self._solve(right.astype(float)) if len(right) else right
        residuals = values - mean - self.design @ weights.astype(np.float32)
        return np.concatenate([[mean - self._level @ weights], weights]), residuals.astype(
            np.float32
        )
