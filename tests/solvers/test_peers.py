"""The real PROST, SPUDD and rddlsim, where they have been built."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from support.commands import report
from support.places import DATA, EXPECTED, FAULTS, needs

prost = needs("PROST_HOME", "a built checkout of PROST")
spudd = needs("SPUDD_HOME", "SPUDD 3.6")
rddlsim = needs("RDDLSIM_HOME", "a built checkout of rddlsim")

SOURCES = {
    "ring": "sysadmin-ring:4 --known rewards --steps 20000",
    **{
        log: f"--log {DATA / log} --bounds paper --scope-size {e['scope_size']}"
        for log, e in EXPECTED.items()
    },
}


@pytest.mark.parametrize(
    ("oracle", "source"),
    [pytest.param("prost", source, marks=prost) for source in SOURCES]
    + [pytest.param("spudd", source, marks=spudd) for source in ("ring", "ternary.csv")],
)
def test_the_policy_is_near_the_optimum(oracle, source):
    """The exact answer to the same files shows what their passes cost."""
    command = f"episode {SOURCES[source]} --algorithm nfa-slf-ucrl --target {oracle}"
    exact = report(f"{command} --oracle exact")
    assert report(f"{command} --oracle {oracle}")["policy_gain"] >= 0.99 * exact["policy_gain"]
    assert exact["policy_gain"] >= 0.95 * exact["optimistic_gain"]


@pytest.mark.parametrize(
    "oracle", [pytest.param("prost", marks=prost), pytest.param("spudd", marks=spudd)]
)
@pytest.mark.slow
def test_learning_costs_at_most_twice_the_exact_regret(oracle):
    command = "learn sysadmin-ring:3 --algorithm nfa-dorl --known all --steps 5000"
    assert report(f"{command} --oracle {oracle}")["regret"] <= 2 * report(command)["regret"]


@prost
@pytest.mark.slow
def test_prost_keeps_to_the_consistency_bit_without_preconditions():
    found = report(
        f"episode {SOURCES['ternary.csv']} --algorithm nfa-slf-ucrl "
        "--oracle prost --no-preconditions"
    )
    assert found["policy_gain"] >= 0.8 * found["optimistic_gain"]


def java(*words):
    home = Path(os.environ["RDDLSIM_HOME"])
    return ["java", "-cp", f"{home / 'bin'}:{home / 'lib'}/*", *words]


@rddlsim
@pytest.mark.parametrize(
    "command",
    [
        "episode --no-preconditions",
        "episode --large-factors",
        "episode sysadmin-ring:3 --steps 100 --target rddlsim",
        "episode --algorithm nfa-slf-ucrl --steps 300 --no-preconditions",
        "episode --algorithm nfa-dorl --known all",
        "convert riverswim",
        "convert coffee --dialect enum",
    ],
)
def test_rddlsim_simulates_our_files(command):
    report(f"{command} --emit rddl")
    Path("rddl").mkdir()
    text = Path("fmdp-out/domain.rddl").read_text() + Path("fmdp-out/instance.rddl").read_text()
    Path("rddl/both.rddl").write_text(text)
    instance = re.search(r"instance (\S+) \{", text)[1]
    # Its random policy takes the no-op to be legal, which it is not where an index is due.
    policy = "rddl.policy.RandomBoolPolicy" if "nfa" in command else "rddl.policy.NoopPolicy"
    done = subprocess.run(
        java("rddl.sim.Simulator", "rddl", policy, instance), capture_output=True, text=True
    )
    assert "Exception" not in done.stdout + done.stderr
    assert re.search(r"=> .*\d", done.stdout)


@pytest.mark.parametrize(
    "oracle", [pytest.param("prost", marks=prost), pytest.param("spudd", marks=spudd)]
)
def test_one_lucky_trajectory_is_not_taken_for_the_gain(oracle):
    solved = report(f"solve --oracle {oracle} --horizon none", FAULTS / "gamble.rddl")
    assert solved["gain"] == pytest.approx(0.5)


@prost
@pytest.mark.slow
def test_prost_plans_in_a_converted_push_your_luck():
    report("convert PushYourLuck_ippc2018:1 --emit rddl")
    command = "evaluate fmdp-out --horizon 30 --simulate --trials"
    random = report(f"{command} 2000 --policy random")["value"]
    assert report(f"{command} 8 --oracle prost")["value"] > random


@rddlsim
@pytest.mark.parametrize("folder", ["{folder}", "fmdp-out"])
def test_rddlsims_own_client_is_served(folder):
    words = java(
        "rddl.competition.Client",
        folder,
        "{host}",
        "client",
        "rddl.policy.NoopPolicy",
        "{port}",
        "1",
        "{instance}",
    )
    found = report(
        "episode sysadmin-ring:2 --algorithm nfa-dorl --known all --oracle ippc "
        "--planner-timeout 30 --planner-command",
        shlex.join(words),
    )
    assert found["oracle"] == "ippc"
    assert 0 < found["policy_gain"] < found["optimistic_gain"]


@prost
def test_prost_plans_in_an_exploring_model_whose_reward_reads_the_action():
    report("episode SysAdmin_MDP_ippc2011:1 --horizon own --steps 3000 --emit rddl --oracle none")
    assert (
        report("evaluate fmdp-out --horizon 3 --oracle prost --simulate --trials 2")["value"] > 20
    )


@prost
@pytest.mark.parametrize(("name", "value"), [("discount", 0.2), ("prost-dead-end", 1 - 0.5**5)])
def test_prost_heeds_a_discount_and_survives_a_counter(name, value):
    found = report("solve --horizon own --oracle prost", FAULTS / f"{name}.rddl")
    assert found["value"] == pytest.approx(value)


@prost
def test_prost_plays_a_converted_blackjack():
    report("convert Blackjack_arcade:0 --emit rddl")
    found = report("evaluate fmdp-out --horizon 6 --oracle prost --simulate --trials 2")
    assert found["value"] is not None


@prost
def test_prost_learns_with_unknown_structure():
    command = "learn sysadmin-ring:3 --algorithm nfa-slf-ucrl --known rewards --action-parents each"
    found = report(f"{command} --steps 1000 --oracle prost")
    assert found["oracles"] == {"prost": found["episodes"]}
    assert found["mean_reward_last_quarter"] > 0.88
