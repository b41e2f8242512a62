"""A DBN with a signature, as a `Population`. Its own trees say what each action does."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import VALUE
from fmdp_compile.core.simulation.kernels import inline_helper, kernel
from fmdp_compile.core.simulation.program import Program
from fmdp_compile.core.simulation.walking import TARGET, Network, amount, outcome
from fmdp_compile.planning.objects.ownership import Ownership
from fmdp_compile.planning.objects.population import Forecast, Population, value_sets

__all__ = ["GroundPopulation"]

_COVERS = 20
"""How often each local state should come up."""


class _Lists(NamedTuple):
    """List k is ``items[first[k]:first[k + 1]]``."""

    first: np.ndarray
    items: np.ndarray


def _lists(lists: Sequence[Collection[int]]) -> _Lists:
    items = np.array([item for items in lists for item in items], np.int64)
    return _Lists(np.cumsum([0, *map(len, lists)]), items)


class _Objects(NamedTuple):
    """The fields of `Ownership`, for kernels. The `checks` are by action factor."""

    factors: _Lists
    draws: _Lists
    owned: _Lists
    borrowed: _Lists
    checks: _Lists
    parts: _Lists
    settings: np.ndarray
    alone: np.ndarray
    idle: np.ndarray
    costs: np.ndarray
    room: np.ndarray
    strides: np.ndarray


class GroundPopulation(Population):
    """Raises `OracleError`, with the reason, if the problem does not fall into objects."""

    def __init__(self, dbn: DBN, *, coarse: bool = False) -> None:
        self.dbn = dbn
        self.ownership = Ownership(dbn, coarse=coarse)
        self.program = Program(dbn)
        ownership = self.ownership
        self._owners = ownership.owners
        self._strides = np.ones(len(dbn.states), np.int64)
        self._sizes = np.array([factor.size for factor in dbn.states])
        for columns in ownership.factors:
            self._strides[columns] = np.cumprod([1, *self._sizes[columns[:-1]]])
        counts = np.array([math.prod(self._sizes[factor]) for factor in ownership.factors])
        examples = np.unique(ownership.classes, return_index=True)[1]
        self.classes = np.repeat(np.arange(len(examples)), counts[examples])
        self._firsts = np.searchsorted(self.classes, ownership.classes)
        self._counts = counts
        self._gather = sparse.csr_array((self._strides, (self._owners, range(len(dbn.states)))))
        self._set_basis(examples)
        link = ownership.link
        self.links = [link, *([link.T.tocsr()] if (link != link.T).nnz else [])] if link.nnz else []
        self._objects = _Objects(
            _lists(ownership.factors),
            _lists(ownership.draws),
            _lists(ownership.owned),
            _lists(ownership.borrowed),
            _lists(ownership.checks),
            _lists(ownership.parts),
            ownership.settings,
            ownership.alone,
            ownership.idle,
            ownership.costs,
            ownership.room,
            self._strides,
        )

    def _set_basis(self, examples: np.ndarray) -> None:
        """Objects of all classes share the indicators of one fluent."""
        ownership = self.ownership
        columns: dict[tuple[str, str], np.ndarray] = {}
        for example in examples:
            local = np.arange(self._counts[example])
            for k in ownership.factors[example]:
                factor = self.dbn.states[k]
                values = local // self._strides[k] % self._sizes[k]
                for among in value_sets(factor):
                    key = ownership.schemas[k], factor.values[among[0]]
                    column = columns.setdefault(key, np.zeros(len(self.classes)))
                    column[self._firsts[example] + local] = np.isin(values, among)
        self.basis = np.column_stack([np.ones(len(self.classes)), *columns.values()])
        self.traits = [0, *(k + 1 for k, (name, _) in enumerate(columns) if name in ownership.seen)]

    def local(self, states: np.ndarray) -> np.ndarray:
        """The objects' local states, from rows of value indices."""
        local: np.ndarray = (self._gather @ states.T).T + self._firsts
        return local

    def _whole(self, states: np.ndarray) -> np.ndarray:
        values = (states - self._firsts)[:, self._owners] // self._strides % self._sizes
        return np.ascontiguousarray(values, VALUE)

    def forecast(self, states: np.ndarray) -> Forecast:
        """An object signals its traits, and the probability of each next if it is left alone."""
        shape = (len(states), *self._objects.alone.shape)
        width = self._counts.max()
        rewards = np.zeros(shape)
        probabilities = np.zeros((*shape, width))
        _look(self.program.net, self._objects, self._whole(states), rewards, probabilities)
        following = self._firsts[:, None] + np.minimum(np.arange(width), self._counts[:, None] - 1)
        columns = np.broadcast_to(following[:, None].astype(np.int32), probabilities.shape).ravel()
        first = np.arange(0, probabilities.size + 1, width, dtype=np.int32)
        moves = sparse.csr_array(
            (probabilities.ravel(), columns, first), (rewards.size, len(self.basis))
        )
        rows = np.arange(rewards.size).reshape(shape)
        expected = (moves @ self.basis[:, self.traits[1:]])[rows[..., 0]]
        signals = np.concatenate([self.traits_of(states), expected], axis=2)
        return Forecast(rows, rewards.ravel(), moves, signals, self.context(signals))

    def select(self, states: np.ndarray, gains: np.ndarray) -> np.ndarray:
        return self.selected(states, gains)[0]

    def selected(self, states: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objects' actions; and the same as the action factors' value indices."""
        first, parts = self._objects.parts
        totals = np.add.reduceat(gains.reshape(len(gains), -1)[:, parts], first[:-1], axis=1)
        local = np.zeros(states.shape, np.int64)
        whole = np.tile(self._objects.idle, (len(gains), 1))
        order = np.ascontiguousarray(np.argsort(-totals, axis=1, kind="stable"))
        wanted = (totals > 0).sum(axis=1)
        _select(self.program.net, self._objects, self._whole(states), order, wanted, local, whole)
        return local, whole

    def covering(self, states: np.ndarray, random: np.random.Generator) -> Iterator[np.ndarray]:
        members = np.bincount(self.ownership.classes)
        runs = math.ceil(_COVERS * (np.bincount(self.classes) / members).max())
        for first in range(0, runs, len(states)):
            yield self.redrawn(states[: runs - first], random)


@inline_helper
def _holds(net: Network, objects: _Objects, factor: int, row: np.ndarray) -> bool:
    """Whether the preconditions on an action factor hold."""
    for k in range(objects.checks.first[factor], objects.checks.first[factor + 1]):
        if amount(net, net.checks[objects.checks.items[k]], row) == 0:
            return False
    return True


@inline_helper
def _paid(net: Network, terms: _Lists, i: int, row: np.ndarray) -> float:
    total = 0.0
    for k in range(terms.first[i], terms.first[i + 1]):
        total += amount(net, net.rewards[terms.items[k]], row)
    return total / len(net.rewards)


@inline_helper
def _expand(
    net: Network,
    objects: _Objects,
    i: int,
    row: np.ndarray,
    stack: np.ndarray,
    probabilities: np.ndarray,
) -> tuple[float, float]:
    """Go through the outcomes of an object's draws, depth first, and add up the `probabilities` of
    its next states. Returns the mean of its own reward terms, and of those that it borrows.

    For each depth, `stack` has the next value to try and the probability so far.
    """
    start = objects.draws.first[i]
    count = objects.draws.first[i + 1] - start
    depth = 0
    owned = 0.0
    borrowed = 0.0
    stack[0, 0], stack[0, 1] = 0, 1
    while depth >= 0:
        if depth == count:
            local = 0
            for k in range(objects.factors.first[i], objects.factors.first[i + 1]):
                factor = objects.factors.items[k]
                local += row[net.inputs + factor] * objects.strides[factor]
            probabilities[local] += stack[depth, 1]
            owned += stack[depth, 1] * _paid(net, objects.owned, i, row)
            borrowed += stack[depth, 1] * _paid(net, objects.borrowed, i, row)
            depth -= 1
            continue
        draw = objects.draws.items[start + depth]
        drawn = outcome(net, draw, row)
        column = net.draws[draw, TARGET]
        value = max(int(stack[depth, 0]), drawn)
        probability = 0.0
        while value < net.sizes[column] and (drawn < 0 or value == drawn):
            probability = net.numbers[value - 1 - drawn] if drawn < 0 else 1.0
            if probability > 0:
                break
            value += 1
        if probability > 0:
            row[column] = value
            stack[depth, 0] = value + 1
            stack[depth + 1, 0], stack[depth + 1, 1] = 0, stack[depth, 1] * probability
        depth += 1 if probability > 0 else -1
    return owned, borrowed


@kernel
def _look(
    net: Network,
    objects: _Objects,
    states: np.ndarray,
    rewards: np.ndarray,
    probabilities: np.ndarray,
) -> None:
    row = np.zeros(len(net.sizes), VALUE)
    stack = np.zeros((len(net.draws) + 1, 2))
    for k in range(len(objects.idle)):
        row[net.states + k] = objects.idle[k]
    for run in range(len(states)):
        for k in range(net.states):
            row[k] = states[run, k]
        for i in range(rewards.shape[1]):
            rewards[run, i, 0], usual = _expand(
                net, objects, i, row, stack, probabilities[run, i, 0]
            )
            for a in range(1, rewards.shape[2]):
                rewards[run, i, a] = -np.inf
                if objects.alone[i, a] < 0:
                    continue
                factor = objects.settings[objects.alone[i, a], 0]
                row[net.states + factor] = objects.settings[objects.alone[i, a], 1]
                if _holds(net, objects, factor, row):
                    owned, borrowed = _expand(net, objects, i, row, stack, probabilities[run, i, a])
                    rewards[run, i, a] = owned + borrowed - usual
                row[net.states + factor] = objects.idle[factor]


@kernel
def _select(
    net: Network,
    objects: _Objects,
    states: np.ndarray,
    order: np.ndarray,
    wanted: np.ndarray,
    own: np.ndarray,
    whole: np.ndarray,
) -> None:
    row = np.zeros(net.inputs, VALUE)
    width = objects.alone.shape[1]
    parts = objects.parts
    for run in range(len(states)):
        for k in range(net.inputs):
            row[k] = states[run, k] if k < net.states else objects.idle[k - net.states]
        room = objects.room.copy()
        for place in range(wanted[run]):
            setting = order[run, place]
            factor, value = objects.settings[setting, 0], objects.settings[setting, 1]
            free = whole[run, factor] == objects.idle[factor]
            for k in range(parts.first[setting], parts.first[setting + 1]):
                free &= own[run, parts.items[k] // width] == 0
            for k in range(len(room)):
                free &= objects.costs[setting, k] <= room[k]
            if not free:
                continue
            row[net.states + factor] = value
            if _holds(net, objects, factor, row):
                whole[run, factor] = value
                for k in range(len(room)):
                    room[k] -= objects.costs[setting, k]
                for k in range(parts.first[setting], parts.first[setting + 1]):
                    own[run, parts.items[k] // width] = parts.items[k] % width
            row[net.states + factor] = whole[run, factor]
