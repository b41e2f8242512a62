"""Other libraries' arrays, and problems as Gymnasium environments."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import sparse

from fmdp_compile import (
    InputError,
    ProblemEnv,
    define_problem,
    evaluate,
    from_arrays,
    load_problem,
    solve,
    to_arrays,
)


def iterated(rewards, transitions, discount=0.8):
    values = np.zeros(len(rewards))
    for _ in range(200):
        values = (rewards + discount * transitions @ values).max(axis=1)
    return values


def random_arrays(size):
    random = np.random.default_rng(size)
    moves = random.random((size, 3, size)) * (random.random((size, 3, size)) < 3 / size)
    moves[np.arange(size), :, np.arange(size) - 1] += 0.1
    return random.normal(size=(size, 3)), moves / moves.sum(axis=2, keepdims=True)


def gamble():
    return define_problem(
        "gamble",
        states={"purse": 4},
        actions={"stake": 2, "tip": 2},
        transitions={
            "purse": lambda purse, stake: {min(purse + 1, 3): 0.6, 0: 0.4} if stake else purse
        },
        rewards={
            "paid": lambda purse, stake, tip: (
                -np.inf if tip and purse == 1 else stake * purse + tip / 8
            )
        },
        starts=[({"purse": 1}, 0.5), ({"purse": 2}, 0.5)],
        ends=lambda purse: purse == 0,
    )


@pytest.mark.parametrize("size", [5, 300])
def test_each_form_of_arrays_is_the_same_problem(size):
    rewards, moves = random_arrays(size)
    by_action = moves.transpose(1, 0, 2)
    for given in (
        (rewards, moves),
        (rewards, by_action, "mdptoolbox"),
        (
            np.repeat(rewards.T[:, :, None], size, 2),
            list(map(sparse.csr_matrix, by_action)),
            "mdptoolbox",
        ),
    ):
        assert solve(from_arrays(*given), discount=0.8).value == pytest.approx(
            iterated(rewards, moves)[0]
        )
    rewards[::2, 1] = -np.inf
    s, a = np.nonzero(rewards > -np.inf)
    listed = from_arrays(
        rewards[s, a], sparse.csr_matrix(moves[s, a]), s_indices=s, a_indices=a, start=2
    )
    for problem in (listed, from_arrays(rewards, moves, start=2)):
        assert solve(problem, discount=0.8).value == pytest.approx(iterated(rewards, moves)[2])


def test_wrong_arrays_are_refused():
    rewards, moves = random_arrays(5)
    with pytest.raises(InputError, match="shapes"):
        from_arrays(rewards, moves, "mdptoolbox")
    moves[3, 1] *= 0.9
    with pytest.raises(InputError, match="state 3 under action 1"):
        from_arrays(rewards, moves)


@pytest.mark.parametrize("problem", [gamble(), load_problem("sysadmin-ring:3")])
def test_the_arrays_of_a_problem_have_its_value(problem):
    dense, value = to_arrays(problem), solve(problem, discount=0.8).value
    wanted = iterated(dense.rewards, dense.transitions)
    assert dense.start @ wanted == pytest.approx(value)
    box = to_arrays(problem, "mdptoolbox", sparse=True)
    assert iterated(
        box.rewards, np.stack([m.toarray() for m in box.transitions], 1)
    ) == pytest.approx(wanted)
    pairs = to_arrays(problem, sparse=True)
    again = from_arrays(*pairs[:2], s_indices=pairs.s_indices, a_indices=pairs.a_indices)
    assert solve(again, discount=0.8).value == pytest.approx(wanted[0])


@pytest.mark.parametrize("source", ["sysadmin-ring:3", "Elevators_MDP_ippc2011:1", None])
def test_any_problem_is_an_environment(source):
    problem = load_problem(source) if source else gamble()
    check_env(env := ProblemEnv(problem, 6), skip_render_check=True)
    totals, idle = np.zeros(400), 0 * env.action_space.sample()
    idle = idle if source else np.array([1, 0])
    for trial in range(len(totals)):
        env.reset(seed=trial)
        over = False
        while not over:
            _, reward, ended, cut, _ = env.step(idle)
            totals[trial], over = totals[trial] + reward, ended or cut
    value = evaluate(problem, "noop" if source else lambda: (1, 0), horizon=6).value
    assert totals.mean() == pytest.approx(value, abs=4 * totals.std() / 20)
