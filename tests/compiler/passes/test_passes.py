"""Each pass gives a sound DBN with the optimum that it promises, and leaves its input alone."""

import pytest

from fmdp_compile import solve
from fmdp_compile.compiler.gadgets.builders import Sequential
from fmdp_compile.compiler.passes import lowering, prost
from fmdp_compile.compiler.passes.base import Keeps
from fmdp_compile.compiler.pipeline import Pipeline
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.formats.serial import dbn_to_data

from support import reference
from support.problems import layered_problem, random_model

ON_GADGETS = [prost.MergeScopes(), prost.PayEarly(), prost.DeferTables(), prost.LatchPaidActions()]


def rewritten(step, dbn):
    before = dbn_to_data(dbn)
    after = step.rewrite(dbn)
    after.verify()
    assert dbn_to_data(dbn) == before
    return after


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("step", ON_GADGETS, ids=lambda step: step.name)
def test_a_pass_on_a_gadget(step, seed):
    model = random_model(seed, 1, 2 - seed % 2, sequential=True)
    compilation = Pipeline(Sequential()).compile(model)
    before = dbn_to_data(compilation.gadget.dbn)
    dbn = step.apply(compilation).gadget.dbn
    dbn.verify()
    assert dbn_to_data(compilation.gadget.dbn) == before
    excess = solve(dbn).gain * dbn.period - reference.optimistic_gain(model)
    assert excess > -1e-7
    assert excess < 1e-7 or step.keeps is Keeps.OPTIMISM


@pytest.mark.parametrize("seed", range(3))
def test_the_passes_on_a_plain_dbn_keep_its_discounted_value(seed):
    problem = layered_problem(seed)
    dbn = problem.copy()
    dbn.aim(Objective(4, 0.8))
    steps = lowering.Lower(), prost.StopAtRandom(), prost.UnreachableLow(), prost.LatchPaidActions()
    for step in steps:
        dbn = rewritten(step, dbn)
        value = solve(dbn, horizon=dbn.horizon, discount=dbn.discount).value
        assert value == pytest.approx(reference.layered_total(problem, 4, 0.8)), step.name
