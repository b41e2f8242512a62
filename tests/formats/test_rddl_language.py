"""The whole of finite RDDL. Each expected value was worked out from the file's text."""

import math
from pathlib import Path

import pytest
from scipy.stats import norm

from fmdp_compile import InputError, Limits, load_problem, solve

from support.commands import invoke, refusal, report
from support.places import FAULTS
from support.problems import through

GAINS = {
    "nested-fluent.rddl": 2,
    "two-non-fluents-blocks.rddl": 0.6,
    "two-instances.rddl:i": 0.6,
    "two-instances.rddl:j": 0.7,
    "unreachable-probability.rddl": 0.5,
    "reward-reads-next-state.rddl": 0.7,
    "random-interm-shared.rddl": 0.5,
    "spudd-same-step.dat": 0.5,
    "bounded-int-state.rddl": 2.5,
    "independent-action-groups.rddl": 5,
    "argmax.rddl": 3,
    "binomial.rddl": 0.75,
    "row-col-names.rddl": 1,
    "dollar-object.rddl": 1,
    "double-bom.rddl": 0.7,
    "spudd-commas.dat": 0.8,
    "split-objects.rddl": 3,
    "unnamed-non-fluents.rddl": 3,
    "named-and-inline.rddl": 13,
}


@pytest.mark.parametrize("name", GAINS)
def test_gains(name):
    assert report("solve --horizon none", FAULTS / name)["gain"] == pytest.approx(
        GAINS[name], abs=1e-7
    )


@pytest.mark.parametrize("form", ["rddl", "spudd"])
@pytest.mark.parametrize("name", ["random-interm-shared.rddl", "reward-reads-next-state.rddl"])
def test_same_step_parents_are_compiled_into_small_steps(name, form):
    flat = through(load_problem(FAULTS / name), form)
    assert not flat.is_layered
    assert solve(flat, horizon="none").gain * flat.period == pytest.approx(GAINS[name], abs=1e-7)


@pytest.mark.parametrize(("name", "value"), [("termination", -1.75), ("terminate-when", 1)])
def test_endings(name, value):
    problem = load_problem(FAULTS / f"{name}.rddl")
    assert solve(problem, horizon=3).value == pytest.approx(value)
    assert solve(through(problem), horizon=3 * through(problem).period).value == pytest.approx(
        value
    )


def test_independent_groups_of_actions_stay_apart():
    actions = load_problem(FAULTS / "independent-action-groups.rddl").actions
    assert [factor.size for factor in actions] == [9] * 5


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("split-objects", "listed in two places"),
        ("unnamed-non-fluents", "does not name the non-fluents block other"),
        ("named-and-inline", "non-fluents of its own"),
        ("conflicting-assignments", "line 16: P(q) is set twice"),
    ],
)
def test_no_choice_is_silent(name, said):
    assert said in invoke("solve", FAULTS / f"{name}.rddl").stderr


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("state-only-precondition", ["no action is legal", "line 10"]),
        ("constraint-line", ["line 15"]),
        ("dead-end-unnamed-condition", ["line 10", "line 11"]),
        ("two-instances", ["two-instances.rddl:INSTANCE", "i, j"]),
    ],
)
def test_refusals(name, parts):
    message = refusal("solve", FAULTS / f"{name}.rddl")
    assert all(part in message for part in parts)


def tiny(reward="x", cpf="x", more="", declared="", kind="int", cpfs="", most="1"):
    Path("p.rddl").write_text(
        f"""domain d {{
        types {{ thing : object; tool : thing; hue : {{@r, @g, @b}}; }};
        pvariables {{ x : {{ state-fluent, {kind}, default = 0 }};
                      go : {{ action-fluent, bool, default = false }}; {declared} }};
        cpfs {{ x' = {cpf}; {cpfs} }}; reward = {reward}; {more} }}
        instance i {{ domain = d; objects {{ thing : {{a}}; tool : {{b, c}}; }};
                      max-nondef-actions = {most}; horizon = pos-inf; discount = 1.0; }}"""
    )
    return "p.rddl"


@pytest.mark.parametrize(
    ("expression", "mean"),
    [
        ("sum_{?t : thing} 1", 3),
        ("sum_{?t : tool} ?t ~= $b", 1),
        ("Discrete(hue, @r : 0.2, @g : otherwise, @b : 0.1) == @g", 0.7),
        ("switch (@b) { otherwise : 5, case @r : 1 }", 5),
        ("(argmin_{?h : hue} ?h == @r) == @g", 1),
        ("min[pos-inf, 4] + max[neg-inf, 1]", 5),
        ("2 + 3 * Normal(1, 4) - Uniform(0, 1) + Exponential(2)", 6.5),
        ("if (Bernoulli(0.25)) then Normal(4, 1) else Poisson(2)", 2.5),
        ("Normal(0, 4) > 1", norm.sf(0.5)),
        ("1 - 2 * Uniform(0, 1) < 0.5", 0.75),
        ("floor[Uniform(0, 4)] == 3", 0.25),
        ("min[Poisson(1), 2]", 2 - 3 / math.e),
        ("pow[Poisson(2), 2]", 6),
        ("exp[min[Poisson(1), 1]]", 1 / math.e + math.e - 1),
        ("Geometric(0.25) <= 2", 1 - 0.75**2),
        ("8 - 3 - 2 + 12 / 3 / 2", 5),
        ("if (x == 0) then 1 else 1 / 0", 1),
    ],
)
def test_expressions(expression, mean):
    assert solve(load_problem(tiny(expression)), horizon=1).value == pytest.approx(mean)


