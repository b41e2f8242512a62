import numpy as np
import pytest

from fmdp_compile import InputError, load_problem, solve
from fmdp_compile.compiler.measuring import measure
from fmdp_compile.core.model.steps import concatenate
from fmdp_compile.planning.policies.rollout import random_history

from support import reference
from support.commands import report

LOWER_BOUNDS = [(2, 1, 2, 2), (4, 1, 3, 2), (4, 3, 2, 3), (8, 2, 2, 3)]


def lower_bound(*numbers):
    return load_problem("lower-bound:" + ",".join(map(str, numbers)))


@pytest.mark.parametrize(("d", "m", "w", "a"), LOWER_BOUNDS)
def test_the_lower_bound_has_the_stated_factors_and_scopes(d, m, w, a):
    dbn, log = lower_bound(d, m, w, a), int(np.log2(d))
    measured = measure(dbn)
    assert measured.state_factors == 3 * d + log - 1
    assert max(factor.size for factor in dbn.states) == max(w + 1, log + 2)
    assert max(len(set(s) - {"action"}) for s in measured.transition_scopes.values()) == max(
        1 + max(m, log), 3 * (d > 2)
    )
    assert measured.max_reward_scope == 3


@pytest.mark.parametrize(("d", "m", "w", "a"), LOWER_BOUNDS)
def test_each_block_reveals_one_bandit_and_the_gain_is_the_mean_best_arm(d, m, w, a):
    dbn, log = lower_bound(d, m, w, a), int(np.log2(d))
    steps = concatenate(list(random_history(dbn, 600 * (log + 2)).batches()))
    won = slice(1 + log + d, 1 + log + 2 * d)
    best = {}
    for time in range(1, len(steps.inputs), log + 2):
        state = steps.inputs[time, :-1]
        means = np.array(
            [[row[1] for row in reference.marginals(dbn, state, [arm])[0][won]] for arm in range(a)]
        )
        (place,) = np.flatnonzero(means.any(axis=0))
        best[place, *state[1 + log : 1 + log + d]] = means.max()
        assert steps.rewards[time - 1 : time + log + 1].sum() == steps.successors[time, won].sum()
    assert len(best) == d * w**m
    assert solve(dbn).gain == pytest.approx(np.mean(list(best.values())) / (log + 2))


@pytest.mark.parametrize("problem", ["lower-bound:2,1,2,2", "riverswim:3", "coffee"])
def test_built_ins_work_with_every_command(problem):
    gain = reference.gain(load_problem(problem))
    assert report(f"inspect {problem}")["state_factors"] >= 2
    report(f"convert {problem} --emit rddl --emit spudd --emit prism")
    assert report("solve fmdp-out")["gain"] == pytest.approx(gain, abs=1e-7)
    assert report(f"episode {problem} --emit rddl")["optimistic_gain"] >= gain
    run = report(f"learn {problem} --algorithm psrl --known all --steps 20000")
    assert run["mean_reward_last_quarter"] > 0.9 * gain


def test_riverswim_pays_for_both_far_ends():
    river = load_problem("riverswim:6")
    pay = [
        reference.marginals(river, *pair)[1]
        for pair in [((5, 5), (1, 1)), ((5, 0), (1, 0)), ((2, 3), (1, 0))]
    ]
    assert pay == pytest.approx([1, 1.05 / 4, 0])
    assert reference.marginals(river, (2, 3), (1, 0))[0][0] == pytest.approx(
        [0, 0.05, 0.6, 0.35, 0, 0]
    )


def test_the_coffee_robot_takes_its_umbrella_in_the_rain():
    policy = solve(load_problem("coffee")).policy
    state = {
        "user_coffee": True,
        "robot_coffee": False,
        "wet": False,
        "umbrella": False,
        "place": "office",
    }
    assert policy.act({**state, "rain": True}) == {"action": "umbrella"}
    assert policy.act({**state, "rain": False, "place": "shop"}) == {"action": "buy"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sysadmin-ring:0", "write sysadmin-ring:N"),
        ("sysadmin-star:5", r"3k \+ 1"),
        ("lower-bound:3,1,2,2", "power of two"),
        ("lower-bound:4,1", "write lower-bound:d,m,W,A"),
        ("sysadmin_ring:4", "did you mean sysadmin-ring"),
        ("SysAdmin_MDP_ippc2011:99", "instances 1, 2, 3"),
        ("missing.rddl", "missing.rddl: No such file"),
        (".", "neither domain.rddl nor model.spudd"),
    ],
)
def test_a_bad_name_is_explained(name, message):
    with pytest.raises(InputError, match=message):
        load_problem(name)
