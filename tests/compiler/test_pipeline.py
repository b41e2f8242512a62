import numpy as np
import pytest

from fmdp_compile import (
    Algorithm,
    Estimator,
    GadgetBuilder,
    InputError,
    Settings,
    define_problem,
    learn,
    load_problem,
    run_episode,
)
from fmdp_compile.compiler.gadgets.direct import direct_gadget
from fmdp_compile.compiler.pipeline import Pipeline
from fmdp_compile.formats.writing import format_of
from fmdp_compile.planning.policies.rollout import random_history

from support import reference
from support.parts import estimator_of

RING = load_problem("sysadmin-ring:2")


def test_the_compiler_alone_writes_what_an_episode_does():
    history = random_history(RING, 300, 0)
    estimator = estimator_of(Settings(), RING.spaces(), RING.scopes())
    texts = Pipeline().run(history, estimator, format_of("rddl"))
    task = run_episode(RING, history=history).task
    assert texts == {path.name: path.read_text() for path in task.files("rddl")}


class Merged(GadgetBuilder):
    def build(self, model):
        return direct_gadget(model.merged(most_rows=1_000))


def test_a_researchers_gadget_is_the_one_that_is_solved():
    settings = Settings(algorithm=Algorithm(gadget=Merged()), oracle="vi", scope_size=2)
    episode = run_episode(RING, settings, steps=20)
    assert episode.task.gadget.dbn.period == 1
    assert len(episode.task.model.scopes(0)) > 1
    expected = reference.optimistic_gain(episode.task.model)
    assert episode.outcome.optimistic_gain == pytest.approx(expected, abs=1e-7)
    assert not episode.as_json()["guarantee"]


class Flat(Estimator):
    """Each factor's frequencies given everything, and ten made-up steps to where all are up."""

    def start(self):
        self.counts = np.zeros((2, 2, 2, 3, 2))
        self.counts[..., 1] = 10

    def observe(self, steps):
        for factor in range(2):
            np.add.at(self.counts[factor], (*steps.inputs.T, steps.successors[:, factor]), 1)

    def model(self, situation):
        def rule(factor):
            rows = self.counts[factor] / self.counts[factor].sum(axis=-1, keepdims=True)
            return lambda up0, up1, action: dict(enumerate(rows[up0, up1, action]))

        return define_problem(
            "estimate",
            states={"up0": 2, "up1": 2},
            actions={"action": 3},
            transitions={"up0": rule(0), "up1": rule(1)},
            rewards={"r": lambda up0, up1: (up0 + up1) / 2},
        )


def test_a_researchers_estimator_learns():
    settings = Settings(algorithm=Algorithm(estimator=Flat()))
    run = learn(RING, settings, steps=4_000)
    assert reference.gain(RING, run.outcome.policy) > 0.99 * reference.gain(RING)
    assert run.episodes == 13  # time doubles
    assert not run.as_json()["guarantee"]


def test_a_model_of_other_factors_is_refused():
    settings = Settings(algorithm=Algorithm(estimator=Flat()))
    with pytest.raises(InputError, match="the model of Flat lacks the system's own factors"):
        learn(load_problem("sysadmin-ring:3"), settings, steps=5)
