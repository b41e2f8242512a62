"""An emitted file means the same to us, to Storm and to pyRDDLGym."""

import re
from pathlib import Path

import numpy as np
import pytest
from pyRDDLGym import RDDLEnv

from fmdp_compile import define_problem, emit, evaluate, load_problem, solve
from fmdp_compile.core.model.objective import Objective

OBJECTIVES = {
    "horizon": (4, 1.0),
    "both": (4, 0.7),
    "discounted": (None, 0.5),
    "total": (None, 1.0),
}


def random_problem(seed, kind):
    """It has three starts, an ending, and a reward that reads the next state."""
    random = np.random.default_rng(seed)
    moves, paid = random.dirichlet([2, 2, 2], (3, 2)), random.integers(-3, 9, (3, 2, 3))
    problem = define_problem(
        "random",
        states={"x": 3, "y": 2},
        actions={"a": 2},
        transitions={"x": lambda x, a: dict(enumerate(moves[x, a])), "y": lambda y, a: y ^ a},
        rewards={"r": lambda x, y, a, next_x: float(paid[x, a, next_x] + 6 * y)},
        starts=[({"x": 0, "y": 0}, 0.5), ({"x": 1, "y": 1}, 0.3), ({"x": 0, "y": 1}, 0.2)],
        ends=lambda x: x == 2,
    )
    if kind != "total":
        problem.aim(Objective(*OBJECTIVES[kind], total=True))
    return problem, dict(zip(("horizon", "discount"), OBJECTIVES[kind], strict=True))


def written(problem, form):
    for name, text in emit(problem, form).items():
        Path(name).write_text(text)
    return list(emit(problem, form))


@pytest.mark.parametrize("kind", OBJECTIVES)
@pytest.mark.parametrize("seed", range(2))
def test_our_reader_and_storm_find_the_same_optimum(seed, kind):
    problem, objective = random_problem(seed, kind)
    optimum = solve(problem, **objective).value
    again = load_problem(*written(problem, "rddl"))
    assert len(again.start.probabilities) == 3
    assert solve(again, horizon=None if kind == "total" else "own").value == pytest.approx(optimum)
    stormpy = pytest.importorskip("stormpy")
    program = stormpy.parse_prism_program(*written(problem, "prism"))
    query = re.search(r"Rmax=\? \[.*\]", Path("model.prism").read_text())[0]
    if kind == "total":  # Storm takes no total of rewards with both signs
        query = query.replace("[C]", "[C<=400]")
    (formula,) = stormpy.parse_properties(query, program)
    model = stormpy.build_model(program, [formula])
    assert stormpy.model_checking(model, formula).get_value(
        model.initial_states[0]
    ) == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("kind", OBJECTIVES)
@pytest.mark.slow
def test_pyrddlgym_simulates_the_same_value(kind):
    problem, objective = random_problem(0, kind)
    env, totals = RDDLEnv(*written(problem, "rddl")), np.zeros(250)
    for trial in range(len(totals)):
        env.reset(seed=trial)
        for step in range(env.horizon):
            state, reward, *_ = env.step({})
            totals[trial] += reward * env.discount**step
            if state["ended"]:
                break
    value = evaluate(problem, "noop", **objective).value
    assert totals.mean() == pytest.approx(value, abs=3.5 * totals.std() / len(totals) ** 0.5)


def test_the_enum_dialect_names_a_shared_subtree_once():
    Path("parity.rddl").write_text("""
        domain d {
          types { o : object; };
          pvariables {
            on(o) : { state-fluent, bool, default = false };
            odd : { state-fluent, bool, default = false };
            a : { action-fluent, bool, default = false };
          };
          cpfs { on'(?o) = on(?o); odd' = mod[sum_{?o : o} on(?o), 2] == 1; };
          reward = mod[odd + [sum_{?o : o} on(?o)], 3];
        }
        non-fluents n { domain = d;
          objects { o : {a1, a2, a3, a4, a5, a6, a7, a8, a9, b1, b2, b3}; }; }
        instance i { domain = d; non-fluents = n; init-state { on(a2); on(a7); on(b3); };
          horizon = 3; discount = 1.0; }
    """)
    texts = emit(problem := load_problem("parity.rddl"), dialect="enum")
    assert 20 * len(texts["domain.rddl"]) < len(emit(problem)["domain.rddl"])
    for name, text in texts.items():
        Path(name).write_text(text)
    assert solve(load_problem(*texts), horizon=3).value == 0 + 1 + 1
    (env := RDDLEnv(*texts)).reset()
    assert [env.step({})[1] for _ in range(3)] == [0, 1, 1]
