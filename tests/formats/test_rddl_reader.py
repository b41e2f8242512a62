import csv
from pathlib import Path

import numpy as np
import pytest

from fmdp_compile import InputError, load_problem, solve

from support import reference
from support.commands import report

DOMAIN = """domain lamps {
  types { lamp : object; mood : {@calm, @cross, @wild}; };
  pvariables {
    WIRED(lamp, lamp) : { non-fluent, bool, default = false };
    NOISE : { non-fluent, real, default = 0.25 };
    lit(lamp) : { state-fluent, bool, default = false };
    temper : { state-fluent, mood, default = @calm };
    glow : { interm-fluent, int, level = 1 };
    flip(lamp) : { action-fluent, bool, default = false };
  };
  cpfs {
    glow = sum_{?l : lamp} lit(?l);
    lit'(?l) = if (flip(?l)) then KronDelta(~lit(?l))
      else (exists_{?k : lamp} [WIRED(?k, ?l) ^ lit(?k)]) ^ Bernoulli(1 - NOISE);
    temper' = switch (temper) {
      case @wild : @calm,
      default : Discrete(mood, @calm : 1 - glow / 3, @cross : glow / 6, @wild : glow / 6) };
  };
  reward = 2 * glow - (temper == @wild) - [sum_{?l : lamp} 0.5 * flip(?l)];
  // more
}
"""
INSTANCE = """non-fluents wiring { domain = lamps;
  objects { lamp : {a, b, c}; };
  non-fluents { WIRED(a, b); NOISE = 0.1; };
}
instance three { domain = lamps; non-fluents = wiring;
  init-state { lit(a); temper = @cross; };
  max-nondef-actions = 1; horizon = 9; discount = 1.0;
}
"""


def lamps(*changes):
    for name, text in (("domain.rddl", DOMAIN), ("instance.rddl", INSTANCE)):
        for old, new in changes:
            text = text.replace(old, new)
        Path(name).write_text(text)
    return load_problem(".")


def test_the_dynamics_are_those_written():
    dbn = lamps()
    assert dbn.actions[0].values == ("noop", "flip(a)", "flip(b)", "flip(c)")
    assert dbn.initial_state.tolist() == [1, 0, 0, 1]
    rows, reward = reference.marginals(dbn, (1, 0, 1, 1), (3,))
    assert np.concatenate(rows) == pytest.approx([1, 0, 0.1, 0.9, 1, 0, 1 / 3, 1 / 3, 1 / 3])
    assert reward == pytest.approx(3.5)


def test_non_fluents_fold_away_and_the_reward_splits():
    dbn = lamps()
    scopes = [dbn.spaces().names(scope) for scope in dbn.scopes()]
    assert scopes[:3] == [
        ["lit(a)", "action"],
        ["lit(a)", "lit(b)", "action"],
        ["lit(c)", "action"],
    ]
    assert scopes[4:] == [["lit(a)"], ["lit(b)"], ["lit(c)"], ["temper"], ["action"]]


def test_a_parent_that_cancels_is_no_parent():
    dbn = lamps(("KronDelta(~lit(?l))", "Bernoulli(0.1 + 0.2 * lit(?l) + 0.2 * ~lit(?l))"))
    assert dbn.spaces().names(dbn.scopes()[0]) == ["action"]


@pytest.mark.parametrize(
    ("most", "constraint", "sizes"),
    [
        ("2", "", [7]),
        ("3", "", [2, 2, 2]),
        ("999999999", "", [2, 2, 2]),
        ("pos-inf", "", [2, 2, 2]),
        ("pos-inf", "action-preconditions { ~(flip(a) ^ flip(b)); };", [3, 2]),
        ("pos-inf", "state-action-constraints { [sum_{?l : lamp} flip(?l)] == 2; };", [3]),
        ("1", "action-preconditions { forall_{?l : lamp} [WIRED(a, ?l) => ~flip(?l)]; };", [3]),
    ],
)
def test_tied_actions_fold_into_one_factor(most, constraint, sizes):
    dbn = lamps(("actions = 1", f"actions = {most}"), ("// more", constraint))
    assert [factor.size for factor in dbn.actions] == sizes
    assert not dbn.preconditions


