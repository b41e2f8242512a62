"""Preconditions, learned from the masks of legal actions that an environment shows."""

import numpy as np

from fmdp_compile.estimation.trees.features import features_of
from fmdp_compile.estimation.trees.rules import Coding
from fmdp_compile.estimation.trees.search import Search
from fmdp_compile.model.factors import VALUE, Spaces, strides_of
from fmdp_compile.model.trees import TRUE, Tree, tabulate

__all__ = ["learn_preconditions"]

_CERTAIN = 1e4
"""The weight of a mask. It is a fact and no sample, so that nothing is pruned."""


def learn_preconditions(spaces: Spaces, masks: dict[bytes, np.ndarray]) -> tuple[Tree, ...]:
    """A precondition that agrees with the mask of joint actions seen in each state."""
    states = np.frombuffer(b"".join(masks), VALUE).reshape(len(masks), -1).copy()
    data = features_of(spaces.states, states, np.full(len(states), _CERTAIN))
    allowed, strides = np.ones(len(spaces.states), bool), strides_of(spaces.actions)
    trees = [
        Search(spaces.states, data, legal, Coding(2))
        .best(allowed)
        .tree(lambda chances: float(chances[1] > 0))
        for legal in np.array(list(masks.values()), np.int64).T.copy()
    ]
    tree = tabulate(spaces.actions, lambda action: trees[action @ strides])
    return () if tree == TRUE else (tree,)