@pytest.mark.parametrize(
    "reward", ["exp[Poisson(0.5)]", "pow[2, Geometric(0.9) / 10]", "pow[Poisson(1), 12]"]
)
def test_a_mean_that_hangs_on_an_endless_tail_is_refused_by_name(reward):
    with pytest.raises(InputError, match="Poisson, Geometric"):
        load_problem(tiny(reward))


@pytest.mark.parametrize(
    ("cpf", "more", "values"),
    [
        ("mod[x + 3, 9]", "", [0, 3, 6]),
        ("min[x + go, 150]", "", range(151)),
        ("if (x == 30) then 0 else x + 1", "", range(31)),
        ("max[-2, min[2, x + 2 * go - 1]]", "", range(-2, 3)),
        ("x + go", "action-preconditions { go => x < 4; };", range(5)),
        ("x + 1", "termination { x >= 3; };", range(4)),
        ("Binomial(3, 0.5)", "", range(4)),
    ],
)
def test_the_range_of_an_int(cpf, more, values):
    assert load_problem(tiny(cpf=cpf, more=more)).states[0].values == tuple(map(str, values))


def test_an_int_action_takes_its_range_from_the_preconditions():
    order, more = "n : { action-fluent, int, default = 0 };", "n >= 0; 2 * n + x < 9;"
    name = tiny("x", "min[x + n, 6]", f"action-preconditions {{ {more} }};", order, most="2")
    assert solve(load_problem(name), horizon=3).value == pytest.approx(0 + 4 + 6)


@pytest.mark.parametrize("cpf", ["x + go", "Poisson(2)", "x - 1"])
def test_an_endless_int_is_refused_and_the_advice_works(cpf):
    assert "--int-range x=" in refusal("solve", tiny("abs[x]", cpf))
    result = invoke("solve p.rddl --int-range x=-3..3 --horizon 2")
    assert result.exit_code == 0
    assert "held at the nearer end" in result.stderr


def test_a_step_that_breaks_an_invariant_ends_the_trial(caplog):
    problem = load_problem(tiny("1", "x + 1", "state-invariants { x <= 2; };"))
    assert solve(problem, horizon=9).value == 3
    assert "a step can break this" in caplog.text


def test_a_failed_computation_in_a_reachable_state_is_refused():
    with pytest.raises(InputError, match=r"line 5: .*division by zero"):
        load_problem(tiny("1 / (3 - x)", "min[x + go, 3]"))


@pytest.mark.parametrize("call", ["div[x - 3, 2]", "mod[x - 3, 2]", "round[x + 2.5]"])
def test_arithmetic_that_the_tools_disagree_on_is_warned_of(call, caplog):
    load_problem(tiny(call))
    assert "in rddlsim" in caplog.text


def test_named_noise_is_not_taken_for_two_draws():
    name = tiny("n * n", declared="n : { interm-fluent, real };", cpfs="n = Normal(0, 1);")
    with pytest.raises(InputError, match="continuous random value"):
        load_problem(name)


def test_a_large_expression_is_split_and_keeps_its_value():
    pairs = " ^ ".join(f"(u{k} <=> u{k + 12})" for k in range(12))
    first = " + ".join(f"0.5 * u{k}" for k in range(24))
    declared = "".join(f"u{k} : {{ state-fluent, bool, default = true }};" for k in range(24))
    cpfs = "".join(f"u{k}' = {'~' * (k == 3)}u{k};" for k in range(24))
    name = tiny(f"(({first}) > 1) ^ {pairs}", declared=declared, cpfs=cpfs)
    problem = load_problem(name, limits=Limits(grounding=400_000))
    assert problem.hidden
    assert solve(problem, horizon=5).value == 3


@pytest.mark.parametrize(("name", "value"), [("other_name", 1.2), ("no_state", 20)])
@pytest.mark.parametrize("form", ["rddl", "spudd"])
def test_what_pyrddlgym_runs_is_read(name, value, form):
    problem = load_problem(FAULTS / f"models/{name}.rddl")
    assert solve(problem).value == pytest.approx(value)
    assert solve(through(problem, form)).value == pytest.approx(value)


def test_actions_that_exclude_each_other_in_pairs_fold_into_one_factor():
    problem = load_problem(FAULTS / "models/pairwise.rddl")
    assert [factor.size for factor in problem.actions] == [41]
    assert solve(problem).value == pytest.approx(10 * max(problem.signature.values("REACH")))
