"""``learn --oracle manual``, and ``evaluate`` on an episode's folder."""

import csv
from pathlib import Path

import numpy as np
import pytest

from fmdp_compile import load_problem
from fmdp_compile.core.limits import DEFAULT_LIMITS
from fmdp_compile.planning.explicit import explore
from fmdp_compile.planning.multichain import policy_iteration
from fmdp_compile.planning.stored_episode import read_episode

from support import reference
from support.commands import invoke, refusal, report

RUN = "learn sysadmin-ring:2 --known rewards --schedule batched --steps 400 --trajectory steps.csv"
BY_HAND = f"{RUN} --oracle manual"
ALWAYS_FIRST = "up0,up1,action\n0,0,0\n0,1,0\n1,0,0\n1,1,0\n"


def answer_exactly(folder):
    """As a user would, from the files alone. A real step starts when the gadget is at rest."""
    gadget = load_problem(folder)
    mdp = explore(gadget)
    _, chosen = policy_iteration(mdp)
    rows = np.hstack([mdp.states, mdp.actions[chosen]])
    with Path(folder, "policy.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(factor.name for factor in gadget.inputs)
        for row in rows:
            writer.writerow(f.values[k] for f, k in zip(gadget.inputs, row, strict=True))


def by_hand(command):
    run = report(command)
    while run["waiting"]:
        answer_exactly(run["waiting"])
        run = report(f"{command} --resume")
    return run


@pytest.mark.parametrize(
    "options",
    [
        "--passes fold,prune",
        pytest.param("--algorithm nfa-slf-ucrl", marks=pytest.mark.slow),
        pytest.param("--passes pin", marks=pytest.mark.slow),
        pytest.param("--algorithm psrl", marks=pytest.mark.slow),
    ],
)
def test_a_loop_run_by_hand_ends_as_the_unbroken_run_does(options):
    unbroken = report(f"{RUN} {options} --oracle vi --out unbroken")
    steps = Path("steps.csv").read_text()
    Path("steps.csv").unlink()
    run = by_hand(f"{BY_HAND} {options}")
    assert Path("steps.csv").read_text() == steps
    assert Path("fmdp-out/policy.csv").read_text() == Path("unbroken/policy.csv").read_text()
    assert run["episodes"] == unbroken["episodes"] > 3
    assert run["pseudo_regret"] == unbroken["pseudo_regret"]


def test_it_says_what_it_waits_for_and_waits_on():
    shown = invoke(BY_HAND)
    first = report(f"{BY_HAND} --resume")
    assert shown.exit_code == 0
    assert f"Waiting for {first['waiting']}/policy.csv" in shown.stdout
    assert first["episodes"] == 0
    assert report(f"{BY_HAND} --resume") == first


def test_an_answer_for_another_episode_is_never_used():
    first = report(BY_HAND)
    Path(first["waiting"], "policy.csv").write_text(ALWAYS_FIRST)
    second = report(f"{BY_HAND} --resume")
    assert second["steps"] > first["steps"]
    assert second["waiting"] != first["waiting"]
    assert report(f"{BY_HAND} --resume") == second
    # Another run's first episode has the same number, and other files.
    other = report(f"{BY_HAND} --force --seed 1")
    assert other["episodes"] == 0
    assert other["waiting"] != first["waiting"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ALWAYS_FIRST.replace("1,1,0\n", ""), "partial policy"),
        (ALWAYS_FIRST.replace("1,1,0", "1,1,9"), "line 5"),
        ("", "policy.csv"),
    ],
)
def test_a_bad_answer_is_refused_and_can_be_mended(text, cause):
    answer = Path(report(BY_HAND)["waiting"], "policy.csv")
    answer.write_text(text)
    message = refusal(f"{BY_HAND} --resume")
    assert cause in message
    assert str(answer) in message
    answer.write_text(ALWAYS_FIRST)
    assert report(f"{BY_HAND} --resume")["episodes"] == 1


@pytest.mark.parametrize("options", ["", "--target prost", "--algorithm nfa-slf-ucrl"])
def test_a_policy_of_real_actions_is_graded_in_the_optimistic_model(options):
    episode = report(f"episode sysadmin-ring:2 --steps 200 --emit rddl {options}")
    Path("mine.csv").write_text(ALWAYS_FIRST)
    graded = report("evaluate fmdp-out --policy mine.csv")

    class First:
        def choose(self, state):
            return [0]

    model = read_episode(Path("fmdp-out"), DEFAULT_LIMITS).model
    assert graded["value"] == pytest.approx(reference.optimistic_gain(model, First()), abs=1e-6)
    assert graded["optimistic_gain"] == pytest.approx(reference.optimistic_gain(model), abs=1e-6)
    assert graded["optimistic_gain"] == pytest.approx(episode["optimistic_gain"], abs=1e-6)


def test_a_policy_of_the_gadget_is_valued_in_the_gadget():
    episode = report("episode sysadmin-ring:2 --steps 200 --algorithm nfa-slf-ucrl --emit rddl")
    report("solve fmdp-out --out solved")
    valued = report("evaluate fmdp-out --policy solved")
    assert valued["value"] * episode["period"] == pytest.approx(
        episode["optimistic_gain"], abs=1e-6
    )
