"""A policy that looks one step ahead to a linear value function, however many the states."""

from typing import Any

import numpy as np

from fmdp_compile.core.model.factors import all_assignments
from fmdp_compile.core.model.layout import PAD
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.simulation.kernels import kernel, spread, unsigned, vector_helper
from fmdp_compile.core.simulation.legality import legal_pairs
from fmdp_compile.planning.policies.base import WholePolicy

__all__ = ["GreedyPolicy"]

_BATCH, _BLOCK = 2048, 128


class GreedyPolicy(WholePolicy):
    """Greedy for h(s) = Σ weights[f] · [s has all the values of feature f].

    A *column* is one value of one state factor; a row of `features` lists columns. The next state's
    factors are independent, so a feature's expectation is a product of probabilities. Optimism is
    approximated: a factor's scopes share their lowest floors, and its slack follows h's gradient.
    """

    def __init__(self, model: OptimisticModel, features: np.ndarray, weights: np.ndarray) -> None:
        spaces = model.spaces
        super().__init__(spaces.states, spaces.actions)
        self.model = model
        self.features = features
        self.weights = weights
        self.starts = np.concatenate([[0], np.cumsum(spaces.widths[: len(spaces.states)])])
        self.joint_actions = all_assignments(spaces.actions)

    def look_up(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The floors by (column, state, action), and the rewards by (state, action)."""
        floors = np.empty((self.starts[-1], len(states), len(self.joint_actions)), np.float32)
        rewards = np.ones(floors.shape[1:])
        tables = self.starts, self.model.layout.arrays, self.model.floors
        arguments = (states, self.joint_actions), tables, (floors, rewards)
        spread(_look_up, len(states), rewards.size * len(self.model.layout), *arguments)
        if self.model.preconditions:
            legal = legal_pairs(self.model.spaces, self.model.preconditions, states)
            rewards[~legal & legal.any(axis=1, keepdims=True)] = -np.inf
        return floors, rewards

    def action_values(self, floors: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """The reward plus the next state's expected value, by (state, action)."""
        values = rewards.flatten()
        flat = floors.reshape(len(floors), -1)
        fixed = not self.model.has_choices
        arguments = self.features, self.weights, self.starts, fixed, flat, values
        spread(
            _add_expectations,
            -(-len(values) // _BLOCK),
            values.size * self.features.size,
            *arguments,
        )
        return values.reshape(rewards.shape)

    def choose_many(self, states: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        best = [
            self.action_values(*self.look_up(states[start : start + _BATCH])).argmax(axis=1)
            for start in range(0, len(states), _BATCH)
        ]
        actions: np.ndarray = self.joint_actions[np.concatenate(best)]
        return actions


@kernel
def _look_up(start: int, stop: int, pairs: Any, tables: Any, results: Any) -> None:
    states, actions = pairs
    starts, (_, first, _, parents, strides, offset), cells = tables
    floors, rewards = results
    factors = states.shape[1]
    count = len(actions)
    shift = np.empty(count, np.uint64)
    missed = np.empty((stop - start, count))
    for target in range(len(first) - 1):
        for table in range(first[target], first[target + 1]):
            fresh = table == first[target]
            for a in range(count):
                place = offset[table]
                for e in range(parents.shape[1]):
                    if parents[table, e] >= factors:
                        place += actions[a, parents[table, e] - factors] * strides[table, e]
                shift[a] = place
            for s in range(unsigned(start), unsigned(stop)):
                row = 0
                offset_in_block = s - unsigned(start)
                for e in range(parents.shape[1]):
                    if 0 <= parents[table, e] < factors:
                        row += states[s, parents[table, e]] * strides[table, e]
                if target >= factors:
                    for a in range(count):
                        miss = cells[unsigned(row) + shift[a]]
                        missed[offset_in_block, a] = (
                            miss if fresh else min(missed[offset_in_block, a], miss)
                        )
                    continue
                for w in range(starts[target + 1] - starts[target]):
                    column = unsigned(starts[target] + w)
                    cell = unsigned(row + w)
                    for a in range(count):
                        floor = cells[cell + shift[a]]
                        floors[column, s, a] = floor if fresh else min(floors[column, s, a], floor)
        if target >= factors:
            share = 1 / (len(first) - 1 - factors)
            for k in range(stop - start):
                for a in range(count):
                    rewards[unsigned(start + k), a] -= share * missed[k, a]


@vector_helper
def _add_product(
    features: np.ndarray,
    f: int,
    skipped: int,
    weight: float,
    probabilities: np.ndarray,
    sums: np.ndarray,
    row: int,
    size: int,
) -> None:
    """Add to a row of `sums`: `weight` times the probabilities of feature f's columns, but one.

    The last row of `sums` is scratch space.
    """
    term = unsigned(len(sums) - 1)
    target = unsigned(row)
    for j in range(size):
        sums[term, j] = weight
    for e in range(features.shape[1]):
        if e != skipped and features[f, e] != PAD:
            column = unsigned(features[f, e])
            for j in range(size):
                sums[term, j] *= probabilities[column, j]
    for j in range(size):
        sums[target, j] += sums[term, j]


@vector_helper
def _spend_slack(
    features: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    probabilities: np.ndarray,
    slack: np.ndarray,
    slopes: np.ndarray,
    size: int,
) -> None:
    """Put each factor's slack on its best value, as judged from the middle of all the sets."""
    for i in range(len(slack)):
        low = unsigned(starts[i])
        high = unsigned(starts[i + 1])
        for j in range(size):
            slack[i, j] = 1 / (high - low)
        for column in range(low, high):
            for j in range(size):
                slack[i, j] -= probabilities[column, j] / (high - low)
        for column in range(low, high):
            for j in range(size):
                probabilities[column, j] += slack[i, j]
                slopes[column, j] = 0
    for f in range(len(features)):
        for e in range(features.shape[1]):
            if features[f, e] != PAD:
                _add_product(
                    features, f, e, weights[f], probabilities, slopes, features[f, e], size
                )
    for i in range(len(slack)):
        low = unsigned(starts[i])
        high = unsigned(starts[i + 1])
        for j in range(size):
            best = low
            for column in range(low, high):
                probabilities[column, j] -= slack[i, j]
                best = column if slopes[column, j] > slopes[best, j] else best
            probabilities[best, j] += slack[i, j] * (high - low)


@kernel
def _add_expectations(
    start: int,
    stop: int,
    features: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    plain: bool,
    floors: np.ndarray,
    values: np.ndarray,
) -> None:
    """Work on blocks of state-action pairs, which stay in the cache and fill the vector lanes."""
    width = min(_BLOCK, len(values))
    probabilities = np.empty((len(floors), width))
    slack = np.empty((len(starts) - 1, width))
    sums = np.empty((len(floors) + 1, width))
    for block in range(start, stop):
        first = unsigned(block * _BLOCK)
        size = min(_BLOCK, len(values) - block * _BLOCK)
        for column in range(len(floors)):
            for j in range(size):
                probabilities[column, j] = floors[column, first + unsigned(j)]
        if not plain:
            _spend_slack(features, weights, starts, probabilities, slack, sums, size)
        for j in range(size):
            sums[0, j] = values[first + unsigned(j)]
        for f in range(len(features)):
            _add_product(features, f, PAD, weights[f], probabilities, sums, 0, size)
        for j in range(size):
            values[first + unsigned(j)] = sums[0, j]
