"""Legal actions, against a check of every joint action."""

import numpy as np
import pytest

from fmdp_compile.core.model.factors import all_assignments
from fmdp_compile.core.model.trees import FALSE, TRUE, tabulate
from fmdp_compile.core.simulation.legality import FIRST, choices, legal_pairs, random_actions
from fmdp_compile.core.simulation.program import Program

from support.problems import random_problem


def restricted(seed):
    """A problem with random preconditions, and whether each action is legal in each state."""
    dbn, random = random_problem(seed), np.random.default_rng(seed)
    states, actions = all_assignments(dbn.states), all_assignments(dbn.actions)
    legal = np.ones((len(states), len(actions)), bool)
    for k, action in enumerate(dbn.actions):
        table = random.random((dbn.states[0].size, action.size)) < 0.75
        rule = tabulate([dbn.states[0], action], lambda row, t=table: TRUE if t[row] else FALSE)
        dbn.preconditions.append(rule)
        legal &= table[states[:, :1], actions[:, k]]
    return dbn, states, actions, legal


@pytest.mark.parametrize("seed", range(10))
def test_every_way_to_list_them_agrees(seed):
    dbn, states, actions, legal = restricted(seed)
    assert (legal_pairs(dbn.spaces(), dbn.preconditions, states) == legal).all()
    inputs, counts = choices(Program(dbn), states, 10_000, every=True)
    assert counts.tolist() == legal.sum(axis=1).tolist()
    assert {*map(tuple, inputs)} == {(*states[s], *actions[a]) for s, a in np.argwhere(legal)}


@pytest.mark.parametrize("seed", range(10))
def test_random_actions_are_uniform_over_the_legal_ones(seed):
    dbn, states, actions, legal = restricted(seed)
    for state, allowed in zip(states, legal, strict=True):
        drawn = random_actions(Program(dbn), np.tile(state, (2_000, 1)), seed)
        shares = (drawn[:, None] == actions).all(axis=2).mean(axis=0)
        assert shares == pytest.approx(allowed / max(1, allowed.sum()), abs=0.05)
        first = random_actions(Program(dbn), state[None], FIRST)[0]
        assert first.tolist() == min(actions[allowed].tolist(), default=[-1] * len(first))
