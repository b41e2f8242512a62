"""A count-based override, which keeps an episode from repeating what was novel only at its start.

A plan takes a bonus to last, so its policy would try one new action over and over. Here the counts
follow each step. Once the chosen action's count has doubled, a rarer action is taken instead. If
there is none, a random walk starts, and after a few of those the episode may end early.
"""

from dataclasses import replace

import numpy as np

from fmdp_compile.core.model.factors import VALUE
from fmdp_compile.core.model.trees import Tree
from fmdp_compile.core.simulation.legality import rules_of
from fmdp_compile.core.simulation.rows import distinct_rows
from fmdp_compile.heuristics.exploration.novelty import Novelty
from fmdp_compile.learning.exploration.timer import Timer
from fmdp_compile.planning.policies.base import Policy, TablePolicy, WholePolicy
from fmdp_compile.planning.policies.baselines import RandomPolicy

__all__ = ["with_override"]

_MOST_WALKS = 8
"""Random walks after which an episode may end."""


def with_override(
    policy: Policy,
    novelty: Novelty,
    preconditions: tuple[Tree, ...],
    lengths: tuple[int, int],
    novel: float,
    random: np.random.Generator,
) -> tuple[Policy, Timer]:
    """`policy` with rarer actions in place of repeated ones, for a time between two `lengths`.

    An action is overridden only if its count was below `novel` when it was planned.
    """
    override = _Override(policy, novelty, preconditions, lengths, novel, random)
    if isinstance(policy, TablePolicy):  # which runs far faster, if it needs no override
        states = novelty.states
        taken = np.vstack(
            [np.hstack([states, table[states @ policy.strides]]) for table in policy.tables]
        )
        if not any(map(override.was_novel, distinct_rows(taken))):
            return policy, Timer((lengths[1], lengths[1]))
    return override, override


class _Override(WholePolicy, Timer):
    """Both the policy and the timer, as they share the counts."""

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
        self._policy = policy
        self._novelty = novelty
        self._novel = novel
        self._rules = rules_of(self.states, self.actions, preconditions)
        spaces = replace(novelty.spaces, preconditions=preconditions)
        self._random = RandomPolicy(spaces, random, self._rules)
        self._counts = novelty.counts.copy()
        self._pairs = set[bytes]()
        """The counts as they are now, and the pairs that this episode has tried."""
        self._left = lengths[1]
        self._spare = lengths[1] - lengths[0]
        self._walks = self._walk_left = 0
        """The random walks so far, and the steps left of this one."""

    @property
    def expected(self) -> int:
        return self._left

    def choose_many(self, states: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        inputs = np.concatenate(
            [states, self._policy.choose_many(states, steps_left)], axis=1, dtype=VALUE
        )
        for state, row in zip(states, inputs, strict=True):
            doubled = self._doubled_count(row)
            if not doubled and not self._walk_left:
                continue
            others = self._rarer(row, doubled)
            others = others[self._rules.checks(others).all(axis=1)]
            if len(others):
                row[:] = others[0]
            else:
                row[len(state) :] = self._random.choose(state)
                self._count_random_step()
        return inputs[:, len(self.states) :]

    def ending(self, inputs: np.ndarray) -> int | None:
        for step, row in enumerate(np.asarray(inputs, VALUE), 1):
            self._counts[self._novelty.places(row)] += 1
            if self._novelty.pairs:
                self._pairs.add(row.tobytes())
            self._left -= 1
            if self._left <= (self._spare if self._walks >= _MOST_WALKS else 0):
                return step
        return None

    def was_novel(self, row: np.ndarray) -> bool:
        """Whether a state and an action were novel when the episode was planned."""
        novelty = self._novelty
        return novelty.counts[novelty.places(row)].min() < self._novel or self._is_new(row)

    def _count_random_step(self) -> None:
        """Count a random step. The walks grow a step at a time, until the episode may end."""
        if self._walk_left:
            self._walk_left -= 1
        else:
            self._walk_left = self._walks if self._walks < _MOST_WALKS else 0
            self._walks += 1

    def _is_new(self, row: np.ndarray) -> bool:
        pairs = self._novelty.pairs
        return bool(pairs) and row.tobytes() not in pairs

    def _doubled_count(self, row: np.ndarray) -> float:
        """The action's count, if it was novel here and has since doubled; or else 0."""
        places = self._novelty.places(row)
        planned = self._novelty.counts[places].min()
        if planned < self._novel:
            count = self._counts[places].min()
            if count >= 2 * planned + 2:
                return float(count)
        return float(self._is_new(row) and row.tobytes() in self._pairs)

    def _rarer(self, row: np.ndarray, doubled: float) -> np.ndarray:
        """The inputs with one action factor changed to a value half as common, the rarest first."""
        novelty = self._novelty
        counts = self._counts[:, novelty.cells(row)].min(axis=1)
        # Among equally rare actions, the last comes first.
        counts = counts[::-1]
        columns, values = novelty.actions[::-1].T
        others = np.tile(row, (len(counts), 1))
        others[np.arange(len(counts)), columns] = values
        if novelty.pairs:
            counts[
                [self._is_new(other) and other.tobytes() not in self._pairs for other in others]
            ] = 0
        order = np.argsort(counts, kind="stable")
        rarer: np.ndarray = others[order[counts[order] < min(self._novel, max(1, doubled // 2))]]
        return rarer
