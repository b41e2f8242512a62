"""The reachable part of any DBN, as an explicit sparse MDP."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fmdp_compile.errors import InputError
from fmdp_compile.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.factors import VALUE, decode
from fmdp_compile.model.kernels import helper, kernel
from fmdp_compile.model.program import Program

if TYPE_CHECKING:
    from scipy.sparse import csr_array

__all__ = ["ExplicitMDP", "explore"]

_BATCH = 4096
_VALUES_A_CELL = 4
_ADVICE = "try --oracle approx"


@dataclass(frozen=True)
class ExplicitMDP:
    """State 0 is the initial one. State s has the choices ``first[s]`` up to ``first[s + 1]``.

    A choice has a row in `actions`, `rewards` and `transitions`.
    """

    states: np.ndarray
    first: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    transitions: "csr_array"

    @property
    def owners(self) -> np.ndarray:
        """The state of each choice."""
        return np.repeat(np.arange(len(self.states)), np.diff(self.first))

    def best(self, values: np.ndarray) -> np.ndarray:
        """For each state, the greatest of its choices' `values`."""
        return np.maximum.reduceat(values, self.first[:-1])


class _StateTable:
    """Numbers states in the order they are met."""

    def __init__(self, initial: np.ndarray) -> None:
        self.states, self.count = initial[None].copy(), 1
        self.slots = np.empty(0, np.int32)

    def expand(self, batch: "_Batch", program: Program, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Each choice's successors and their chances. Gives up past `most` states."""
        total = int(batch.supports.sum())
        self._reserve(min(total, most + 1 - self.count))
        listed = np.empty(total, np.int32), np.empty(total)
        known = (self.states, self.count, self.slots)
        self.count = _expand(batch.outcomes, program.numbers, program.sizes, *known, *listed)
        return listed

    def _reserve(self, more: int) -> None:
        if self.count + more > len(self.states) or not len(self.slots):
            room = (self.count + more) * 3 // 2
            grown = np.empty((room, self.states.shape[1]), VALUE)
            grown[: self.count] = self.states[: self.count]
            self.states, self.slots = grown, np.full(2 << room.bit_length(), -1, np.int32)
            _rehash(self.states, self.count, self.slots)


class _Batch(NamedTuple):
    """The legal choices of some states: how many each has, and each choice's inputs and effects."""

    counts: np.ndarray
    inputs: np.ndarray
    outcomes: np.ndarray
    supports: np.ndarray

    @property
    def cells(self) -> float:
        """What the choices will take, once their successors are listed."""
        actions = self.inputs.shape[1] - self.outcomes.shape[1]
        return self.supports.sum() + len(self.inputs) * (2 + actions // _VALUES_A_CELL)


def explore(dbn: DBN, limits: Limits = DEFAULT_LIMITS) -> ExplicitMDP:
    """Enumerate what the initial state can reach.

    Each batch is sized up before it is expanded, and so, from a sample, are all the states that
    are waiting. A hopeless problem is thus refused long before its limit is used up.
    """
    program, table, factors = Program(dbn), _StateTable(dbn.initial_state), len(dbn.states)
    most_states = min(limits.states, _VALUES_A_CELL * limits.cells // factors)
    too_many = f"{dbn.name} reaches at least {{}} states"
    too_large = f"enumerating {dbn.name} would take about {{}} cells"
    done, cells, next_forecast = 0, 0.0, _BATCH
    parts: list[tuple[np.ndarray, ...]] = []
    while done < table.count:
        waiting = table.states[done : table.count]
        if len(waiting) >= next_forecast:
            next_forecast = len(waiting) * 5 // 4
            sample = _batch(dbn, program, np.random.default_rng(0).choice(waiting, _BATCH), limits)
            forecast = cells + sample.cells * len(waiting) / len(sample.counts)
            limits.check("cells", forecast, too_large, _ADVICE)
        batch = _batch(dbn, program, waiting, limits)
        cells, done = cells + batch.cells, done + len(batch.counts)
        # The successors of one choice are distinct, so they alone may be too many.
        limits.check("states", batch.supports.max(), too_many, _ADVICE)
        limits.check("cells", cells, too_large, _ADVICE)
        targets, chances = table.expand(batch, program, most_states)
        limits.check("states", table.count, too_many, _ADVICE)
        limits.check("cells", table.count * factors / _VALUES_A_CELL, too_large, _ADVICE)
        actions, rewards = batch.inputs[:, factors:].copy(), program.rewards(batch.inputs)
        supports = batch.supports.astype(np.int32)
        parts.append((batch.counts, actions, rewards.mean(axis=1), supports, targets, chances))
    return _assemble(table.states[: table.count], *map(np.concatenate, zip(*parts, strict=True)))


def _assemble(
    states: np.ndarray,
    counts: np.ndarray,
    actions: np.ndarray,
    rewards: np.ndarray,
    supports: np.ndarray,
    targets: np.ndarray,
    chances: np.ndarray,
) -> ExplicitMDP:
    from scipy.sparse import csr_array  # late, so that a refusal does not wait for it

    starts = np.concatenate([[0], np.cumsum(supports)])
    starts = starts.astype(np.int32) if len(targets) < 2**31 else starts
    matrix = csr_array((chances, targets, starts), shape=(len(rewards), len(states)))
    return ExplicitMDP(states, np.concatenate([[0], np.cumsum(counts)]), actions, rewards, matrix)


def _batch(dbn: DBN, program: Program, states: np.ndarray, limits: Limits) -> _Batch:
    """The choices of one or more of the leading `states`."""
    room, crowded = _BATCH, f"a state of {dbn.name} has at least {{}} joint actions"
    while not len((found := program.choices(states[:_BATCH], room + 1))[1]):
        limits.check("actions", room + 1, crowded, "use an nfa- algorithm")
        what = f"the choices of {dbn.name} need over {{}} cells"
        limits.check("cells", room * len(dbn.inputs), what)
        room = min(4 * room, limits.actions)
    inputs, counts = found
    limits.check("actions", counts.max(), crowded)
    if not counts.all():
        state = decode(dbn.states, states[counts.argmin()])
        raise InputError(f"{dbn.name}: no action is legal in the reachable state {state}")
    outcomes = program.outcomes(inputs)
    return _Batch(counts, inputs, outcomes, _supports(outcomes, program.numbers, program.sizes))


@helper
def _slot(states: np.ndarray, slots: np.ndarray, state: np.ndarray) -> int:
    """The slot that holds `state`, or else the free one where it belongs."""
    code = 0
    for value in state:
        code = ((code ^ (code >> 29)) + value + 1) * 0x2545F4914F6CDD1D
    slot = (code >> 24) & (len(slots) - 1)
    while slots[slot] >= 0:
        i = 0
        while i < len(state) and states[slots[slot], i] == state[i]:
            i += 1
        if i == len(state):
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _rehash(states: np.ndarray, count: int, slots: np.ndarray) -> None:
    for s in range(count):
        slots[_slot(states, slots, states[s])] = s


@kernel
def _supports(outcomes: np.ndarray, numbers: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    supports = np.ones(len(outcomes))
    for c in range(len(outcomes)):
        for i in range(outcomes.shape[1]):
            if outcomes[c, i] < 0:
                possible = 0
                for value in range(sizes[i]):
                    possible += numbers[-1 - outcomes[c, i] + value] > 0
                supports[c] = min(supports[c] * possible, 1e300)
    return supports


@kernel
def _expand(
    outcomes: np.ndarray,
    numbers: np.ndarray,
    sizes: np.ndarray,
    states: np.ndarray,
    count: int,
    slots: np.ndarray,
    targets: np.ndarray,
    chances: np.ndarray,
) -> int:
    """List each choice's successors. Returns the new count of states, early if they fill up."""
    factors = outcomes.shape[1]
    state, random, product = (
        np.empty(factors, VALUE),
        np.empty(factors, np.int64),
        np.ones(factors + 1),
    )
    written = 0
    for c in range(len(outcomes)):
        draws = 0
        for i in range(factors):
            state[i] = max(outcomes[c, i], -1)
            if outcomes[c, i] < 0:
                random[draws] = i
                draws += 1
        depth = 0
        while depth >= 0:
            if depth == draws:
                slot = _slot(states, slots, state)
                if slots[slot] < 0:
                    if count == len(states):
                        return count
                    for i in range(factors):
                        states[count, i] = state[i]
                    slots[slot] = count
                    count += 1
                targets[written], chances[written] = slots[slot], product[depth]
                written += 1
                depth -= 1
                continue
            i = random[depth]
            state[i] += 1
            if state[i] == sizes[i]:
                state[i] = -1
                depth -= 1
            elif numbers[-1 - outcomes[c, i] + state[i]] > 0:
                product[depth + 1] = product[depth] * numbers[-1 - outcomes[c, i] + state[i]]
                depth += 1
    return count
