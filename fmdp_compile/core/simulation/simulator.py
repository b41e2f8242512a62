"""Seeded simulation of a DBN."""

from collections import namedtuple
from collections.abc import Iterator
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import VALUE
from fmdp_compile.core.model.objective import AVERAGE, Objective
from fmdp_compile.core.model.steps import ENDS, Steps
from fmdp_compile.core.simulation.kernels import helper, kernel
from fmdp_compile.core.simulation.program import Program
from fmdp_compile.core.simulation.walking import TARGET, Network, amount, outcome, sample, uniform

__all__ = ["BATCH", "Position", "Simulator"]

BATCH = 1 << 15
_NO_TABLES = np.empty((0, 0, 0), VALUE)
_NO_STRIDES = np.empty(0, np.int64)


class Position(NamedTuple):
    """Where a run stands: the steps taken in all, the state, and the steps taken in this trial."""

    time: int
    state: np.ndarray
    age: int = 0


class _Trials(NamedTuple):
    """The random stream's key, the starts with their cumulative probabilities, and a trial's
    length."""

    key: int
    starts: np.ndarray
    cumulative: np.ndarray
    length: int


_Columns = namedtuple("_Columns", [field.name for field in fields(Steps)[:-1]])  # type: ignore[misc]
"""`Steps` without their context, as a kernel can take them."""


class Simulator:
    """Plays a DBN. What happens at a time depends only on the seed, that time and the inputs.

    So a run can be cut or replayed anywhere. A trial that ends, or is as long as the objective
    allows, is followed by a new one.
    """

    def __init__(self, dbn: DBN, seed: int, objective: Objective = AVERAGE) -> None:
        self.program = Program(dbn)
        self.objective = objective
        key = int(np.random.SeedSequence([seed, 2]).generate_state(1, np.uint64)[0]) >> 1
        starts = np.ascontiguousarray(dbn.start.states, VALUE)
        probabilities = dbn.start.probabilities
        self._trials = _Trials(key, starts, np.cumsum(probabilities), objective.length() or 0)
        self._has_trials = bool(self._trials.length) or dbn.ending is not None

    def start(self, time: int = 0) -> Position:
        """The start of a trial at this time."""
        several = len(self._trials.starts) > 1
        return Position(
            time, self._trials.starts[_pick_start(self._trials, time) if several else 0]
        )

    def after(self, position: Position, steps: Steps) -> Position:
        """Where the run stands once it has taken `steps` from `position`."""
        time = position.time + len(steps.inputs)
        if steps.ages is None or steps.marks is None:
            return Position(time, steps.successors[-1])
        age = int(steps.ages[-1]) + 1
        over = steps.marks[-1] & ENDS or age == self._trials.length
        return self.start(time) if over else Position(time, steps.successors[-1], age)

    def follow(self, position: Position, actions: np.ndarray) -> Steps:
        """The steps under a fixed sequence of actions."""
        return self._run(position, len(actions), actions, _NO_TABLES, _NO_STRIDES)

    def replay(self, actions: np.ndarray) -> Iterator[Steps]:
        """`follow` from the very start, a part at a time."""
        position = self.start()
        for first in range(0, len(actions), BATCH):
            steps = self.follow(position, actions[first : first + BATCH])
            position = self.after(position, steps)
            yield steps

    def follow_tables(
        self, position: Position, tables: np.ndarray, strides: np.ndarray, count: int
    ) -> Steps:
        """`count` steps under a table of actions for each stage, whose rows go by `strides`."""
        return self._run(position, count, 0, tables, strides)

    def step(self, inputs: np.ndarray, time: int) -> Steps:
        """One step from each row, with the random numbers of the times from `time` on."""
        steps = self._blank(inputs)
        _step_each(self.program.net, self._trials.key, time, _Columns(*steps.columns))
        return steps

    def _blank(self, inputs: np.ndarray) -> Steps:
        net = self.program.net
        count = len(inputs)
        successors = np.empty((count, net.states), VALUE)
        rewards = np.empty((count, len(net.rewards)))
        ages = np.zeros(count, np.int32)
        marks = np.zeros(count, np.int8)
        return Steps(inputs, successors, rewards, np.ones(count), ages, marks)

    def _run(
        self,
        position: Position,
        count: int,
        actions: np.ndarray | int,
        tables: np.ndarray,
        strides: np.ndarray,
    ) -> Steps:
        net = self.program.net
        steps = self._blank(np.empty((count, net.inputs), VALUE))
        steps.inputs[0, : net.states] = position.state
        steps.inputs[:, net.states :] = actions
        at = position.time, position.age
        _play(net, self._trials, *at, tables, strides, _Columns(*steps.columns))
        return steps if self._has_trials else Steps(*steps)


@helper
def _start_number(trials: _Trials, time: int) -> int:
    mark = uniform(trials.key + 1, time)
    low = 0
    high = len(trials.cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if mark < trials.cumulative[middle] else (middle + 1, high)
    return low


@kernel
def _pick_start(trials: _Trials, time: int) -> int:
    return _start_number(trials, time)


@helper
def _step(net: Network, key: int, time: int, row: np.ndarray, steps: Any, t: int) -> None:
    """Fill in step t from its inputs."""
    for i in range(net.inputs):
        row[i] = steps.inputs[t, i]
    for draw in range(len(net.draws)):
        value = outcome(net, draw, row)
        column = net.draws[draw, TARGET]
        if value < 0:
            quantile = uniform(key, time * len(net.draws) + draw)
            value = sample(net, value, net.sizes[column], quantile)
        row[column] = value
    for i in range(net.states):
        steps.successors[t, i] = row[net.inputs + i]
    for j in range(len(net.rewards)):
        steps.rewards[t, j] = amount(net, net.rewards[j], row)
    steps.marks[t] = ENDS * row[net.inputs + net.states]


@kernel
def _step_each(net: Network, key: int, time: int, steps: Any) -> None:
    row = np.zeros(len(net.sizes), VALUE)
    for t in range(len(steps.inputs)):
        _step(net, key, time + t, row, steps, t)


@kernel
def _play(
    net: Network,
    trials: _Trials,
    time: int,
    age: int,
    tables: np.ndarray,
    strides: np.ndarray,
    steps: Any,
) -> None:
    """Play on from the state of step 0. Actions come from `tables`, or else stand there already."""
    row = np.zeros(len(net.sizes), VALUE)
    inputs = steps.inputs
    for t in range(len(inputs)):
        if len(tables):
            state = 0
            for i in range(len(strides)):
                state += inputs[t, i] * strides[i]
            stage = min(trials.length - age, len(tables)) if trials.length else len(tables)
            for k in range(tables.shape[2]):
                inputs[t, net.states + k] = tables[stage - 1, state, k]
        _step(net, trials.key, time + t, row, steps, t)
        steps.ages[t] = age
        over = steps.marks[t] > 0 or age + 1 == trials.length
        age = 0 if over else age + 1
        if t + 1 < len(inputs):
            first = _start_number(trials, time + t + 1) if over else 0
            for i in range(net.states):
                inputs[t + 1, i] = trials.starts[first, i] if over else steps.successors[t, i]
