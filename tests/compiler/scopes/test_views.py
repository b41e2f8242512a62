from dataclasses import replace

import pytest

from fmdp_compile import define_problem, load_problem
from fmdp_compile.compiler.granting import Hints, grant
from fmdp_compile.compiler.scopes.views import EachView, FlatView, View
from fmdp_compile.core.model.optimistic import OptimisticModel

from support.scopes import steps_of

RING = load_problem("sysadmin-ring:3")
STEPS = steps_of(RING, 200)


def test_each_action_value_becomes_a_boolean():
    view = EachView(grant(RING.spaces(), Hints(scope_size=2, splits_actions=True)))
    expected = [[*row[:3], *(row[3] == value for value in range(4))] for row in STEPS.inputs]
    assert view.steps(STEPS).inputs.tolist() == expected


def test_the_flat_view_numbers_states_and_takes_the_mean_reward():
    flat = FlatView(RING.spaces()).steps(STEPS)
    assert flat.inputs.tolist() == [[a + 2 * b + 4 * c, action] for a, b, c, action in STEPS.inputs]
    assert flat.successors[:-1, 0].tolist() == flat.inputs[1:, 0].tolist()
    assert flat.rewards.ravel() == pytest.approx(STEPS.inputs[:, :3].mean(axis=1))


def test_optimism_takes_no_reward_past_its_own_top():
    problem = define_problem(
        "two",
        states={"x": 2},
        actions={"a": 1},
        transitions={"x": lambda x: x},
        rewards={"large": lambda x: 8.0 * x, "small": lambda x: 2.0 * x},
    )
    known = OptimisticModel.from_dbn(problem)
    unseen = replace(known, floors=0 * known.floors)
    model = View(grant(problem.spaces(), Hints(scope_size=1))).model(unseen)
    assert [(1 - model.tables(target)[0,][:, 0]).tolist() for target in (1, 2)] == [
        [1, 1],
        [0.25, 0.25],
    ]
