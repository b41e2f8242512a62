"""``shape`` changes what a step pays, and not which policy is best."""

import numpy as np
import pytest

from fmdp_compile import InputError, Task
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.plain import PlainModel

from support import reference
from support.compiling import OBJECTIVES, brute_force, constrained_model, optimum_of_files
from support.problems import layered_problem, random_problem, through


def gain_of(transitions, rewards, actions):
    states = np.arange(len(actions))
    choices = zip(states, rewards[states, actions], transitions[states, actions], strict=True)
    return reference.gains(list(choices))[0]


@pytest.mark.parametrize("seed", range(4))
def test_every_policys_gain_shifts_by_the_same_constant(seed):
    problem = random_problem(seed)
    shaped = through(Task(PlainModel(problem), passes=["shape"]).gadget.dbn)
    transitions, rewards, _ = reference.matrices(problem)
    same_transitions, shaped_rewards, _ = reference.matrices(shaped)
    assert same_transitions == pytest.approx(transitions)
    assert np.ptp(shaped_rewards - rewards) > 0.01

    policies = np.random.default_rng(seed).integers(rewards.shape[1], size=(8, len(rewards)))
    shifts = [
        gain_of(transitions, shaped_rewards, actions) - gain_of(transitions, rewards, actions)
        for actions in policies
    ]
    assert shifts == pytest.approx([0] * len(policies), abs=1e-7)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("construction", "seed"), [("direct", 2), ("sequential", 1)])
def test_a_gadget_keeps_its_optimum(construction, seed, objective):
    model = constrained_model(seed, candidates=1, sequential=construction == "sequential")
    task = Task(model, construction, objective=OBJECTIVES[objective], passes=["shape"])
    assert optimum_of_files(task) == pytest.approx(brute_force(model, task.objective), abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_same_step_parents_and_endings_keep_theirs(seed):
    problem = layered_problem(seed)
    task = Task(PlainModel(problem), objective=Objective(4, 0.8), passes=["shape"])
    expected = reference.layered_total(problem, 4, 0.8)
    assert optimum_of_files(task) == pytest.approx(expected, abs=1e-6)


def test_a_total_is_refused():
    task = Task(PlainModel(layered_problem(0)), objective=Objective(total=True), passes=["shape"])
    with pytest.raises(InputError, match="give --horizon or --discount"):
        task.files("rddl")
