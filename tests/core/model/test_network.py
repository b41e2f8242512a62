"""A DBN is its graph: whatever is done to it, each node's predecessors are its tree's parents."""

import pickle

import networkx as nx
import numpy as np
import pytest

from fmdp_compile import DBN, InputError, load_problem
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import (
    TRUE,
    Constant,
    Copy,
    Distribution,
    later,
    parents,
    tabulate,
)

from support.problems import layered_problem


def assert_wired(dbn):
    graph = dbn.graph()
    trees = {node: tree for node, tree in graph.nodes(data="tree") if tree is not None}
    assert len(trees) == len([*dbn.transitions, *dbn.draws, *dbn.rewards]) + bool(dbn.ending)
    for node in graph:
        read = {later(name) if kind == "next" else name for kind, name in graph.pred[node]}
        assert read == (parents(trees[node]) if node in trees else set())


@pytest.mark.parametrize("seed", range(5))
def test_edges_follow_any_edits_and_a_copy_stays_as_it_was(seed):
    dbn, random = layered_problem(seed), np.random.default_rng(seed)
    edges, copied = set(dbn.graph().edges), dbn.copy()

    def random_tree():
        scope = [dbn.inputs[k] for k in random.permutation(len(dbn.inputs))[:2]]
        return tabulate(scope, lambda _: Constant(random.integers(2)))

    for number in range(8):
        added = dbn.add_state(Factor.numbered(f"added{number}", 2))
        dbn.transitions |= {added.name: random_tree(), dbn.states[0].name: random_tree()}
        dbn.rewards = {f"r{k}": random_tree() for k in random.permutation(4)[:2]}
        dbn.ending = random_tree() if number % 2 else None
        assert_wired(dbn)
        dbn.verify()
    assert set(copied.graph().edges) == edges
    assert_wired(copied)
    unpickled = pickle.loads(pickle.dumps(dbn))
    unpickled.transitions["added0"] = Copy("added1")
    assert_wired(unpickled)


def test_a_tree_may_read_a_factor_that_is_declared_later():
    dbn = DBN("late", [Factor.numbered("x", 2)], [Factor.numbered("a", 2)], rewards={"r": TRUE})
    dbn.transitions["x"] = Copy("coin")
    with pytest.raises(InputError, match="reads coin, which is no factor"):
        dbn.verify()
    dbn.add_hidden(Factor.numbered("coin", 2), Distribution((0.5, 0.5)))
    dbn.verify()
    assert list(dbn.graph().pred["next", "x"]) == [("hidden", "coin")]
    dbn.network.remove_factors(["coin"])
    assert ("hidden", "coin") not in dbn.graph()
    with pytest.raises(InputError, match="reads coin"):
        dbn.verify()


@pytest.mark.parametrize("tree", [Constant(2), Distribution((0.5, 0.6)), Distribution((1.0,))])
def test_a_value_out_of_range_is_named(tree):
    ring = load_problem("sysadmin-ring:3")
    ring.transitions["up1"] = tree
    with pytest.raises(InputError, match="of up1' is out of range"):
        ring.verify()


def test_the_graph_that_users_get_cannot_be_changed():
    with pytest.raises(nx.NetworkXError, match="Frozen"):
        load_problem("sysadmin-ring:3").graph().add_edge("a", "b")
