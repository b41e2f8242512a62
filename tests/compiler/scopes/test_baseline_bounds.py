import math

import numpy as np
import pytest

from fmdp_compile import Settings, read_log, run_episode
from fmdp_compile.compiler.scopes.baseline_bounds import FactoredUcrlBounds, Ucrl2Bounds
from fmdp_compile.core.model.steps import concatenate

from support import reference
from support.parts import estimator_of
from support.places import DATA
from support.problems import random_problem
from support.scopes import observed


def test_factored_ucrl_has_osbands_radii():
    spaces, steps, structure = observed(
        2, 20_000, algorithm="factored-ucrl", bounds="paper", known=["all"]
    )
    model = structure.model(steps.successors[0])
    floors = FactoredUcrlBounds(structure.counts, 0.01).floors(structure.counts, 20_001)
    assert (model.floors == floors).all()
    for target, peers, scale in ((0, 3, lambda d: math.sqrt(4 * 2 * d) / 2), (3, 2, math.sqrt)):
        ((scope, table),) = model.tables(target).items()
        for row, counts in reference.tally(steps, spaces, target, scope).items():
            radius = scale(math.log(4 * peers * table[..., 0].size * 20_001 / 0.01) / counts.sum())
            assert table[row] == pytest.approx(np.maximum(counts / counts.sum() - radius, 0))


def test_ucrl2_is_extended_value_iteration_with_its_own_radii():
    history = read_log(DATA / "ternary.csv")
    steps, (states, actions) = (
        concatenate(list(history.batches())),
        (9, history.spaces.action_count),
    )
    counts, sums = np.zeros((states, actions, states)), np.zeros((states, actions))
    for x, successor, rewards, weight in zip(*steps, strict=True):
        counts[3 * x[0] + x[1], x[2], 3 * successor[0] + successor[1]] += weight
        sums[3 * x[0] + x[1], x[2]] += weight * rewards.mean()
    time, visits = counts.sum() + 1, np.maximum(counts.sum(axis=2), 1)
    rewards = np.minimum(
        sums / visits + np.sqrt(3.5 * np.log(2 * states * actions * time / 0.01) / visits), 1
    )
    radii, h = np.sqrt(14 * states * np.log(2 * actions * time / 0.01) / visits), np.zeros(states)
    for _ in range(300):
        chances, order = counts / visits[..., None], np.argsort(h)
        chances[..., order[-1]] = np.minimum(chances[..., order[-1]] + radii / 2, 1)
        for worst in order[:-1]:
            chances[..., worst] = np.maximum(
                chances[..., worst] - np.maximum(chances.sum(axis=2) - 1, 0), 0
            )
        change = (rewards + chances @ h).max(axis=1) - h
        h += change / 2
    episode = run_episode(None, Settings(algorithm="ucrl2", bounds="paper"), history=history)
    assert episode.outcome.optimistic_gain == pytest.approx(change.mean(), abs=1e-7)


def test_ucrl2_has_a_radius_for_each_state_and_action():
    spaces = random_problem(0).spaces()
    unseen = estimator_of(Settings(algorithm="ucrl2"), spaces).structure.counts
    radii = Ucrl2Bounds(0.01).radii(unseen, 1)
    states, actions = spaces.state_count, spaces.action_count
    unvisited = math.sqrt(14 * states * math.log(2 * actions / 0.01))
    assert radii == pytest.approx([unvisited] * states * actions)
