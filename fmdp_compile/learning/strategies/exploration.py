"""Keeps an episode from repeating what was novel only when it was planned.

A plan takes a bonus to last, so its policy would try one new action over and over. Here the counts
follow each step. Once the chosen action's has doubled, it is *worn*, and a rarer action is taken
instead. If there is none, a random walk starts, and after a few of those the episode may end early.
"""

from dataclasses import replace

import numpy as np

from fmdp_compile.learning.strategies.novelty import Novelty
from fmdp_compile.learning.strategies.schedule import Countdown, Schedule
from fmdp_compile.model.factors import VALUE
from fmdp_compile.model.trees import Tree
from fmdp_compile.policies.base import Policy, TablePolicy, WholePolicy
from fmdp_compile.policies.baselines import RandomPolicy
from fmdp_compile.simulation.legality import rules_of
from fmdp_compile.simulation.rows import distinct_rows

__all__ = ["steered"]

_WASTED = 8
"""Random walks after which an episode may end."""


def steered(
    policy: Policy,
    novelty: Novelty,
    preconditions: tuple[Tree, ...],
    lengths: tuple[int, int],
    novel: float,
    random: np.random.Generator,
) -> tuple[Policy, Schedule]:
    """`policy` with rarer actions in place of worn ones, and a schedule between two `lengths`.

    An action wears out only if its count was below `novel` when it was planned.
    """
    steering = _Steering(policy, novelty, preconditions, lengths, novel, random)
    if isinstance(policy, TablePolicy):  # which runs far faster, if it needs no steering
        states = novelty.states
        taken = np.vstack(
            [np.hstack([states, table[states @ policy.strides]]) for table in policy.tables]
        )
        if not any(map(steering.can_wear, distinct_rows(taken))):
            return policy, Countdown(lengths[1])
    return steering, steering


class _Steering(WholePolicy):
    """Both the policy and the schedule, as they share the counts."""

    def __init__(
        self,
        policy: Policy,
        novelty: Novelty,
        preconditions: tuple[Tree, ...],
        lengths: tuple[int, int],
        novel: float,
        random: np.random.Generator,
    ) -> None:
        super().__init__(policy.states, policy.actions)
        self._policy, self._novelty, self._novel = policy, novelty, novel
        self._rules = rules_of(self.states, self.actions, preconditions)
        spaces = replace(novelty.spaces, preconditions=preconditions)
        self._random = RandomPolicy(spaces, random, self._rules)
        self._counts, self._pairs = novelty.counts.copy(), set[bytes]()
        """The counts as they are now, and the pairs that this episode has tried."""
        self.expected, self._spare = lengths[1], lengths[1] - lengths[0]
        self._wasted = self._astray = 0
        """The random walks so far, and the steps left of this one."""

    def choose_many(self, states: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        inputs = np.concatenate(
            [states, self._policy.choose_many(states, steps_left)], axis=1, dtype=VALUE
        )
        for state, row in zip(states, inputs, strict=True):
            if not (wear := self._wear(row)) and not self._astray:
                continue
            others = self._rarer(row, wear)
            if len(others := others[self._rules.checks(others).all(axis=1)]):
                row[:] = others[0]
            else:
                row[len(state) :] = self._random.choose(state)
                self._stray()
        return inputs[:, len(self.states) :]

    def ending(self, inputs: np.ndarray) -> int | None:
        for step, row in enumerate(np.asarray(inputs, VALUE), 1):
            self._counts[self._novelty.places(row)] += 1
            if self._novelty.pairs:
                self._pairs.add(row.tobytes())
            self.expected -= 1
            if self.expected <= (self._spare if self._wasted >= _WASTED else 0):
                return step
        return None

    def can_wear(self, row: np.ndarray) -> bool:
        """Whether a state and an action were novel when the episode was planned."""
        novelty = self._novelty
        return _least(novelty.counts[novelty.places(row)]) < self._novel or self._is_new(row)

    def _stray(self) -> None:
        """Count a random step. The walks grow a step at a time, until the episode may end."""
        if self._astray:
            self._astray -= 1
        else:
            self._astray = self._wasted if self._wasted < _WASTED else 0
            self._wasted += 1

    def _is_new(self, row: np.ndarray) -> bool:
        return bool(pairs := self._novelty.pairs) and row.tobytes() not in pairs

    def _wear(self, row: np.ndarray) -> float:
        """The action's count, if it is worn here; or else 0."""
        places = self._novelty.places(row)
        planned = _least(self._novelty.counts[places])
        if planned < self._novel and (count := _least(self._counts[places])) >= 2 * planned + 2:
            return count
        return float(self._is_new(row) and row.tobytes() in self._pairs)

    def _rarer(self, row: np.ndarray, wear: float) -> np.ndarray:
        """The inputs with one action factor changed to a value half as common, the rarest first."""
        novelty = self._novelty
        counts = self._counts[:, novelty.cells(row)].min(axis=1)
        kept = np.flatnonzero(counts >= 0)[::-1]
        counts, (columns, values) = counts[kept], novelty.actions[kept].T
        others = np.tile(row, (len(kept), 1))
        others[np.arange(len(kept)), columns] = values
        if novelty.pairs:
            counts[
                [self._is_new(each) and each.tobytes() not in self._pairs for each in others]
            ] = 0
        order = np.argsort(counts, kind="stable")
        return others[order[counts[order] < min(self._novel, max(1, wear // 2))]]


def _least(counts: np.ndarray) -> float:
    """The rarest count, among the rows that apply."""
    return float(min(each for each in counts.min(axis=1).tolist() if each >= 0))
