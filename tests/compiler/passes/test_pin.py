"""``pin`` leaves one of the models that the planner could have chosen."""

import numpy as np
import pytest

from fmdp_compile import Task

from support import reference
from support.commands import invoke, report
from support.compiling import constrained_model, optimum_of_files


@pytest.mark.parametrize("seed", range(6))
def test_each_row_lies_above_the_floors_of_some_scope(seed):
    model = constrained_model(seed, candidates=1 + seed % 2)
    pinned = Task(model, passes=["pin"]).compilation.model
    assert not pinned.has_choices
    for x in reference.assignments(model.spaces.inputs):
        for target in range(len(model.spaces.targets)):
            ((scope, table),) = pinned.tables(target).items()
            row = table[tuple(x[i] for i in scope)]
            floors = [t[tuple(x[i] for i in z)] for z, t in model.tables(target).items()]
            assert row.sum() == pytest.approx(1)
            assert any((row >= floor - 1e-12).all() for floor in floors)


def test_the_optimum_is_at_most_the_optimistic_one_and_near_it():
    shares = []
    for seed in range(8):
        model = constrained_model(seed, candidates=2)
        task = Task(model, passes=["pin"])
        assert task.period == 1
        shares.append(optimum_of_files(task) / reference.optimistic_gain(model))
    assert max(shares) <= 1 + 1e-7
    assert np.mean(shares) > 0.93


def test_it_gives_up_the_guarantee_and_says_so():
    command = "learn sysadmin-ring:3 --known rewards --steps 300 --force"
    assert report(f"{command} --passes fold,prune")["guarantee"]
    pinned = report(f"{command} --passes pin")
    assert not pinned["guarantee"]
    assert "after the pass pin" in pinned["guarantee_note"]
    assert (
        "needs the pass pin"
        in invoke("episode --steps 300 --target prost --oracle none --force").stderr
    )
