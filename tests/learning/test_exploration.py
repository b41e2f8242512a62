"""Timers, novelty counts and the override, against counting by hand."""

import math
from collections import Counter

import numpy as np
import pytest

from fmdp_compile import Settings, TablePolicy, load_problem
from fmdp_compile.core.model.factors import all_assignments
from fmdp_compile.core.model.steps import concatenate
from fmdp_compile.core.model.trees import restrict
from fmdp_compile.heuristics.exploration.novelty import Bonus, Novelty
from fmdp_compile.heuristics.exploration.override import with_override
from fmdp_compile.learning.exploration.schedules import Doubling
from fmdp_compile.learning.exploration.timer import Timer
from fmdp_compile.planning.policies.rollout import random_history

from support.parts import estimator_of

RING = load_problem("sysadmin-ring:4")
SPACES = RING.spaces()


def estimated(count, seed=0, **options):
    settings = Settings(**options)
    estimator = estimator_of(settings, SPACES, RING.scopes())
    estimator.observe(steps := concatenate(list(random_history(RING, count, seed).batches())))
    estimator.update()
    return estimator, steps.inputs


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("lengths", [(1, math.inf), (40, math.inf), (1, 3)])
def test_an_episode_ends_at_the_first_doubling_within_its_lengths(seed, lengths):
    estimator, past = estimated(60 * seed + 30, seed, known="all")
    future = np.random.default_rng(seed).integers(SPACES.sizes, size=(900, 5)).astype(np.int16)

    def rows(inputs):
        return [(scope, *inputs[list(scope)]) for scope in set(map(tuple, RING.scopes()))]

    before, new, doubled = Counter(r for inputs in past for r in rows(inputs)), Counter(), 0
    while not any(count >= max(before[row], 1) for row, count in new.items()):
        new.update(rows(future[doubled]))
        doubled += 1
    timer = Timer(lengths, Doubling().allowance, estimator.watched)
    ends = (
        end and first + end
        for first in range(0, 900, 7)
        for end in [timer.ending(future[first : first + 7])]
    )
    assert next(filter(None, ends)) == min(max(doubled, lengths[0]), lengths[1])


def test_the_bonus_goes_by_the_rarest_value_that_an_action_met():
    estimator, past = estimated(40, algorithm="trees")
    novelty = Novelty(SPACES, estimator.rows)
    (tree,) = novelty._of_actions(Bonus(2.0))
    names = [factor.name for factor in SPACES.inputs]
    for row in all_assignments(SPACES.inputs).tolist():
        met = min(((past[:, k] == row[k]) & (past[:, 4] == row[4])).sum() for k in range(4))
        amount = restrict(tree, dict(zip(names, row, strict=True))).value
        assert amount == pytest.approx(2 / (1 + met) - 2 / 201, rel=0.25)  # it is rounded


@pytest.mark.parametrize(("steps", "overridden"), [(30, True), (5000, False)])
def test_only_a_novel_action_is_overridden_when_it_repeats(steps, overridden):
    estimator, _ = estimated(steps, algorithm="trees")
    novelty = Novelty(SPACES, estimator.rows)
    stubborn = TablePolicy(SPACES.states, SPACES.actions, np.zeros((16, 1)))
    policy, timer = with_override(stubborn, novelty, (), (60, 60), 10, np.random.default_rng(0))
    state, taken = np.ones((1, 4), np.int16), []
    while not taken or not timer.ending(np.hstack([state, taken[-1]])):
        taken.append(policy.choose_many(state))
    assert (len(taken), taken[0].item(), np.any(taken)) == (60, 0, overridden)
