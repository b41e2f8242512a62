"""Bounds on the optimum, against exact rational arithmetic."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from fmdp_compile import define_problem, evaluate, load_problem, solve

from support.commands import report
from support.places import FAULTS

SIZE = 4
ALMOST_ONE = 1 - Fraction(1, 10**60)


def random_problem(seed, ends):
    """Sparse chances in 64ths, and rewards from 10⁻⁶ to 10⁶. The last state may end a trial."""
    random = np.random.default_rng(seed)
    rewards = random.choice([-1, 1], (SIZE, 2)) * 10 ** random.uniform(-6, 6, (SIZE, 2))
    moves = np.zeros((SIZE, 2, SIZE))
    for row in moves.reshape(-1, SIZE):
        share = random.choice([0, 1, 32, 63]) / 64
        np.add.at(row, random.integers(SIZE, size=2), [share, 1 - share])
    if ends:
        moves = moves * 63 / 64 + np.eye(SIZE)[-1] / 64
    problem = define_problem(
        "random",
        states={"s": SIZE},
        actions={"a": 2},
        transitions={"s": lambda s, a: dict(enumerate(moves[s, a]))},
        rewards={"r": lambda s, a: rewards[s, a]},
        ends=(lambda s: s == SIZE - 1) if ends else None,
    )
    exact = np.vectorize(Fraction, otypes=[object])
    return problem, exact(rewards), exact(moves * (np.arange(SIZE) < SIZE - ends))


def best_stationary(rewards, moves, discount):
    """Of every policy, by Gauss-Jordan elimination."""
    values, states = [], np.arange(SIZE)
    for policy in product(range(2), repeat=SIZE):
        rows = np.column_stack(
            [np.eye(SIZE, dtype=int) - discount * moves[states, policy], rewards[states, policy]]
        )
        for k in states:
            rows[k] /= rows[k, k]
            rows -= np.outer(rows[:, k] * (states != k), rows[k])
        values.append(rows[0, -1])
    return max(values)


@pytest.mark.parametrize("kind", ["discounted", "average", "horizon", "total"])
def test_the_bounds_hold_the_optimum_and_are_tight(kind):
    for seed in range(120):
        problem, rewards, moves = random_problem(seed, kind == "total")
        discount = [0.5, 0.99, 0.9999][seed % 3]
        if kind == "discounted":
            found, truth = (
                solve(problem, discount=discount),
                best_stationary(rewards, moves, Fraction(discount)),
            )
        elif kind == "horizon":
            found, values = solve(problem, horizon=9, discount=discount), np.zeros(SIZE, object)
            for _ in range(9):
                values = (rewards + Fraction(discount) * moves @ values).max(axis=1)
            truth = values[0]
        elif kind == "total":
            found, truth = solve(problem), best_stationary(rewards, moves, 1)
        else:
            found, truth = (
                solve(problem),
                (1 - ALMOST_ONE) * best_stationary(rewards, moves, ALMOST_ONE),
            )
        (low, high), value = found.bounds, found.gain if kind == "average" else found.value
        assert low <= truth <= high, seed
        assert low <= value <= high < low + 1e-6 * abs(truth), seed
        assert not found.approximate, seed


@pytest.mark.parametrize("oracle", ["auto", "exact", "vi"])
@pytest.mark.parametrize(
    ("options", "key", "value"),
    [("--horizon none", "gain", 0.8), ("--discount 0.9", "value", 6.4375)],
)
def test_one_large_penalty_costs_no_precision(oracle, options, key, value):
    found = report(f"solve --oracle {oracle} {options}", FAULTS / "large-penalty.rddl")
    assert [found[key], *found["bounds"]] == pytest.approx([value] * 3, rel=1e-7)


def test_a_factored_problem_has_bounds_too():
    found = solve(load_problem("sysadmin-ring:8"), discount=0.99)
    assert "factored" in found.method
    assert (
        found.bounds[0]
        < evaluate(load_problem("sysadmin-ring:8"), found.policy, discount=0.99).value
        < found.bounds[1]
    )
