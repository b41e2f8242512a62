"""Policies that are used outside the model that they were made for, and hopeless requests."""

import pytest

from fmdp_compile import InputError, define_problem, evaluate, load_policy, solve

from support.commands import invoke, refusal, report
from support.places import FAULTS


def test_a_policy_of_a_smaller_instance_is_valued_with_a_warning():
    report("solve SysAdmin_MDP_ippc2011:1 --discount 0.5 --out small")
    ran = invoke("evaluate SysAdmin_MDP_ippc2011:3 --horizon 2 --simulate --policy small")
    assert "10 of the 20 state factors" in ran.stderr
    assert "actions (" in ran.stderr


def test_a_state_that_the_model_cannot_reach_is_refused():
    def ladder(top):
        return define_problem(
            "ladder",
            states={"x": 5},
            actions={"a": ["rest", "climb"]},
            transitions={"x": lambda x, a: min(x + (a == "climb"), top)},
            rewards={"r": lambda a: a == "climb"},
            legal=lambda x, a: x < 4 or a == "rest",
        )

    policy = solve(ladder(2), horizon=9).policy
    with pytest.raises(InputError, match=r"no action for {'x': 3}"):
        evaluate(ladder(4), policy)


@pytest.mark.parametrize("oracle", ["auto", "vi", "storm"])
@pytest.mark.parametrize("objective", ["", "--horizon none"])
def test_a_stored_policy_never_takes_another_states_action(oracle, objective):
    report(f"solve {FAULTS / 'models/press.rddl'} --oracle {oracle} {objective} --out out")
    policy = load_policy("out")
    assert policy.act({"jam": False, "hot": True, "over": False}) == {"run": True}
    with pytest.raises(InputError, match="no action for"):
        policy.act({"jam": True, "hot": True, "over": False})


@pytest.mark.parametrize(
    ("command", "option"),
    [
        ("solve --horizon 1000000000", "--max-horizon"),
        ("learn --horizon 1000000000", "--max-horizon"),
        ("episode --horizon 1000000000", "--max-horizon"),
        (f"fit {FAULTS / 'trials.csv'} --horizon 1000000000", "--max-horizon"),
        ("evaluate --policy noop --horizon 1000000000", "--max-horizon"),
        ("evaluate --policy noop --simulate --trials 10000000000", "--max-simulated"),
    ],
)
def test_a_hopeless_request_is_refused(command, option):
    assert option in refusal(command)


def test_counts_of_a_hundred_million_are_fitted():
    assert report("fit", FAULTS / "big_counts.csv")["value"] == pytest.approx(1)
