"""The random systems of `generator`, in four shapes of log.

Each case has a `log`, the `roles` that `fit` is told, and the true `value` of a fit's policy; and
`marks`, the values of the operator, of random play and of the best policy.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .generator import system

EXTRA_COLUMNS = 8
UNITS = 40


class Marks(NamedTuple):
    operator: float
    random: float
    optimum: float


class Plain:
    def __init__(self, seed):
        self.world = world = system(seed)
        self.log = world.log(world.steps, seed)
        self.roles = world.roles
        self.marks = Marks(world.operator_value, world.random_value, world.optimum)
        self.states = pd.DataFrame(world.states, columns=world.names)

    def table(self, fitted, frame):
        """The probability of each action in each row. A value that the log lacks is left to the
        operator."""
        chosen = fitted.recommend(frame)["action"].to_numpy(object, na_value=None)
        table = 1.0 * (chosen[:, None] == np.array(self.world.actions, object))
        return np.where(table.any(axis=1, keepdims=True), table, self.world.operator)

    def value(self, fitted):
        if fitted.policy.recipe.lags:
            return self._value_with_lags(fitted)
        return self.world.value(self.table(fitted, self.states))

    def _value_with_lags(self, fitted):
        """A lag that was wrongly added gets the values that it had in the log, at random."""
        lags = fitted.policy.recipe.lags
        random = np.random.default_rng(0)
        tables = []
        for _ in range(10):
            drawn = {
                lag.name: random.choice(self.log[lag.column], len(self.states)) for lag in lags
            }
            tables.append(self.table(fitted, self.states.assign(**drawn)))
        return self.world.value(np.mean(tables, axis=0))


class Wide(Plain):
    """Eight more columns are drawn afresh in each row, and change nothing."""

    def __init__(self, seed):
        super().__init__(seed)
        self.random = np.random.default_rng([seed, 3])
        self.sizes = {f"extra{k}": self.random.integers(2, 5) for k in range(EXTRA_COLUMNS)}
        self.log = self._widened(self.log)
        self.roles = self.roles | {"state": [*self.world.names, *self.sizes]}

    def _widened(self, frame):
        drawn = {
            name: self.random.integers(size, size=len(frame)) for name, size in self.sizes.items()
        }
        return frame.assign(**drawn)

    def table(self, fitted, frame):
        tables = [Plain.table(self, fitted, self._widened(frame)) for _ in range(8)]
        return np.mean(tables, axis=0)


class OneStep(Plain):
    """Each row is a case of its own, in a state that is drawn uniformly."""

    def __init__(self, seed):
        super().__init__(seed)
        world = self.world
        random = np.random.default_rng([seed, 4])
        states = random.integers(len(world.states), size=world.steps)
        actions = _draw(world.operator[states], random)
        rewards = world.paid[states, actions] + world.noise * random.normal(size=world.steps)
        taken = {"action": np.array(world.actions)[actions], "reward": rewards.round(3)}
        self.log = self.states.iloc[states].reset_index(drop=True).assign(**taken)
        self.roles = {"action": "action", "reward": "reward", "state": world.names, "horizon": 1}
        self.marks = Marks(self._mean(world.operator), world.paid.mean(), world.paid.max(1).mean())

    def _mean(self, table):
        return float((table * self.world.paid).sum(axis=1).mean())

    def value(self, fitted):
        return self._mean(self.table(fitted, self.states))


class Fleet(Plain):
    """40 units of a system whose trials do not end share a budget. Where the operator wants more,
    it drops units at random. The `optimum` is only the best of three rankings by the true model."""

    def __init__(self, seed):
        while system(seed).trials:
            seed += 1_000_003
        super().__init__(seed)
        world = self.world
        self.periods = max(world.steps // UNITS, 50)
        random = np.random.default_rng([seed, 5])
        self.first = _draw(np.tile(world.start, (UNITS, 1)), random)
        wanted = (self.log["action"] != "none").mean() * UNITS
        self.budget = int(np.clip(wanted * random.choice([0.5, 1.3]), 2, UNITS // 2))
        self.log = self._logged(random)
        self.roles = self.roles | {"unit": "unit", "time": "period", "idle": "none"}
        self.roles["budget"] = self.budget

        everywhere = np.full(world.operator.shape, 1 / len(world.actions))
        operator, at_random = (self._value(table) for table in (world.operator, everywhere))
        self.marks = Marks(operator, at_random, max(operator, *map(self._ranked, (0, 0.5, 0.95))))

    def _run(self, table, priorities, runs, random):
        """The states and the actions, by period, run and unit."""
        states = np.tile(self.first, (runs, 1))
        for _ in range(self.periods):
            actions = _draw(table[states], random)
            urgency = (actions > 0) * (priorities[states] + 1e-9 * random.random(states.shape))
            actions *= np.argsort(np.argsort(-urgency)) < self.budget
            yield states, actions
            states = _draw(self.world.moves[states, actions], random)

    def _logged(self, random):
        world = self.world
        played = self._run(world.operator, np.ones(len(world.states)), 1, random)
        states, actions = (np.ravel(column) for column in zip(*played, strict=True))
        rewards = world.paid[states, actions] + world.noise * random.normal(size=len(states))
        periods, units = np.divmod(np.arange(len(states)), UNITS)
        frame = self.states.iloc[states].reset_index(drop=True).assign(period=periods, unit=units)
        return frame.assign(action=np.array(world.actions)[actions], reward=rewards.round(3))

    def _value(self, table, priorities=None):
        priorities = np.ones(len(table)) if priorities is None else priorities
        runs = max(2_000 // self.periods, 4)
        played = self._run(table, priorities, runs, np.random.default_rng(1))
        return float(np.mean([self.world.paid[states, actions] for states, actions in played]))

    def _ranked(self, discount):
        values = np.zeros(len(self.states))
        for _ in range(60):
            q = self.world.paid + discount * self.world.moves @ values
            values = q.max(axis=1)
        return self._value(np.eye(q.shape[1])[q.argmax(axis=1)], values - q[:, 0] + 1e-6)

    def value(self, fitted):
        alone = self.states.assign(unit=0, period=range(len(self.states)))
        priorities = fitted.recommend(alone)["_priority"].to_numpy(float, na_value=1e-6)
        return self._value(self.table(fitted, alone), np.maximum(priorities, 1e-6))


def _draw(probabilities, random):
    sums = probabilities.cumsum(axis=-1)
    return (sums < random.random((*sums.shape[:-1], 1)) * sums[..., -1:]).sum(axis=-1)


SHAPES = {"plain": Plain, "wide": Wide, "one-step": OneStep, "fleet": Fleet}
