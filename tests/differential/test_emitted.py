"""Random problems with several starts and tiny chances mean the same in every format."""

import re
from pathlib import Path

import numpy as np
import pytest

from fmdp_compile import define_problem, solve
from fmdp_compile.core.model.objective import Objective

from support import reference
from support.commands import refusal, report
from support.places import FAULTS, seeds
from support.problems import through, write

HORIZON = 3


def random_problem(seed):
    """Factors that stay, cycle, copy or are drawn; perhaps an ending, a discount,
    and a reward that reads the next state."""
    random = np.random.default_rng(seed)
    sizes = {name: int(random.integers(2, 6)) for name in "xy"}
    rare = random.choice([0.3, 1e-8, 1e-13, 1e-20])

    def rule(name, other):
        size = sizes[name]
        pairs = random.permuted(np.tile(np.arange(size), (sizes[other], 3, 1)), axis=2).tolist()
        return [
            ([name], lambda v: v),
            ([name], lambda v: (v + 1) % size),
            ([other], lambda v: v % size),
            (["a"], lambda a: a % size),
            ([other, "a"], lambda v, a: {pairs[v][a][0]: 1 - rare, pairs[v][a][1]: rare}),
        ][min(random.integers(6), 4)]

    paid = random.integers(-3, 9, (5, 5, 3)) * random.choice([1, 0.1, 1e6])
    paid -= random.choice([0, paid.max()])
    states = random.permutation(list(np.ndindex(*sizes.values())))[: random.integers(1, 5)]
    chances = random.dirichlet(np.ones(len(states)))
    reads = ["x", random.choice(["y", "next_y"]).item(), "a"]
    problem = define_problem(
        "random",
        states=sizes,
        actions={"a": 3},
        transitions={"x": rule("x", "y"), "y": rule("y", "x")},
        rewards={"r": (reads, lambda x, y, a: float(paid[x, y, a]))},
        starts=[({"x": x, "y": y}, p) for (x, y), p in zip(states.tolist(), chances, strict=True)],
        ends=(lambda x, y: x == y) if random.random() < 0.4 else None,
    )
    problem.aim(Objective(HORIZON, random.choice([1.0, 0.7]).item(), problem.ending is not None))
    return problem


def storm_value(problem):
    """The optimum, by the query in the file's header."""
    stormpy = pytest.importorskip("stormpy")
    program = stormpy.parse_prism_program(*write(problem, "prism"))
    header = r"is (?:([-\d.]+) minus )?(R\S+=\? \[.*\])"
    top, query = re.search(header, Path("model.prism").read_text()).groups()
    (formula,) = stormpy.parse_properties(query, program)
    model = stormpy.build_model(program, [formula])
    answer = stormpy.model_checking(model, formula).get_value(model.initial_states[0])
    return float(top) - answer if top else answer


@pytest.mark.parametrize("form", ["boolean", "enum", "spudd", "prism"])
@pytest.mark.parametrize("block", seeds(1))
def test_the_optimum_survives_writing_and_reading(block, form):
    for seed in range(8 * block, 8 * block + 8):
        problem = random_problem(seed)
        truth = reference.layered_total(problem, HORIZON, problem.own.discount)
        truth = pytest.approx(truth, rel=1e-9, abs=1e-12 * problem.spaces().scale.width)
        if form == "prism":
            assert storm_value(problem) == truth, seed
            continue
        again = through(problem, form) if form == "spudd" else through(problem, dialect=form)
        assert solve(again, horizon="own").value == truth, seed
        starts = [
            dict(
                zip(
                    map(tuple, dbn.start.states[:, :2].tolist()),
                    dbn.start.probabilities,
                    strict=True,
                )
            )
            for dbn in (problem, again)
        ]
        assert starts[1] == pytest.approx(starts[0]), seed
        if not problem.is_layered:
            moves = [reference.matrices(dbn)[0] for dbn in (again, problem)]
            np.testing.assert_allclose(*moves, rtol=1e-9, err_msg=str(seed))


def test_a_fitted_model_with_several_starts_comes_back_from_rddl():
    report("fit --horizon 2 --emit rddl", FAULTS / "trials.csv")
    found = report("solve fmdp-out/domain.rddl fmdp-out/instance.rddl --horizon own")
    assert found["value"] == pytest.approx(22)


@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize("rewards", [(-2, -1), (-1, 3), (1, 2), (-1, 0)])
def test_storm_takes_the_printed_query_whatever_the_signs(rewards, ends):
    problem = define_problem(
        "signs",
        states={"x": 3},
        actions={"a": 2},
        transitions={"x": lambda a: {0: 0.1 + 0.6 * a, 1: 0.7 - 0.6 * a, 2: 0.2}},
        rewards={"r": lambda x: rewards[x == 1]},
        ends=(lambda x: x == 2) if ends else None,
    )
    low, high = rewards
    truth = low + (0.1 * low + 0.7 * high) / 0.2 if ends else 0.3 * low + 0.7 * high
    assert storm_value(problem) == pytest.approx(truth, rel=1e-4)
    found = solve(problem, oracle="storm")
    assert (found.value if ends else found.gain) == pytest.approx(truth, rel=1e-4)


def test_storm_solves_a_negative_gain_and_names_a_dead_end():
    pytest.importorskip("stormpy")
    found = report("solve --horizon none --oracle storm", FAULTS / "storm_negative.rddl")
    assert found["gain"] == pytest.approx(-1.1, rel=1e-5)
    said = [
        refusal(f"solve --horizon own --oracle {o}", FAULTS / "deadlock.rddl")
        for o in ("exact", "storm")
    ]
    assert said[0] == said[1]
    assert "no action is legal" in said[0]
