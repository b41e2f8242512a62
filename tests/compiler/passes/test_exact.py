"""``fold`` and ``prune`` keep the optimum."""

from pathlib import Path

import pytest

from fmdp_compile import Task
from fmdp_compile.formats.serial import dbn_to_data

from support.commands import report
from support.compiling import OBJECTIVES, brute_force, constrained_model, optimum_of_files

EXACT = ["fold", "prune"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("candidates", [1, 2], ids=["settled", "open"])
@pytest.mark.parametrize("construction", ["indices", "scopes", "sequential"])
def test_the_files_have_the_optimum_of_brute_force(construction, candidates, seed):
    model = constrained_model(seed, candidates, sequential=construction == "sequential")
    objective = list(OBJECTIVES.values())[(seed + candidates) % len(OBJECTIVES)]
    task = Task(model, construction, objective=objective, passes=EXACT)
    assert optimum_of_files(task) == pytest.approx(brute_force(model, objective), abs=1e-6)


@pytest.mark.parametrize("candidates", [1, 2])
@pytest.mark.parametrize("passes", [["fold"], ["prune"], ["prune", "fold", "prune"], EXACT])
def test_in_any_order_and_without_preconditions(passes, candidates):
    model = constrained_model(0, candidates)
    task = Task(model, "indices", preconditions=False, passes=passes)
    before = dbn_to_data(task.start.gadget.dbn)
    expected = brute_force(model, task.objective)
    assert optimum_of_files(task) == pytest.approx(expected, abs=1e-6)
    task.gadget.dbn.verify()
    assert dbn_to_data(task.start.gadget.dbn) == before


@pytest.mark.parametrize("construction", ["indices", "scopes"])
def test_settled_scopes_leave_the_real_factors_and_the_directions(construction):
    task = Task(constrained_model(1, candidates=1), construction, passes=EXACT)
    dbn = task.gadget.dbn
    assert dbn.period == 1
    assert set(dbn.parts.values()) == {"state", "action", "direction"}


def test_the_default_episode_shrinks_to_under_a_fifth():
    def size(options):
        report(f"episode --emit rddl --oracle none --force {options}")
        return sum(path.stat().st_size for path in Path("fmdp-out").glob("*.rddl"))

    bare = size("")
    assert size("--passes none") == bare
    assert size("--passes fold,prune") < bare / 5
