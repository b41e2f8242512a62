"""Damaged input gives a result or our own error: never another exception."""

from contextlib import suppress
from pathlib import Path

from fmdp_compile.solvers.fluents import Fluents
from fmdp_compile.solvers.protocol import action_fluents, parse_message
from hypothesis import given, settings
from hypothesis import strategies as st

from fmdp_compile import (
    FmdpError,
    Settings,
    emit,
    load_policy,
    load_problem,
    read_log,
    run_episode,
    solve,
)
from fmdp_compile.learning.experiments.spec import read_spec
from fmdp_compile.planning.task import Task

from support.places import DATA, EXAMPLES
from support.problems import random_model

PIECES = [
    *b"( ) [ ] { } ' \" , ; - = 0 1 -1 1e999 99999999999 nan // < > & \x00 \xff true".split(),
    b"",
    b" ",
    b"\n",
]
RIVER = load_problem("riverswim:3")
RDDL = "".join(emit(RIVER, dialect="enum").values()), "".join(emit(RIVER).values())


@st.composite
def mutated(draw, text):
    data = text.encode()
    for _ in range(draw(st.integers(1, 3))):
        random = draw(st.randoms(use_true_random=True))
        start, source = random.randrange(len(data) + 1), random.randrange(len(data) + 1)
        piece = random.choice([*PIECES, data[source : source + 9], data[source : source + 60]])
        data = data[:start] + piece + data[start + random.choice([0, 0, 1, 1, 3, 12, 10**6]) :]
    return data


def saved(name, data):
    Path(name).write_bytes(data)
    return name


@settings(max_examples=500)
@given(mutated(emit(RIVER, "spudd", spudd_init=True)["model.spudd"]))
def test_spudd(data):
    with suppress(FmdpError):
        assert abs(solve(load_problem(saved("p.spudd", data)), horizon=2).value) < float("inf")


@settings(max_examples=400)
@given(st.sampled_from(RDDL).flatmap(mutated))
def test_rddl(data):
    with suppress(FmdpError):
        assert abs(solve(load_problem(saved("p.rddl", data)), horizon=2).value) < float("inf")


@settings(max_examples=400)
@given(mutated((DATA / "ternary.csv").read_text()[:400].rpartition("\n")[0]))
def test_logs(data):
    with suppress(FmdpError):
        episode = run_episode(
            None, Settings(oracle="none"), history=read_log(saved("log.csv", data))
        )
        assert episode.steps > 0


@settings(max_examples=300)
@given(mutated("x,y,action\n0,a,go\n0,b,'=1\n1,a,go\n1,b,stay\n"))
def test_policies(data):
    with suppress(FmdpError):
        policy = load_policy(saved("policy.csv", data))
        assert policy.act([factor.values[0] for factor in policy.states])


@settings(max_examples=100)
@given(mutated((EXAMPLES / "ring.toml").read_text().replace("20", "1")))
def test_specs(data):
    with suppress(FmdpError):
        assert read_spec(saved("spec.toml", data))


TASK = Task(random_model(0), preconditions=False)
ACTION = "<action><action-name>action_0</action-name><action-value>true</action-value></action>"


@settings(max_examples=400)
@given(mutated(f'<?xml version="1.0" encoding="UTF-8"?><actions>{ACTION}</actions>'))
def test_protocol_messages(data):
    with suppress(FmdpError):
        action = Fluents(TASK).action(
            TASK.model.initial, action_fluents(parse_message(data, "actions"))
        )
        assert action.tolist() in ([0], [1])
