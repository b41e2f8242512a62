"""The passes that every file or one planner needs keep the optimum, and leave their input alone."""

import pytest

from fmdp_compile import Task, solve
from fmdp_compile.compiler.passes import lowering, repairs
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.formats.serial import dbn_to_data

from support import reference
from support.compiling import constrained_model, optimum_of_files
from support.problems import layered_problem


@pytest.mark.parametrize("seed", range(3))
def test_on_a_plain_dbn(seed):
    problem = layered_problem(seed)
    dbn = problem.copy()
    dbn.aim(Objective(4, 0.8))
    steps = lowering.Lower(), repairs.StopAtRandom(), repairs.Guard(), repairs.LatchPaidActions()
    for step in steps:
        given, before = dbn, dbn_to_data(dbn)
        dbn = step.rewrite(given)
        dbn.verify()
        assert dbn_to_data(given) == before
        value = solve(dbn, horizon=dbn.horizon, discount=dbn.discount).value
        assert value == pytest.approx(reference.layered_total(problem, 4, 0.8)), step.name


@pytest.mark.parametrize("seed", range(2))
def test_on_a_gadget(seed):
    model = constrained_model(seed, candidates=2 - seed, sequential=True)
    task = Task(model, "sequential", passes=[repairs.Guard(), repairs.LatchPaidActions()])
    assert optimum_of_files(task) == pytest.approx(reference.optimistic_gain(model), abs=1e-6)
