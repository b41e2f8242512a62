"""Files of format 1, written by the first release, open whole."""

import shutil
from pathlib import Path

import pytest

from fmdp_compile import load_policy, load_problem, solve

from support import reference
from support.commands import report
from support.places import DATA

OLD = DATA / "format-1"


def test_a_checkpoint_carries_on_as_the_release_would_have():
    shutil.copytree(OLD / "run", "fmdp-out")
    found = report("learn sysadmin-ring:3 --steps 900 --resume")
    assert (found["regret"], found["episodes"]) == (pytest.approx(57.62340312173137), 78)


def test_a_fitted_policy_takes_the_actions_that_it_took():
    fitted, table = load_policy(OLD / "fitted"), load_policy(OLD / "fitted-as-table.csv")
    for state in reference.assignments(fitted.states):
        named = {
            factor.name: factor.value(v) for factor, v in zip(fitted.states, state, strict=True)
        }
        assert fitted.act(named) == table.act(named)


@pytest.mark.parametrize("folder", ["table", "run"])
def test_a_table_opens(folder):
    policy = load_policy(OLD / folder)
    assert policy.act({factor.name: factor.value(0) for factor in policy.states}).keys() == {
        "action"
    }


@pytest.mark.parametrize("files", [["domain.rddl", "instance.rddl"], ["model.spudd"]])
def test_an_emitted_model_keeps_its_gain(files):
    dbn = load_problem(*(OLD / "gadget" / name for name in files))
    assert solve(dbn).gain * dbn.period == pytest.approx(0.9999806179036641)


def test_a_sweep_keeps_its_runs():
    shutil.copytree(OLD / "sweep", "fmdp-out")
    before = {path: path.stat().st_mtime_ns for path in Path("fmdp-out/runs").iterdir()}
    report("experiment --workers 1", OLD / "spec.toml")
    assert {path: path.stat().st_mtime_ns for path in Path("fmdp-out/runs").iterdir()} == before
