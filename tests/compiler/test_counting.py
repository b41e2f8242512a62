"""Joint actions are counted as listing them would."""

import math

import numpy as np
import pytest

from fmdp_compile import Task
from fmdp_compile.compiler.counting import joint_actions
from fmdp_compile.core.model.trees import FALSE

from support import reference
from support.commands import invoke, report
from support.compiling import constrained_model
from support.problems import through


def listed(dbn):
    """The most legal actions at any count, by trying each."""
    names = [factor.name for factor in dbn.inputs]
    counter = next((f for f in dbn.states if dbn.parts[f.name] == "counter"), None)
    counts = []
    for step in range(counter.size if counter else 1):
        count = 0
        for action in reference.assignments(dbn.actions):
            values = dict(zip(names, [*dbn.initial_state, *action], strict=True))
            values |= {counter.name: step} if counter else {}
            count += all(reference.leaf(tree, values) != FALSE for tree in dbn.preconditions)
        counts.append(count)
    return max(counts)


@pytest.mark.parametrize("preconditions", [True, False])
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("construction", ["indices", "scopes", "sequential", "direct"])
def test_the_count_before_building_and_after_reading_back(construction, seed, preconditions):
    model = constrained_model(seed, 1 if construction == "direct" else 2)
    task = Task(model, construction, preconditions=preconditions)
    dbn = task.gadget.dbn
    assert task.unchanged_joint_actions == joint_actions(dbn) == joint_actions(through(dbn))
    if math.prod(factor.size for factor in dbn.actions) < 5_000:
        assert joint_actions(dbn) == listed(dbn)


def test_inspect_gives_the_joint_actions_and_the_sizes_that_pass_the_bound():
    episode = report("episode sysadmin-ring:3 --known all --emit rddl --oracle none")
    inspected = report("inspect fmdp-out")
    # Four real actions, and one of two directions for each machine.
    assert inspected["joint_actions"] == episode["joint_actions"] == 4 * 2**3
    over = [row for row in inspected["sizes"] if row["size"] > row["bound"]]
    # A last cell holds a value of any of three machines, or of the action.
    assert [row["size"] for row in over] == [3 * 2 + 4]
    assert np.max(list(inspected["factor_sizes"].values())) == 10
    assert "over the bound" in invoke("inspect fmdp-out").stdout


def test_episode_warns_of_a_gadget_that_a_planner_will_choke_on():
    def warnings(options):
        return invoke(f"episode sysadmin-ring:4 --steps 50 --oracle none --force {options}").stderr

    assert "joint actions at a step, and planners list them; --target prost" in warnings(
        "--emit rddl"
    )
    assert "--target spudd" in warnings("--emit spudd")
    assert "this gadget has" not in warnings("--target prost")
    assert "this gadget has" not in warnings("")
