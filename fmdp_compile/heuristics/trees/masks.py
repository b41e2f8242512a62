"""Preconditions, learned from the masks of legal actions that an environment shows."""

from collections.abc import Mapping

import numpy as np

from fmdp_compile.core.model.factors import VALUE, strides_of
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.trees import FALSE, TRUE, Tree, tabulate
from fmdp_compile.heuristics.trees.coding import Coding
from fmdp_compile.heuristics.trees.features import features_of
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.heuristics.trees.search import Search

__all__ = ["learn_preconditions"]

_CERTAIN = 1e4
"""The weight of a mask. It is a fact and no sample, so that nothing is pruned."""


def _legal(rule: Rule) -> Tree:
    return rule.tree(lambda leaf: TRUE if rule.probabilities(leaf)[1] else FALSE)


def learn_preconditions(spaces: Spaces, masks: Mapping[bytes, np.ndarray]) -> tuple[Tree, ...]:
    """A precondition that agrees with the mask of joint actions seen in each state."""
    states = np.frombuffer(b"".join(masks), VALUE).reshape(len(masks), -1).copy()
    data = features_of(spaces.states, states, np.full(len(states), _CERTAIN))
    allowed = np.ones(len(spaces.states), bool)
    strides = strides_of(spaces.actions)
    columns = np.array(list(masks.values()), np.int64).T.copy()
    trees = [
        _legal(Search(spaces.states, data, legal, Coding(2)).best(allowed)) for legal in columns
    ]
    tree = tabulate(spaces.actions, lambda action: trees[action @ strides])
    return () if tree == TRUE else (tree,)
