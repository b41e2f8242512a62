import os
import sys
import time
from pathlib import Path

import pytest

from support.commands import invoke, refusal, report
from support.places import ROOT

GADGET = "sysadmin-ring:3 --algorithm nfa-dorl --known all --oracle ippc"


def client(fault=""):
    return (
        "--planner-command",
        f"{sys.executable} {ROOT / 'tests/support/client.py'} {{port}} {fault}",
    )


def is_gone(pid):
    for _ in range(200):
        try:
            os.kill(pid, 0)
            if Path(f"/proc/{pid}/stat").read_text().split()[2] == "Z":
                return True
        except OSError:
            return True
        time.sleep(0.01)
    return False


def test_a_client_that_plans_returns_a_good_policy():
    found = report(f"episode {GADGET}", *client())
    assert found["approximate"]
    assert found["policy_gain"] >= 0.99 * found["optimistic_gain"]
    queries = Path("queries").read_text().splitlines()
    assert len(queries) == len(set(queries)) == 8


def test_learning_asks_only_about_the_states_that_come_up():
    found = report(f"learn {GADGET} --steps 2 --schedule doubling", *client())
    assert found["oracles"] == {"ippc": 2}
    assert len(Path("queries").read_text().splitlines()) == 2
    assert len(Path("fmdp-out/policy.csv").read_text().splitlines()) == 1 + 8


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("early-quit", "exited with status 0 without an answer"),
        ("early-fail", "exited with status 3"),
        ("early-hang", "timed out after 2 s; raise --planner-timeout"),
        ("quit", "exited with status 0 without an answer"),
        ("crash", "crashed with signal 9"),
        ("hang", "timed out"),
    ],
)
def test_a_fault_shows_the_log_keeps_the_files_and_leaves_no_process(fault, message):
    shown = refusal(f"episode {GADGET} --planner-timeout 2", *client(fault))
    assert message in shown
    assert "| last words" in shown
    assert Path("fmdp-out/domain.rddl").exists()
    assert not Path("fmdp-out/policy.csv").exists()
    assert all(is_gone(int(pid)) for pid in Path("pids").read_text().split())
    assert not list(Path().glob("fmdp-planner-*"))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("unknown", "illegal action (explode=true)"),
        ("two", "illegal action (choice-is1=true, choice-is2"),
        ("garbage", "not XML"),
    ],
)
def test_a_bad_answer_is_refused(fault, message):
    assert message in refusal(f"episode {GADGET}", *client(fault))


def test_a_choice_that_breaks_a_precondition_is_illegal():
    assert "illegal action" in refusal("episode sysadmin-ring:3 --oracle ippc", *client("quit"))


def test_a_missing_client_is_named():
    assert "'no-such-planner' of --planner-command is not found" in refusal(
        f"episode {GADGET} --planner-command no-such-planner"
    )
    assert "give --planner-command" in refusal(f"learn {GADGET}")


@pytest.mark.parametrize("fault", ["early-quit", "crash"])
def test_the_fallback_carries_on_and_says_so(fault):
    assert (
        "falling back to exact"
        in invoke(f"episode {GADGET} --fallback exact", *client(fault)).stderr
    )
    found = report(f"episode {GADGET} --fallback exact", *client(fault))
    assert found["oracle"] == "exact"
    assert found["policy_gain"] == pytest.approx(found["optimistic_gain"])
    run = report(f"learn {GADGET} --fallback exact --steps 3000", *client(fault))
    assert run["oracles"]["exact"] > 10
    assert run["mean_reward_last_quarter"] > 0.85
