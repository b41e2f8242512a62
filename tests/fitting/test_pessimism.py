"""The analyses of an ensemble, against dense linear algebra and against each other."""

import numpy as np
import pytest
from scipy import sparse

from fmdp_compile import Settings, TablePolicy, evaluate, fit, load_problem
from fmdp_compile.core.model.factors import all_assignments
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.situation import Starts
from fmdp_compile.core.model.steps import Steps, concatenate
from fmdp_compile.core.model.trees import restrict
from fmdp_compile.heuristics.pessimism.analysis import Evidence, Pessimism
from fmdp_compile.heuristics.pessimism.enumerated import Enumerated
from fmdp_compile.heuristics.pessimism.sampled import SampledTrees
from fmdp_compile.heuristics.pessimism.stages import Tables, stages_of
from fmdp_compile.heuristics.trees.ensemble import ensemble_around
from fmdp_compile.planning.evaluation.scoring import Scoring
from fmdp_compile.planning.policies.rollout import random_history

from support import reference
from support.parts import estimator_of

RING = load_problem("sysadmin-ring:4")
OBJECTIVES = [Objective(7), Objective(None, 0.9), Objective()]


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_stages_give_a_chains_value(objective):
    random = np.random.default_rng(0)
    moves, rewards = random.dirichlet(np.ones(5), 10), random.random(10)
    mixing, start = np.kron(np.eye(5), [0.3, 0.7]), random.dirichlet(np.ones(5))
    scoring = Scoring(objective, Starts(np.arange(5)[:, None], start))
    tables = Tables(rewards, sparse.csr_array(moves))
    first = stages_of(tables, [sparse.csr_array(mixing)], start, scoring)[0]
    paid = [
        start @ np.linalg.matrix_power(mixing @ moves, t) @ mixing @ rewards for t in range(300)
    ]
    if objective.is_average:
        assert first.gain == pytest.approx(paid[-1])
    else:
        weighted = (paid * objective.discount ** np.arange(300))[: objective.horizon]
        assert start @ first.values == pytest.approx(weighted.sum())


NAMES = [factor.name for factor in RING.inputs]


def analyses(steps, objective, config=None):
    """The listed and the simulated analysis of one ensemble."""
    settings, spaces = Settings(algorithm="trees"), RING.spaces()
    estimator = estimator_of(settings, spaces)
    estimator.study(lambda: [steps])
    found = estimator.search, estimator.rows, estimator.dynamics, estimator.rewards
    evidence = Evidence.of("ring", spaces, estimator.rows, Scoring(objective, RING.start), config)
    ensemble = ensemble_around(*found, 6, [0])
    return Enumerated(evidence, ensemble, None), SampledTrees(evidence, ensemble, None, 0)


def ring_steps(count):
    return concatenate(list(random_history(RING, count).batches()))


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_both_analyses_value_a_policy_near_its_true_value(objective):
    states = all_assignments(RING.states)
    policy = TablePolicy(RING.states, RING.actions, states.argmin(axis=1)[:, None])
    aim = dict(zip(("horizon", "discount"), objective.as_options(), strict=True))
    listed, sampled = (each.evaluate(policy) for each in analyses(ring_steps(20_000), objective))
    assert listed.value == pytest.approx(evaluate(RING, policy, **aim).value, rel=0.015)
    assert sampled.value == pytest.approx(listed.value, rel=0.01)


def test_a_departure_without_precedent_is_left_out():
    steps = ring_steps(5_000)
    steps = steps.select(~((steps.inputs[:, 4] == 2) & (steps.inputs[:, 0] == 0)))
    listed, _ = analyses(steps, Objective(), Pessimism(departure=1))
    expected = np.ones((16, 5), bool)
    expected[listed.states[:, 0] == 0, 2] = False
    assert (listed.allowed == expected).all()
    assert expected[np.arange(16), listed.plan().policy.table[:, 0]].all()


def test_the_trees_of_a_large_model_charge_what_the_listed_analysis_does():
    steps = ring_steps(300)
    steps = steps.select(~((steps.inputs[:, 4] == 2) & (steps.inputs[:, 0] == 0)))
    listed, sampled = analyses(steps, Objective(), Pessimism(departure=1))
    charges, bans = (
        np.array(
            [
                reference.leaf(tree, dict(zip(NAMES, pair, strict=True))).value
                for pair in listed.pairs
            ]
        )
        for tree in sampled._departures(1.0)
    )
    precedents = listed.behaviour.precedents(listed.pairs)
    assert ((bans < 0) == (precedents == 0)).all()
    assert (bans < 0).any()
    # The trees round each amount to a power of 1.5.
    assert -charges == pytest.approx(
        1 / (1 + listed.behaviour.close_precedents(listed.pairs)), rel=0.25
    )


def test_no_reward_is_expected_above_what_the_action_ever_paid():
    steps = ring_steps(4_000)
    steps = steps.select(steps.inputs[:, :4].sum(axis=1) <= 2)
    paid = steps.inputs[:, :4].sum(axis=1) + np.random.default_rng(0).uniform(
        -0.1, 0.1, len(steps.inputs)
    )
    rewards = np.repeat(paid[:, None], steps.rewards.shape[1], axis=1)
    all_up = np.array([[1, 1, 1, 1, 0]], np.int16)
    for each in analyses(
        Steps(steps.inputs, steps.successors, rewards, steps.weights), Objective()
    ):
        assert each.ensemble.best.mean_rewards(all_up, 16) > 3
        assert each.action_values(all_up, lambda states: np.zeros(len(states))).max() <= paid.max()


def test_a_large_model_is_planned_in_the_members_mean():
    """The members pay 1 more than the best model for one action, and so must the planner's."""
    _, sampled = analyses(ring_steps(20_000), Objective())
    values = sampled.action_values
    sampled.action_values = lambda pairs, ahead: values(pairs, ahead) + (pairs[:, 4] == 3)
    sampled.noise = lambda *_: 0.0
    terms, up = sampled._penalty(), {f.name: 1 for f in RING.states}
    added = [sum(restrict(t, up | {"action": a}).value for t in terms) for a in range(5)]
    assert added == pytest.approx([0, 0, 0, 1, 0], abs=0.05)


@pytest.mark.slow
def test_a_fit_too_large_to_list_improves_on_its_log():
    from fmdp_compile.logs.writer import log_lines

    ring = load_problem("sysadmin-ring:20")
    with open("log.csv", "w") as file:
        file.writelines(log_lines(ring.spaces(), random_history(ring, 4_000).batches(), None))
    found = fit("log.csv", Settings(horizon=10))
    value = evaluate(ring, found.policy, horizon=10, trials=300).value
    assert found.as_json()["approximate"]
    assert value > evaluate(ring, "random", horizon=10, trials=300).value + 0.2
