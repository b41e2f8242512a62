import networkx as nx
import numpy as np
import pytest

from fmdp_compile import InputError, define_problem, load_problem
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.spaces import RewardScale
from fmdp_compile.core.model.steps import concatenate
from fmdp_compile.core.model.trees import Copy
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.core.simulation.simulator import Position, Simulator
from fmdp_compile.planning.policies.rollout import random_history

from support import reference
from support.problems import random_problem


def test_edges_follow_the_trees():
    ring = load_problem("sysadmin-ring:4")
    graph = ring.graph()
    assert isinstance(graph, nx.DiGraph)
    assert set(graph.pred["next", "up0"]) == {
        ("state", "up0"),
        ("state", "up3"),
        ("action", "action"),
    }
    ring.transitions["up0"] = Copy("up2")
    assert set(ring.graph().pred["next", "up0"]) == {("state", "up2")}


@pytest.mark.parametrize("seed", range(5))
def test_simulated_steps_follow_the_trees(seed):
    problem = random_problem(seed, sparse=seed % 2)
    steps = concatenate(list(random_history(problem, 70_000, seed).batches()))
    moving = len(problem.states)
    assert (steps.inputs[1:, :moving] == steps.successors[:-1]).all()
    for x in np.unique(steps.inputs, axis=0):
        here = (steps.inputs == x).all(axis=1)
        rows, reward = reference.marginals(problem, x[:moving], x[moving:])
        assert steps.rewards[here].mean() == pytest.approx(reward)
        seen = np.ravel_multi_index(steps.successors[here].T, [len(row) for row in rows])
        chances = reference.product(rows)
        shares = np.bincount(seen, minlength=len(chances)) / here.sum()
        assert np.abs(shares - chances).max() < 2.5 / np.sqrt(here.sum())


def test_luck_depends_on_the_time_not_on_the_batching():
    ring = load_problem("sysadmin-ring:5")
    simulator, actions = Simulator(ring, 3), np.arange(200)[:, None] % 6
    whole = simulator.follow(simulator.start(), actions).successors
    assert (simulator.follow(Position(77, whole[76]), actions[77:]).successors == whole[77:]).all()
    assert (Simulator(ring, 4).follow(simulator.start(), actions).successors != whole).any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transitions": {"x": lambda y: 0}}, "x reads y, but the factors are x, a"),
        ({"transitions": {"x": lambda x: {0: 0.5}}}, r"x at \{'x': 0\}.*not a probability"),
        ({"transitions": {"x": lambda: 7}}, "7 is not a value of x"),
        ({"transitions": {}}, "disagree about x"),
        ({"rewards": {"r": lambda: float("nan")}}, "finite number"),
        ({"actions": {"x": 2}}, "two factors are named 'x'"),
    ],
)
def test_a_bad_definition_is_explained(change, message):
    good = {"states": {"x": 2}, "actions": {"a": 2}, "transitions": {"x": lambda a: a}}
    with pytest.raises(InputError, match=message):
        define_problem("p", **good | {"rewards": {"r": lambda x: x}} | change)


def test_values_are_found_under_any_boolean_spelling():
    assert [Factor("f", ("False", "True")).index(v) for v in (True, 1, "TRUE", "0")] == [1, 1, 1, 0]
    assert Factor.numbered("f", 2).index(np.True_) == 1


def test_reward_factors_share_one_scale():
    scale = RewardScale.covering([(-4, 0), (10, 12)])
    unit = scale.to_unit(np.array([[-1.0, 12.0]]))
    assert unit.tolist() == [[0.75, 0.5]]
    assert scale.to_own(unit.mean()) == 5.5


@pytest.mark.parametrize("shape", [(50, 3), (5_000, 4), (5_000, 70)])
def test_rows_are_numbered_in_the_order_of_their_first_sight(shape):
    rows = np.random.default_rng(0).integers(3, size=shape).astype(np.int16)
    rows[1::3] = rows[: len(rows[1::3])].copy()
    numbers = {}
    expected = [numbers.setdefault(tuple(row), len(numbers)) for row in rows.tolist()]
    firsts, found = group_rows(rows)
    assert found.tolist() == expected
    assert list(map(tuple, rows[firsts].tolist())) == list(numbers)
