import csv
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmdp_compile import define_problem, emit, load_policy, load_problem, solve
from fmdp_compile.core.model.budgets import budget
from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.trees import FALSE, TRUE, when
from fmdp_compile.core.simulation.program import Program
from fmdp_compile.formats.names import Identifiers
from fmdp_compile.formats.rddl.coding import FluentCoding, Kind

from support import reference
from support.commands import refusal, report
from support.problems import random_problem, through, write

FORMS = [
    ("rddl", {}),
    ("rddl", {"dialect": "enum"}),
    ("spudd", {}),
    ("spudd", {"spudd_init": True}),
]


def storm_gain(dbn):
    stormpy = pytest.importorskip("stormpy")
    program = stormpy.parse_prism_program(*write(dbn, "prism"))
    properties = stormpy.parse_properties("Rmax=? [LRA]", program)
    model = stormpy.build_model(program, properties)
    return stormpy.model_checking(model, properties[0]).get_value(model.initial_states[0])


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(0, 3), st.booleans(), st.sampled_from(FORMS))
def test_writing_and_reading_keeps_the_dynamics(seed, scope_size, sparse, form):
    problem = random_problem(seed, scope_size, sparse)
    copy = through(problem, form[0], **form[1])
    assert copy.states == problem.states
    for ours, theirs in zip(reference.matrices(problem), reference.matrices(copy), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-11)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(0, 3), st.booleans())
def test_storm_finds_the_same_gain(seed, scope_size, sparse):
    problem = random_problem(seed, scope_size, sparse)
    assert storm_gain(problem) == pytest.approx(reference.gain(problem), abs=1e-5)


@pytest.mark.parametrize("name", ["Elevators", "SkillTeaching", "Navigation"])
def test_rddl_to_spudd_to_rddl_keeps_the_value(name):
    report(f"convert {name}_MDP_ippc2011:1 --emit spudd --out a")
    report("convert a/model.spudd --emit rddl --out b")
    values = [
        report(f"solve {p} --horizon 40")["value"] for p in (f"{name}_MDP_ippc2011:1", "a", "b")
    ]
    assert values == pytest.approx([values[0]] * 3, abs=1e-9)


def test_preconditions_survive_every_format():
    ring = load_problem("sysadmin-ring:3")
    ring.preconditions = [when(ring.states[0], 1, when(ring.actions[0], [0, 1], FALSE, TRUE), TRUE)]
    transitions, rewards, _ = reference.matrices(ring)
    legal = [(s, rewards[s, a], transitions[s, a]) for s, a in np.ndindex(8, 4) if s < 4 or a > 1]
    expected = reference.gains(legal)[0]
    assert expected < 0.92
    for form, options in FORMS:
        assert solve(through(ring, form, **options)).gain == pytest.approx(expected, abs=1e-7)
    assert storm_gain(ring) == pytest.approx(expected, abs=1e-5)


def test_files_are_deterministic_and_keep_their_scopes_without_comments():
    texts = []
    for folder in "ab":
        report(f"episode sysadmin-ring:3 --emit rddl --emit spudd --emit prism --out {folder}")
        texts.append({path.name: path.read_bytes() for path in Path(folder).iterdir()})
    assert texts[0] == texts[1]
    before = report("inspect a")
    Path("a/domain.rddl").write_bytes(re.sub(b"//.*", b"", texts[0]["domain.rddl"]))
    after = report("inspect a")
    assert before["max_transition_scope"] == after["max_transition_scope"] == 6
    assert after["raw"]["max_transition_scope"] > 6
    assert after["pyrddl_accepts"]


@pytest.mark.slow
def test_what_planners_reject_is_never_written():
    tiny = define_problem(
        "level",
        states={"x": 450},
        actions={"action": 3},
        transitions={"x": lambda x: {(x * 7) % 450: 1 - 1e-7, 1: 1e-7} if x * 7 % 450 != 1 else 1},
        rewards={"r": lambda action: -1e-9 * action},
    )
    for text in [*emit(tiny).values(), *emit(tiny, dialect="enum").values()]:
        code = re.sub("//.*", "", text)
        assert not re.search(r"\de-\d|KronDelta\(@|__|switch", code)
        depth = np.cumsum([{"(": 1, ")": -1}[c] for c in re.findall("[()]", code)] or [0])
        assert depth.max() < 40
    assert "if" not in emit(tiny)["domain.rddl"].partition("reward =")[2]


def test_the_enum_dialect_has_one_fluent_a_factor():
    report("episode --emit rddl --dialect enum")
    found = report("inspect fmdp-out")
    assert all(
        found["raw"][key] == found[key]
        for key in ("state_factors", "action_factors", "max_transition_scope")
    )
    assert found["pyrddl_accepts"] is False


def is_true(formula):
    formula = formula.replace("~true", "false").replace("~false", "true")
    if inner := re.search(r"\(([^()]*)\)", formula):
        return is_true(formula.replace(inner[0], str(is_true(inner[1])).lower()))
    assert re.fullmatch(r"(true|false)(( \^ (true|false))*|( \| (true|false))*)", formula)
    return "true" in formula if "|" in formula else "false" not in formula


