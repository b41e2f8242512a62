"""How many joint actions are legal. They are counted, as they may be far too many to list."""

import math
from collections.abc import Mapping, Sequence
from functools import cache

import networkx as nx
import numpy as np

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.plain import Model
from fmdp_compile.core.model.trees import FALSE, Switch, Tree, parents, restrict

__all__ = ["joint_actions", "legal_count", "listed_actions", "real_actions"]


def joint_actions(dbn: DBN) -> int:
    """The legal joint actions in the first state; with a step counter, the most at any count."""
    state = _by_name(dbn.states, dbn.initial_state)
    counters = [factor for factor in dbn.states if dbn.parts[factor.name] == "counter"]
    states = [state | {counter.name: step} for counter in counters for step in range(counter.size)]
    return max(legal_count(dbn.actions, dbn.preconditions, fixed) for fixed in states or [state])


def listed_actions(dbn: DBN) -> int:
    """The joint actions that a planner lists: those that only the state may rule out."""
    names = {factor.name for factor in dbn.actions}
    return legal_count(dbn.actions, [t for t in dbn.preconditions if parents(t) <= names], {})


def real_actions(model: Model) -> int:
    """The legal real actions in a model's first state."""
    spaces = model.spaces
    return legal_count(spaces.actions, model.preconditions, _by_name(spaces.states, model.initial))


def _by_name(factors: Sequence[Factor], values: np.ndarray) -> dict[str, int]:
    return dict(zip((factor.name for factor in factors), values.tolist(), strict=True))


def legal_count(
    actions: Sequence[Factor], preconditions: Sequence[Tree], state: Mapping[str, int]
) -> int:
    """Count by splitting on one factor at a time, with independent preconditions taken apart."""
    sizes = {factor.name: factor.size for factor in actions}

    @cache
    def count(trees: frozenset[Tree], free: frozenset[str]) -> int:
        if FALSE in trees:
            return 0
        graph = nx.Graph((tree, name) for tree in trees for name in parents(tree))
        total = math.prod(sizes[name] for name in free if name not in graph)
        for component in nx.connected_components(graph):
            linked = trees & component
            names = free & component
            name = min(tree.parent for tree in linked if hasattr(tree, "parent"))
            total *= sum(
                count(frozenset(_given(tree, name, value) for tree in linked), names - {name})
                for value in range(sizes[name])
            )
        return total

    in_state = frozenset(
        restrict(tree, state) if parents(tree) - sizes.keys() else tree for tree in preconditions
    )
    return count(in_state, frozenset(sizes))


def _given(tree: Tree, name: str, value: int) -> Tree:
    """`restrict`, but shared subtrees stay the same objects where they can, for the cache."""
    if isinstance(tree, Switch) and tree.parent == name:
        tree = tree.child(value)
    return restrict(tree, {name: value}) if name in parents(tree) else tree
