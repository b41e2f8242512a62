"""Edits that several passes make to their copy of a DBN."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.network import Node
from fmdp_compile.core.model.situation import Starts
from fmdp_compile.core.model.trees import TRUE, Tree, parents, restrict

__all__ = ["edited", "fix", "named", "readers", "tree_at"]


@contextmanager
def edited(dbn: DBN) -> Iterator[DBN]:
    """A copy that may gain and lose state factors. Its start states follow when the block ends."""
    copy = dbn.copy(starts=None)
    yield copy
    if dbn.starts:
        columns = dict(
            zip((factor.name for factor in dbn.states), dbn.starts.states.T, strict=True)
        )
        states = np.tile(copy.initial_state, (len(dbn.starts.states), 1))
        for place, factor in enumerate(copy.states):
            states[:, place] = columns.get(factor.name, states[:, place])
        copy.starts = Starts(states, dbn.starts.probabilities)


def named(dbn: DBN, parts: Iterable[str]) -> list[str]:
    """The factors of some parts."""
    wanted = set(parts)
    return [name for name, part in dbn.parts.items() if part in wanted]


def readers(dbn: DBN, name: str) -> list[Node]:
    """The nodes whose trees read a factor."""
    return list(dbn.network.graph.successors(dbn.network.sources[name]))


def tree_at(dbn: DBN, node: Node) -> Tree:
    tree: Tree = dbn.network.graph.nodes[node]["tree"]
    return tree


def fix(dbn: DBN, values: Mapping[str, int]) -> None:
    """Put constants in place of some factors, in every tree that reads them."""
    for node in dict.fromkeys(node for name in values for node in readers(dbn, name)):
        kind, name = node
        size = dbn.network.declared[name]["factor"].size if kind == "next" else 2
        dbn.network.set_tree(node, restrict(tree_at(dbn, node), values, size))
    restricted = (
        tree if parents(tree).isdisjoint(values) else restrict(tree, values)
        for tree in dbn.preconditions
    )
    dbn.preconditions = [tree for tree in restricted if tree != TRUE]
