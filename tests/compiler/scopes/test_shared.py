"""`--candidates relational`: its counts, its model, its gadget, and the test of its assumption."""

import itertools
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from fmdp_compile.solvers.exact import ExactOracle

from fmdp_compile import Oracle, Settings, Task, learn, load_problem, run_episode, solve
from fmdp_compile.compiler.measuring import measure
from fmdp_compile.compiler.scopes.shared import SharedScopes
from fmdp_compile.core.model.objective import AVERAGE
from fmdp_compile.core.model.situation import Situation
from fmdp_compile.learning.episode import random_history

from support import reference
from support.commands import refusal, report
from support.networks import alike, features_by_hand, network
from support.parts import estimator_of
from support.problems import through

TRIANGLE = [(0, 1), (0, 2), (1, 2), (2, 0)]
PAIR = [(0, 1)]
HUB = [(0, 0), (0, 1), (0, 2)]
RING = [(x, (x + 1) % 4) for x in range(4)]
SHARED = {"candidates": "relational", "known": "rewards"}


def studied(problem, steps, **options):
    settings = Settings(**SHARED | options)
    estimator = estimator_of(settings, problem.spaces(), problem.scopes())
    assert isinstance(estimator, SharedScopes)
    history = random_history(problem, steps, 0, AVERAGE)
    estimator.study(history.batches)
    model = estimator.model(Situation(problem.initial_state))
    return estimator, model, history


def test_each_object_adds_one_row_a_step():
    problem = network(TRIANGLE, alike(TRIANGLE, 0))
    estimator, _, history = studied(problem, 60, scope_size=2)
    counts, _ = estimator.watched[-1]
    layout = counts.layout
    assert len(layout.spaces.inputs) == 8
    for table in layout.tables(0):
        names, expected = layout.spaces.names(layout.scope(table)), Counter()
        for steps in history.batches():
            for (*state, action), after in zip(steps.inputs, steps.successors, strict=True):
                for x in range(3):
                    seen = features_by_hand(TRIANGLE, x, state, action)
                    expected[*(seen[name] for name in names), after[x]] += 1
        cells = layout.view(counts.cells, table)
        assert {tuple(place): cells[*place] for place in np.argwhere(cells)} == expected


@pytest.mark.parametrize(
    ("links", "levels", "size", "steps"),
    [
        (PAIR, 2, 1, 20),
        pytest.param(PAIR, 3, 2, 150, marks=pytest.mark.slow),
        pytest.param(HUB, 2, 3, 2_000, marks=pytest.mark.slow),
        pytest.param(TRIANGLE, 2, 3, 3_000, marks=pytest.mark.slow),
    ],
)
def test_the_model_and_its_gadget_match_brute_force(links, levels, size, steps, monkeypatch):
    problem = network(links, alike(links, 1, levels), levels)
    estimator, model, _ = studied(problem, steps, scope_size=size)
    shared = estimator._schemas[0].structure.model(problem.initial_state)

    def options(_, x):
        *state, action = x
        moves, paying = [], range(len(state), 2 * len(state))
        for k in range(len(state)):
            seen = features_by_hand(links, k, state, action)
            rows = [
                table[*(seen[name] for name in shared.spaces.names(scope))]
                for scope, table in shared.tables(0).items()
            ]
            moves.append([f + (1 - f.sum()) * e for f in rows for e in np.eye(levels)])
        misses = [model.paying.tables(j)[k,][state[k], 0] for k, j in enumerate(paying)]
        return moves, 1 - np.mean(misses)

    monkeypatch.setattr(reference, "options", options)
    expected, task = reference.optimistic_gain(model), Task(model, "shared")
    assert ExactOracle().plan(task).gain == pytest.approx(expected, abs=1e-7)
    dbn = through(task.gadget.dbn)
    assert dbn.period == task.period
    assert solve(dbn, oracle="vi").gain * dbn.period == pytest.approx(expected, abs=1e-7)
    assert measure(dbn).max_transition_scope <= size + 3


