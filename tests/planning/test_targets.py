"""What is in the folder is what the planner got."""

import base64
import json
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from fmdp_compile.solvers.session import Channel

from fmdp_compile import load_problem

from support import reference
from support.commands import report
from support.places import needs

prost = needs("PROST_HOME", "a built checkout of PROST")
spudd = needs("SPUDD_HOME", "SPUDD 3.6")
jaxplan = pytest.mark.skipif(not find_spec("pyRDDLGym_jax"), reason="JaxPlan is not installed")
slow = pytest.mark.slow

OPEN = "episode sysadmin-ring:3 --known rewards --steps 60"
SETTLED = "episode sysadmin-ring:3 --known all --steps 500"


def models(folder):
    suffixes = (".rddl", ".spudd", ".prism")
    return {p.name: p.read_bytes() for p in Path(folder).iterdir() if p.suffix in suffixes}


def names(run):
    return [step["name"] for step in run["passes"]]


@pytest.mark.parametrize(
    "oracle",
    [
        pytest.param("prost", marks=prost),
        pytest.param("spudd", marks=spudd),
        pytest.param("storm", marks=slow),
        pytest.param("symbolic", marks=slow),
    ],
)
@pytest.mark.parametrize("episode", [OPEN, SETTLED])
def test_a_target_writes_the_very_files_that_its_oracle_is_given(episode, oracle):
    solved = report(f"{episode} --oracle {oracle} --out solved")
    written = report(f"{episode} --target {oracle} --oracle none --out written")
    assert models("written") == models("solved") != {}
    assert written["passes"] == solved["passes"]
    assert solved["policy_gain"] >= 0.98 * solved["optimistic_gain"]


@prost
def test_prost_is_sent_the_bytes_of_the_folder(monkeypatch):
    sent = []
    send = Channel.send

    def spy(self, tag, fields, *more):
        sent.append(fields.get("task"))
        return send(self, tag, fields, *more)

    monkeypatch.setattr(Channel, "send", spy)
    report(f"{OPEN} --oracle prost")
    files = models("fmdp-out")
    (task,) = filter(None, sent)
    assert base64.b64decode(task) == files["domain.rddl"] + b"\n" + files["instance.rddl"]


def test_a_command_gets_the_bytes_of_the_folder_and_no_other_words():
    Path("answer.csv").write_text("up0,up1,action\n0,0,0\n0,1,0\n1,0,1\n1,1,2\n")
    planner = "sh -c 'cp $1 seen.rddl; cp answer.csv $2; echo $# > words' sh {domain} {policy}"
    report("episode sysadmin-ring:2 --target prost --oracle command --planner-command", planner)
    assert Path("seen.rddl").read_bytes() == models("fmdp-out")["domain.rddl"]
    assert Path("words").read_text() == "2\n"


def test_a_target_takes_exact_passes_while_they_suffice():
    command = "--target prost --oracle none --force"
    settled = report(f"{SETTLED} {command}")
    assert names(settled)[:3] == ["fold", "prune", "shape"]
    assert {step["keeps"] for step in settled["passes"]} == {"optimum"}
    assert names(report(f"{OPEN} {command}"))[:2] == ["pin", "shape"]


def test_no_passes_give_any_planner_the_papers_gadget():
    bare = report(f"{OPEN} --emit rddl --oracle none --out bare")
    none = report(f"{OPEN} --target prost --passes none --oracle none --out none")
    assert models("none") == models("bare")
    assert none["passes"] == bare["passes"] == []


@pytest.mark.parametrize("target", ["prost", "spudd", "storm", "rddlsim", "pyrddlgym"])
def test_the_report_describes_the_files(target):
    written = report(f"{OPEN} --target {target} --oracle none --emit rddl")
    inspected = report("inspect fmdp-out")
    last = written["passes"][-1]
    assert last["period"] == written["period"] == inspected["period"]
    assert last["factors"] == inspected["state_factors"] + inspected["action_factors"]
    assert written["joint_actions"] == inspected["joint_actions"]
    manifest = json.dumps(json.loads(Path("fmdp-out/manifest.json").read_text()))
    assert json.dumps(written["passes"]) in manifest