def test_state_dependent_preconditions_bind_the_solver_and_the_learner():
    free = solve(lamps(), horizon="none").gain
    bound = lamps(
        ("// more", "action-preconditions { forall_{?l : lamp} [flip(?l) => lit(?l)]; };")
    )
    assert free > 0
    assert solve(bound, horizon="none").gain == pytest.approx(0)
    report("learn . --steps 300 --trajectory steps.csv")
    for step in csv.DictReader(Path("steps.csv").read_text().splitlines()):
        assert step["action"] == "noop" or step[step["action"].replace("flip", "lit")] == "true"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "state-fluent, bool, default = false",
            "state-fluent, real, default = 0.0",
            "domain.rddl, line 6: lit is a state-fluent of type real",
        ),
        (
            "glow : {",
            "seen : { observ-fluent, bool };\n glow : {",
            "line 8: seen is an observation",
        ),
        ("Bernoulli(1 - NOISE)", "Normal(0, 1)", "line 13: .* a continuous random value"),
        ("1 - NOISE", "1 + NOISE", r"line 13: .* Bernoulli\(1.1\) is not a probability"),
        ("glow / 3", "glow / 0", "line 15: .* division by zero"),
        ("1 - NOISE", "1 - NOISY", "line 13: .* NOISY is not declared"),
        ("lit(?k)", "lit(?q)", r"\?q is not bound"),
        ("lamp} lit(?l);", "lamp} glow;", "glow is defined in terms of itself"),
        ("case @wild : @calm", "case @wild : a", "a is not a value of temper"),
        ("reward =", "reward = #", "line 19: illegal character '#'"),
        ("horizon = 9;", "horizon = ;", "instance.rddl, line 7: syntax error at ';'"),
        ("WIRED(a, b)", "WIRED(a, z)", r"instance.rddl, line 3: WIRED\(a,z\) does not fit"),
        (
            "temper = @cross",
            "temper = true",
            "instance.rddl, line 6: True is not a value of temper",
        ),
        (
            "instance three { domain = lamps; non-fluents = wiring",
            "non-fluents spare { domain = lamps; } "
            "instance three { domain = lamps; non-fluents = other",
            "needs the non-fluents block other",
        ),
        ("// more", "state-invariants { glow > 2; };", "line 20: the initial state breaks"),
        ("1.0;\n}", "1.0;", "ends inside a block"),
    ],
)
def test_a_refusal_names_the_construct_and_its_place(old, new, message):
    with pytest.raises(InputError, match=message):
        lamps((old, new))


IPPC = {
    "SysAdmin": (342.68046, 8.4523810),
    "GameOfLife": (209.43490, 5.2442443),
    "SkillTeaching": (66.264688, 2.4124393),
    "Elevators": (-44.054137, -1.2469344),
    "Navigation": (-9.5669348, None),
    "CrossingTraffic": (-4.4285714, None),
}


@pytest.mark.parametrize("name", IPPC)
def test_ippc_values(name):
    problem, (value, gain) = load_problem(f"{name}_MDP_ippc2011:1"), IPPC[name]
    assert solve(problem, horizon=40).value == pytest.approx(value, rel=1e-7)
    assert gain is None or solve(problem, horizon="none").gain == pytest.approx(gain, rel=1e-7)


FLUENTS = {
    2011: {
        "CooperativeRecon": 31,
        "CrossingTraffic": 18,
        "Elevators": 13,
        "GameOfLife": 9,
        "Navigation": 12,
        "SkillTeaching": 12,
        "SysAdmin": 10,
        "Traffic_CTM": 32,
    },
    2014: {
        "AcademicAdvising": 20,
        "CrossingTraffic": 18,
        "Elevators": 13,
        "SkillTeaching": 12,
        "Tamarisk": 16,
        "Traffic": 32,
        "TriangleTireworld": 15,
        "Wildfire": 18,
    },
}


@pytest.mark.parametrize(
    ("year", "name"), [(year, name) for year in FLUENTS for name in FLUENTS[year]]
)
@pytest.mark.slow
def test_inspect_reads_every_ippc_domain(year, name):
    found = report(f"inspect {name}_MDP_ippc{year}:1")
    assert found["state_factors"] == FLUENTS[year][name]
    assert found["pyrddl_accepts"] == (name != "Tamarisk")