def test_the_gadget_grows_linearly_and_needs_no_ground_tables():
    def gadget(machines):
        settings = Settings(**SHARED, oracle="none")
        task = run_episode(load_problem(f"sysadmin-ring:{machines}"), settings, steps=1).task
        measured = measure(task.gadget.dbn)
        assert "_ground" not in vars(task.model)
        assert measured.max_transition_scope <= 3 + 3
        assert measured.max_reward_scope <= 3 + 2
        assert measured.part_sizes["workspace"] > machines
        return measured.state_factors

    assert gadget(24) <= 4.1 * gadget(6)


@pytest.mark.slow
def test_the_truth_stays_in_the_set():
    def escapes(seed):
        problem, below = network(TRIANGLE, alike(TRIANGLE, seed)), []

        class Watching(Oracle):
            def plan(self, task):
                for x in itertools.product(range(2), range(2), range(2), range(4)):
                    rows = reference.marginals(problem, x[:3], x[3:])[0]
                    for target, row in enumerate(rows):
                        ((scope, floors),) = task.model.tables(target).items()
                        below.append((floors[*(x[i] for i in scope)] <= np.add(row, 1e-12)).all())
                return ExactOracle().plan(task)

        settings = Settings(**SHARED, scope_size=3, delta=0.2, seed=seed, oracle=Watching())
        learn(problem, settings, steps=600)
        assert below
        return not all(below)

    assert sum(map(escapes, range(25))) <= 0.2 * 25


def verdict(problem, seed=0, **options):
    found = run_episode(problem, Settings(**SHARED, seed=seed, **options), steps=6_000).as_json()
    return found["guarantee"], found["guarantee_note"]


def test_objects_that_are_alike_are_not_refuted():
    for seed in range(10):
        assert verdict(network(RING, alike(RING, seed)), seed, scope_size=4)[0]


def test_objects_that_differ_refute_the_assumption(caplog):
    usual, odd = alike(RING, 0), alike(RING, 1)
    held, note = verdict(network(RING, lambda x, *rest: (odd if x == 2 else usual)(x, *rest)))
    assert not held
    assert "all objects" in note
    assert "the objects differ" in caplog.text


def test_a_hidden_relation_refutes_it(caplog):
    assert not verdict(network(RING, alike(RING, 0), told=[]))[0]
    assert "a relation is missing" in caplog.text


def test_too_small_a_bound_is_named(caplog):
    assert not verdict(network(RING, alike(RING, 0)), scope_size=2)[0]
    assert "raise it with --scope-size 3" in caplog.text


def test_the_ring_is_learned_with_the_guarantee():
    found = report("learn --candidates relational --known rewards --schedule batched --steps 9000")
    assert found["guarantee"]
    assert found["shared"]["up"]["scopes"] == [["up(x)", "reboot(x)", "#{y: WATCHES(x,y) ^ up(y)}"]]
    assert found["structure"]["up1"]["best"] == found["structure"]["up1"]["true"]
    assert found["pseudo_regret"] < 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "",
        "--algorithm psrl",
        "--algorithm nfa-slf-ucrl --action-parents each",
        "--scope-size auto --always action",
        "--bounds paper --scope-size 3",
    ],
)
def test_a_run_carries_on_as_if_unbroken(options):
    command = f"learn --candidates relational {options}"
    report(f"{command} --steps 1000 --out broken")
    resumed = report(f"{command} --steps 2000 --out broken --resume")
    whole = report(f"{command} --steps 2000 --out whole")
    assert resumed | {"files": None} == whole | {"files": None}
    assert Path("broken/policy.csv").read_bytes() == Path("whole/policy.csv").read_bytes()


def test_what_does_not_fit_is_refused():
    assert "needs the problem's objects" in refusal("learn coffee --candidates relational")
    assert "only for rewards" in refusal("learn --candidates relational --known all")
