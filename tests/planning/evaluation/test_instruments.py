"""Pseudo-regret, the bias span, the diameter, constant actions and slopes, against dense arrays."""

import math
from pathlib import Path

import numpy as np
import pytest

from fmdp_compile import (
    Limits,
    Oracle,
    Plan,
    Settings,
    TablePolicy,
    define_problem,
    learn,
    load_problem,
    run_episode,
    run_experiment,
    solve,
)
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.planning.evaluation.gaps import action_gaps
from fmdp_compile.planning.evaluation.hardness import hardness
from fmdp_compile.planning.exact.known import solve_exactly, solve_explicitly

from support import reference
from support.commands import refusal, report
from support.places import FAULTS
from support.problems import random_problem


def action_values(problem, steps, discount=1.0):
    """Q for 1, 2, … steps left."""
    moves, rewards, _ = reference.matrices(problem)
    found = [rewards]
    for _ in range(steps - 1):
        found.append(rewards + discount * moves @ found[-1].max(axis=1))
    return np.array(found)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("solver", [solve_exactly, solve_explicitly])
@pytest.mark.parametrize(
    "objective", [Objective(), Objective(5, 0.9), Objective(None, 0.8)], ids=str
)
def test_a_gap_is_the_best_actions_value_less_that_of_the_one_taken(objective, solver, seed):
    problem, random = random_problem(seed), np.random.default_rng(seed)
    q = action_values(problem, objective.horizon or 300, objective.discount)
    s, a = (random.integers(size, size=200) for size in q.shape[1:])
    ages = random.integers(objective.horizon or 1, size=200)
    states, actions = (
        np.array(reference.assignments(f)) for f in (problem.states, problem.actions)
    )
    inputs = np.hstack([states[s], actions[a]]).astype(np.int16)
    gaps = action_gaps(
        problem, solver(problem, objective, Limits()), objective, inputs, ages, Limits()
    )
    assert gaps == pytest.approx(q[-1 - ages, s].max(axis=1) - q[-1 - ages, s, a], abs=1e-6)


@pytest.mark.parametrize(("problem", "horizon"), [("sysadmin-ring:3", None), ("coffee", 8)])
@pytest.mark.slow
def test_pseudo_regret_is_the_regret_without_its_noise(problem, horizon):
    settings = (Settings(algorithm="psrl", horizon=horizon, seed=seed) for seed in range(20))
    runs = [learn(load_problem(problem), each, steps=160) for each in settings]
    misses = np.array([run.regret - run.pseudo_regret for run in runs])
    assert abs(misses.mean()) < 3 * misses.std() / 20**0.5 + 1
    assert min(run.pseudo_regret for run in runs) > 0


def test_a_total_has_gaps_unless_a_step_risks_a_loss_without_bound():
    corridor = define_problem(
        "corridor",
        states={"x": 3},
        actions={"go": 2, "hum": 2},
        transitions={"x": lambda x, go: min(x + go, 2)},
        rewards={"r": lambda x: -1.0},
        ends=lambda x: x == 2,
    )
    run = learn(corridor, Settings(algorithm="trees"), steps=20)
    last = run.returns.last_steps[-1]
    assert run.pseudo_regret_curve[last] == pytest.approx(run.regret_curve[last])
    assert run.regret > 0
    assert report("learn --steps 100", FAULTS / "trap.rddl")["pseudo_regret"] is None


def test_actions_that_do_the_same_have_gaps():
    found = report("learn Navigation_MDP_ippc2011:1 --horizon 12 --steps 60 --algorithm trees")
    assert found["pseudo_regret"] > 0


def test_pseudo_regret_is_unknown_where_the_optimum_is():
    found = report("learn sysadmin-ring:3 --steps 1 --oracle approx --max-states 2")
    assert (found["regret"], found["pseudo_regret"]) == (None, None)


@pytest.mark.parametrize("seed", range(4))
def test_the_span_and_the_diameter(seed):
    problem = random_problem(seed)
    moves, _, _ = reference.matrices(problem)
    waits = np.zeros((len(moves), len(moves)))
    for _ in range(20_000):
        waits = (1 + moves @ waits).min(axis=1) * (1 - np.eye(len(moves)))
    span = np.ptp(action_values(problem, 300)[-1].max(axis=1))
    expected = {"bias_span": span, "diameter": waits.max(), "communicating": True}
    assert hardness(problem, Limits()) == pytest.approx(expected, rel=1e-5)


def test_inspect_says_when_the_diameter_is_infinite_or_out_of_reach():
    found = report("inspect Navigation_MDP_ippc2011:1")
    assert (found["diameter"], found["communicating"]) == (None, False)
    found = report("inspect sysadmin-ring:10")
    assert (found["diameter"], found["communicating"]) == (None, None)
    assert 0 < found["bias_span"] < 10
    assert report("inspect", FAULTS / "trap.rddl")["bias_span"] is None


@pytest.mark.parametrize("seed", range(3))
def test_a_grade_stands_beside_that_of_the_best_constant_action(seed):
    episode = run_episode(problem := random_problem(seed), steps=2000)
    model, gains = episode.task.model, {}
    for action in reference.assignments(problem.actions):
        table = np.tile(action, (model.spaces.state_count, 1))
        gains[action] = reference.optimistic_gain(
            model, TablePolicy(problem.states, problem.actions, table)
        )
    found = episode.as_json()
    assert found["constant_gain"] == pytest.approx(max(gains.values()))
    assert gains[tuple(found["constant_action"].values())] == pytest.approx(max(gains.values()))


def test_the_lower_bound_takes_its_gap():
    assert solve(load_problem("lower-bound:2,1,2,2,0.1")).gain == pytest.approx(0.6 / 3)
    assert "gap" in refusal("solve lower-bound:2,1,2,2,0.7")
    assert "in a sweep" in refusal("solve lower-bound:2,1,2,2,auto")


@pytest.mark.slow
def test_a_sweep_of_several_lengths_fits_the_slope_of_its_regret():
    spec = {"problems": ["lower-bound:2,1,2,2,auto"], "known": "all", "algorithms": ["dorl"]}
    done = run_experiment(spec | {"steps": [300, 4800], "seeds": 4}, "out")
    short, long = done.summary
    slope = math.log(long["pseudo_regret"] / short["pseudo_regret"], 16)
    assert long["pseudo_regret_slope"] == pytest.approx(slope) == pytest.approx(0.5, abs=0.1)
    assert {"out/slope.png", "out/pseudo-regret.png"} <= set(done.files)
    assert Path("out/results.csv").read_text().splitlines()[-1].endswith(",4800")


def test_solve_gives_its_seed_to_the_planner():
    class Seeded(Oracle):
        def plan(self, task):
            return Plan(task.table_policy(lambda _: [task.seed]))

    ring = load_problem("sysadmin-ring:3")
    assert solve(ring, oracle=Seeded(), seed=2).policy.act([0, 0, 0]) == {"action": 2}
    assert report("solve sysadmin-ring:3 --seed 2")["gain"] == pytest.approx(solve(ring).gain)
