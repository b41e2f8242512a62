import warnings

import numpy as np
import pytest

from fmdp_compile import Task, solve
from fmdp_compile.compiler.measuring import compare_with_paper, measure
from fmdp_compile.core.model.trees import FALSE
from fmdp_compile.core.simulation.legality import choices
from fmdp_compile.core.simulation.program import Program
from fmdp_compile.core.simulation.simulator import Position, Simulator
from fmdp_compile.formats.rddl.coding import codings

from support import reference
from support.parts import build_gadget
from support.problems import random_model, through, write

INDICES, SCOPES, SEQUENTIAL, DIRECT = "indices", "scopes", "sequential", "direct"


def model_for(construction, seed, scope_size=2):
    candidates = 1 if construction == DIRECT else 2
    return random_model(seed, scope_size, candidates, sequential=construction == SEQUENTIAL)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("construction", [INDICES, SCOPES, SEQUENTIAL, DIRECT])
def test_the_emitted_gain_times_the_period_is_the_optimistic_gain(construction, seed):
    scope_size = [2, 1, 2, 2, 3, 3][seed]
    model = model_for(construction, seed, scope_size)
    expected, gadget = reference.optimistic_gain(model), build_gadget(model, construction)
    for dialect in ("boolean", "enum"):
        dbn = through(gadget.dbn, dialect=dialect)
        assert dbn.period == Task(model, construction).period
        assert solve(dbn, oracle="vi").gain * dbn.period == pytest.approx(expected, abs=1e-8)
        measured = measure(dbn)
        assert measured.max_transition_scope <= scope_size + 3
        assert measured.max_reward_scope <= scope_size + 2
        assert all(row.size <= row.bound for row in compare_with_paper(dbn, measured))


@pytest.mark.parametrize("seed", range(3))
def test_settled_scopes_give_nfa_dorls_gadget(seed):
    model = random_model(seed, candidates=1, sequential=True)
    dbn, moving = build_gadget(model, SEQUENTIAL).dbn, len(model.spaces.states)
    assert dbn.period == moving + 2
    assert len(dbn.states) == 2 * moving + 2 + len(model.spaces.actions)
    assert solve(dbn).gain * dbn.period == pytest.approx(reference.optimistic_gain(model), abs=1e-8)


@pytest.mark.parametrize("construction", [INDICES, SCOPES])
def test_joint_gadgets_are_built_in_full_for_one_scope(construction):
    model = random_model(0, scope_size=1, candidates=1)
    parts = measure(build_gadget(model, construction).dbn).part_sizes
    assert parts["workspace"] == len(model.spaces.targets) * (3 + 2 + 1)


@pytest.mark.parametrize("construction", [INDICES, SEQUENTIAL])
@pytest.mark.parametrize("form", ["rddl", "spudd"])
def test_without_preconditions_the_bits_keep_the_gain(construction, form):
    model = model_for(construction, 3, scope_size=1)
    dbn = through(build_gadget(model, construction, preconditions=False).dbn, form)
    assert not dbn.preconditions
    assert solve(dbn).gain * dbn.period == pytest.approx(reference.optimistic_gain(model), abs=1e-8)


def legal_choices(dbn, state):
    return choices(Program(dbn), state[None], 100_000)[0][:, len(state) :]


@pytest.mark.parametrize("construction", [INDICES, SEQUENTIAL])
@pytest.mark.parametrize("seed", range(5))
def test_an_inconsistent_choice_never_earns_again(construction, seed):
    model, random = model_for(construction, seed), np.random.default_rng(seed)
    strict = build_gadget(model, construction).dbn
    loose = through(build_gadget(model, construction, preconditions=False).dbn)
    simulator, names = Simulator(loose, seed), [factor.name for factor in strict.inputs]
    sizes, caught = [factor.size for factor in strict.actions], 0
    for trial in range(10):
        state, cheated, earned = loose.initial_state, False, []
        for time in range(6 * loose.period):
            choice = random.integers(sizes)
            if not cheated:
                legal = legal_choices(strict, state)
                if time < 2 * loose.period or len(legal) == 1:  # an idle step offers no choice
                    choice = random.choice(legal)
                values = dict(zip(names, [*state, *choice], strict=True))
                cheated = FALSE in [reference.leaf(tree, values) for tree in strict.preconditions]
            steps = simulator.follow(Position(1000 * trial + time, state), choice[None])
            state = steps.successors[0]
            earned.append((cheated, steps.rewards.sum()))
        assert sum(amount for _, amount in earned[: 2 * loose.period]) > 0
        assert sum(amount for after, amount in earned if after) == 0
        caught += cheated
    assert caught


@pytest.mark.parametrize("dialect", ["boolean", "enum"])
@pytest.mark.slow
def test_pyrddlgyms_macro_steps_follow_the_optimistic_model(dialect):
    from pyRDDLGym import RDDLEnv

    model = random_model(0)
    gadget, spaces = build_gadget(model, INDICES), model.spaces
    dbn, coded = gadget.dbn, codings(gadget.dbn, dialect)
    dbn.horizon = 10**6
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        env = RDDLEnv(*write(dbn, dialect=dialect), enforce_action_constraints=True)
    observation, _ = env.reset(seed=1)

    def value(name):
        coding = coded[name]
        if coding.literals:
            return coding.literals.index(f"@{observation[coding.identifier]}")
        true = [p for p, fluent in enumerate(coding.fluents) if observation[fluent]]
        return true[0] + 1 if true else 0

    random, surprises, variances = np.random.default_rng(0), 0, 0
    labels = ["x0", "x1", "reward_r0", "reward_r1"]
    for _ in range(250):
        x = [value("x0"), value("x1"), int(random.integers(2))]
        choice, floors = {"action_0": x[2]}, []
        for target, label in enumerate(labels):
            tables = model.tables(target)
            scope = list(tables)[random.integers(2)]
            spelled = (*scope, scope[0])[: max(map(len, tables))]
            choice |= {f"index_{label}_{e}": index for e, index in enumerate(spelled)}
            floors.append(tables[scope][tuple(x[i] for i in scope)])
        choice |= {f"toward_{f.name}": int(random.integers(f.size)) for f in spaces.states}
        action = {
            fluent: index if coded[name].literals else spelled
            for name, index in choice.items()
            for fluent, spelled in coded[name].encode(index).items()
        }
        paid = []
        for step in range(dbn.period):
            observation, reward, *_ = env.step({} if step else action)
            paid.append(reward)
        assert paid == pytest.approx(
            [0] * (dbn.period - 1) + [1 - (floors[2][0] + floors[3][0]) / 2]
        )
        rows = [
            floor + (1 - floor.sum()) * np.eye(f.size)[choice[f"toward_{f.name}"]]
            for f, floor in zip(spaces.states, floors, strict=False)
        ]
        chances, seen = reference.product(rows), np.eye(6)[3 * value("x0") + value("x1")]
        # Weighting by the prediction catches a model that is right only on average.
        weights = np.array([np.ones(6), chances])
        surprises += weights * (seen - chances)
        variances += weights**2 * chances * (1 - chances)
    assert np.abs(surprises / np.sqrt(variances)).max() < 4