@slow
def test_the_printed_command_runs_pyrddlgym():
    _, *words = shlex.split(report(f"{OPEN} --target pyrddlgym --oracle none")["command"])
    done = subprocess.run([sys.executable, *words], cwd="fmdp-out", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "'up0'" in done.stdout


@pytest.mark.parametrize(
    "options", ["--target prost --passes shape", "--passes shape --emit spudd"]
)
def test_a_converted_problem_keeps_its_gain(options):
    assert "shape" in names(report(f"convert coffee {options}"))
    expected = reference.gain(load_problem("coffee"))
    assert report("solve fmdp-out --out solved")["gain"] == pytest.approx(expected, abs=1e-6)


def test_converting_a_gadget_applies_the_exact_passes():
    episode = report(f"{SETTLED} --emit rddl --out gadget")
    assert report("convert gadget --passes fold,prune --emit rddl")["period"] == 1
    gain = report("solve fmdp-out --out solved")["gain"]
    assert gain == pytest.approx(episode["optimistic_gain"], abs=1e-6)


@pytest.mark.parametrize("algorithm", ["slf-ucrl", "nfa-dorl", "ucrl2", "psrl", "trees"])
@pytest.mark.parametrize(
    "oracle",
    [
        "greedy",
        pytest.param("prost", marks=[prost, slow]),
    ],
)
def test_a_loop_under_each_algorithm(oracle, algorithm):
    told = "" if algorithm == "trees" else "--known all"
    run = report(
        f"learn sysadmin-ring:2 {told} --algorithm {algorithm} --oracle {oracle} --steps 1500"
    )
    assert run["oracles"].keys() == {oracle}
    assert run["mean_reward_last_quarter"] >= 0.93 * run["optimal_gain"]


def test_a_short_loop_with_a_planner_that_pip_installs():
    run = report("learn sysadmin-ring:2 --known rewards --steps 300 --oracle symbolic")
    assert run["oracles"] == {"symbolic": run["episodes"]}
    assert run["policy_gain"] >= 0.98 * run["optimistic_gain"]


@jaxplan
@slow
def test_jaxplan_solves_an_episode():
    solved = report("episode sysadmin-ring:2 --known rewards --oracle jaxplan")
    assert solved["policy_gain"] >= 0.97 * solved["optimistic_gain"]


@pytest.mark.parametrize("oracle", ["greedy", pytest.param("prost", marks=[prost, slow])])
@pytest.mark.parametrize("objective", ["--horizon none", "--horizon 5", "--discount 0.8"])
def test_preconditions_several_action_factors_and_objectives(objective, oracle):
    Path("two.rddl").write_text(TWO_CREWS)
    episode = "episode two.rddl --algorithm slf-ucrl --known rewards --steps 3000"
    solved = report(f"{episode} {objective} --oracle {oracle}")
    kind = "gain" if "none" in objective else "value"
    assert len(solved["action_factors"]) == 2
    assert solved[f"policy_{kind}"] >= 0.97 * solved[f"optimistic_{kind}"]


TWO_CREWS = """
domain crews {
  pvariables {
    a : {state-fluent, bool, default = false};
    b : {state-fluent, bool, default = false};
    fix-a : {action-fluent, bool, default = false};
    fix-b : {action-fluent, bool, default = false};
  };
  cpfs {
    a' = if (fix-a) then Bernoulli(0.9) else Bernoulli(0.7 * a);
    b' = if (fix-b) then Bernoulli(0.8) else Bernoulli(0.3 * b + 0.6 * (a ^ b));
  };
  reward = a + 2 * b - 0.6 * fix-a - 0.9 * fix-b;
  action-preconditions { fix-b => a; };
}
non-fluents none { domain = crews; }
instance two {
  domain = crews; non-fluents = none; max-nondef-actions = 2; horizon = 5; discount = 1.0;
}
"""