@given(st.integers(3, 12), st.sampled_from([Kind.BITS, Kind.COINS]), st.data())
def test_a_formula_tells_its_values_apart(size, kind, data):
    sides = data.draw(
        st.lists(st.sampled_from(["yes", "no", "free"]), min_size=size, max_size=size)
    )
    yes, no = ([v for v, side in enumerate(sides) if side == wanted] for wanted in ("yes", "no"))
    coding = FluentCoding.boolean("x", size, kind)
    for value in yes + no:
        fluents = coding.encode(value)
        if kind is Kind.COINS and value:  # coins after the first true one fall as they like
            fluents |= {name: data.draw(st.booleans()) for name in coding.fluents[value:]}
        text = re.sub(
            r"x-\w+", lambda found, f=fluents: str(f[found[0]]).lower(), coding.test(yes, no)
        )
        assert is_true(text) == (value in yes)


NAMES = [
    "tank level",
    "Tür-2",
    "1st",
    "sum",
    "x",
    "X",
    'say "hi"',
    "a}b",
    "http://c",
    "max",
    "é",
    "=A1",
]
VALUES = ["=1+1", "on}", "a//b", "it's, ok", "ON}", "-x"]


@given(
    st.lists(st.text(max_size=60) | st.sampled_from([*NAMES, "x_2", "X_2", "SAMEx"]), max_size=20)
)
def test_identifiers_are_legal_and_distinct(names):
    pool = Identifiers()
    identifiers = [pool.new(name) for name in names]
    assert all(re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", each) for each in identifiers)
    assert len({each.lower() for each in identifiers}) == len(names)


def awkward_log(names):
    random = np.random.default_rng(0)
    with open("log.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*names, "action_do it", "reward_}"])
        state = [0] * len(names)
        for action in random.integers(2, size=3000):
            writer.writerow(
                [*(VALUES[2 * k + v] for k, v in enumerate(state)), VALUES[-action], state[0]]
            )
            state = [int(action ^ (random.random() < 0.1)), *state[:-1]]


@pytest.mark.parametrize("first", range(0, len(NAMES), 3))
def test_names_stay_text(first):
    from pyRDDLGym import RDDLEnv

    names = NAMES[first : first + 3]
    awkward_log(names)
    command = "episode --log log.csv --algorithm nfa-slf-ucrl --emit rddl --emit spudd"
    expected = report(command)
    assert list(expected["scopes"]) == names
    assert report("inspect fmdp-out")["pyrddl_accepts"]
    for more in ("--oracle vi", "--oracle vi --dialect enum", "--oracle storm"):
        assert report(f"{command} {more}")["optimistic_gain"] == pytest.approx(
            expected["optimistic_gain"], abs=1e-5
        )
        assert RDDLEnv("fmdp-out/domain.rddl", "fmdp-out/instance.rddl").reset()[0]
    for source in ("fmdp-out", "fmdp-out/model.spudd"):
        assert [(f.name, set(f.values)) for f in load_problem(source).states[:3]] == [
            (name, set(VALUES[2 * k :][:2])) for k, name in enumerate(names)
        ]
    with open("fmdp-out/policy.csv", newline="", encoding="utf-8") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell[0] in "=+-@"]
    assert load_policy("fmdp-out").act(dict(zip(names, VALUES[::2], strict=True))) == {
        "action_do it": "-x"
    }


def test_spudd_refuses_too_many_joint_actions_at_once():
    message = refusal("episode sysadmin-ring:6 --steps 10 --emit spudd")
    assert "nfa-slf-ucrl" in message
    assert not Path("fmdp-out").exists()


@pytest.mark.parametrize("dialect", ["boolean", "enum"])
@pytest.mark.parametrize("guarded", [False, True])
def test_a_limit_on_changes_is_written_as_a_sum(dialect, guarded):
    dbn, random = load_problem("sysadmin-ring:3"), np.random.default_rng(0)
    rows = [[0, 1], [1, 0], [0, 1, 2], [1, 1, 0]] * 10
    factors = [Factor.numbered(f"a{k}", len(row)) for k, row in enumerate(rows)]
    for factor in factors:
        dbn.add_action(factor)
    rule = budget(list(zip(factors, rows, strict=True)), 6)
    dbn.preconditions = [when(dbn.states[0], 1, rule, TRUE) if guarded else rule]
    read = through(dbn, "rddl", dialect=dialect)
    assert Path("domain.rddl").stat().st_size < 20_000
    assert len(emit(read, dialect=dialect)["domain.rddl"]) < 20_000
    assert [f.name for f in read.inputs] == [f.name for f in dbn.inputs]
    drawn = random.integers([len(row) for row in rows], size=(300, 40))
    drawn = np.where(random.random(drawn.shape) < 0.25, drawn, [row.index(0) for row in rows])
    inputs = np.hstack([random.integers(2, size=(300, 4)), drawn]).astype(VALUE)
    within = (
        np.array([sum(row[v] for row, v in zip(rows, each, strict=True)) for each in drawn]) <= 6
    )
    assert 50 < within.sum() < 250
    expected = within | (guarded & (inputs[:, 0] == 0))
    assert (Program(read).checks(inputs).all(axis=1) == expected).all()
