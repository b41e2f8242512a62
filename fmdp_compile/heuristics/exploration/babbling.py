"""Babbling: take the action whose own objects are in the situation that has been tried least.

An action's *context* is the fluents and boolean facts over its own arguments. Tries are counted for
each pair of those, with their values, and an action is as rare as its rarest pair. Doing nothing
counts as an action without arguments.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fmdp_compile.core.model.atoms import Reading, code_of, readings
from fmdp_compile.core.model.factors import VALUE, all_assignments
from fmdp_compile.core.model.signature import Schema, Signature
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.trees import Tree
from fmdp_compile.core.simulation.legality import rules_of
from fmdp_compile.learning.exploration.timer import Timer
from fmdp_compile.planning.policies.base import Policy, WholePolicy
from fmdp_compile.planning.policies.baselines import RandomPolicy

__all__ = ["Babbler"]

_VALUES = 8
"""Codes are told apart modulo this."""
_MOST_CONTEXT = 24
_LISTED, _SAMPLED = 5_000, 64
"""Up to the first, all joint actions are weighed; past it, so many random legal ones."""


class _Tries:
    """The counts of one action schema."""

    def __init__(
        self,
        signature: Signature,
        schema: Schema,
        read: Reading | Callable[[np.ndarray], np.ndarray],
        states: Mapping[str, Reading],
    ) -> None:
        atoms = list(signature.atoms(schema))
        self._read = read
        self._default = code_of(signature, schema, schema.default)
        context = [Reading(np.zeros(len(atoms), int), np.zeros((len(atoms), 1), int))]
        for other in sorted(signature.schemas, key=lambda candidate: -len(candidate.types)):
            if other.kind == "state" or (other.kind == "fact" and other.range == "bool"):
                options = [
                    [k for k, kind in enumerate(schema.types) if kind == t] for t in other.types
                ]
                for places in itertools.product(*options):
                    if len(set(places)) == len(places):
                        arguments = [tuple(atom[k] for k in places) for atom in atoms]
                        context.append(_reading(signature, other, arguments, states))
        context = context[:_MOST_CONTEXT]
        width = max(reading.codes.shape[1] for reading in context)
        self._columns = np.array([reading.columns for reading in context])
        padded = (
            np.pad(reading.codes, ((0, 0), (0, width - reading.codes.shape[1])), "edge")
            for reading in context
        )
        self._codes = np.array(list(padded)) % _VALUES
        self._pairs = np.triu_indices(len(context), len(context) > 1)
        self._counts = np.zeros((_VALUES, len(self._pairs[0]) * _VALUES**2), np.int32)

    def taken(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each atom that a joint action takes off its default: the action, it, and its code."""
        codes = self._read(actions)
        owners, atoms = np.nonzero(codes != self._default)
        return owners, atoms, codes[owners, atoms] % _VALUES

    def _cells(self, states: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        """For each pair of the context and each of some atoms, in its own state or in the one."""
        held = states[np.arange(len(states)), self._columns[:, atoms]]
        held = np.minimum(held, self._codes.shape[2] - 1)
        values = self._codes[np.arange(len(self._codes))[:, None], atoms, held]
        first, second = self._pairs
        cells: np.ndarray = (
            np.arange(len(first))[:, None] * _VALUES + values[first]
        ) * _VALUES + values[second]
        return cells

    def count(self, states: np.ndarray, actions: np.ndarray) -> None:
        owners, atoms, codes = self.taken(actions)
        np.add.at(self._counts, (codes, self._cells(states[owners], atoms)), 1)

    def rarest(self, state: np.ndarray, atoms: np.ndarray, codes: np.ndarray) -> np.ndarray:
        fewest: np.ndarray = self._counts[codes, self._cells(state[None], atoms)].min(axis=0)
        return fewest


def _reading(
    signature: Signature,
    schema: Schema,
    atoms: list[tuple[str, ...]],
    states: Mapping[str, Reading],
) -> Reading:
    if schema.kind == "fact":
        given = signature.facts.get(schema.name, {})
        truths = np.array([given.get(atom, schema.default) for atom in atoms], int)
        return Reading(np.zeros(len(atoms), int), truths[:, None])
    numbers = {atom: k for k, atom in enumerate(signature.atoms(schema))}
    return Reading(*(array[[numbers[atom] for atom in atoms]] for array in states[schema.name]))


class Babbler(WholePolicy, Timer):
    """Both the policy and the timer of so many steps, after the `inputs` so far.

    It babbles, or with the probability `at_random` takes any legal action. Given a `plan`, it
    follows that, unless some action has had fewer tries than `novel`, or by the probability
    `straying`.
    """

    def __init__(
        self,
        spaces: Spaces,
        preconditions: tuple[Tree, ...],
        inputs: np.ndarray | None,
        length: int,
        random: np.random.Generator,
        *,
        at_random: float,
        plan: Policy | None = None,
        novel: int = 0,
        straying: float = 0.0,
    ) -> None:
        WholePolicy.__init__(self, spaces.states, spaces.actions)
        Timer.__init__(self, (length, length))
        signature = spaces.signature
        assert signature
        self._random = random
        self._plan = plan
        self._novel = novel
        self._at_random = at_random
        self._straying = straying
        self._rules = rules_of(self.states, self.actions, preconditions) if preconditions else None
        self._any = RandomPolicy(replace(spaces, preconditions=preconditions), random, self._rules)
        states = readings(signature, "state", self.states)
        actions = readings(signature, "action", self.actions)
        schemas = [
            schema
            for schema in signature.schemas
            if schema.name in actions and len(actions[schema.name].columns)
        ]
        self._tries = [
            _Tries(signature, schema, actions[schema.name], states) for schema in schemas
        ]
        self._tries.append(_Tries(signature, Schema("", (), "action"), self._is_idle, states))
        self._listed = all_assignments(self.actions) if spaces.action_count <= _LISTED else None
        self._taken = [] if self._listed is None else [e.taken(self._listed) for e in self._tries]
        for first in range(0, 0 if inputs is None else len(inputs), 2_000):
            assert inputs is not None
            self._count(inputs[first : first + 2_000])

    def _is_idle(self, actions: np.ndarray) -> np.ndarray:
        idle = np.ones((len(actions), 1), int)
        for tries in self._tries[:-1]:
            idle[tries.taken(actions)[0]] = 0
        return idle

    def _count(self, inputs: np.ndarray) -> None:
        for tries in self._tries:
            tries.count(*np.hsplit(inputs, [len(self.states)]))

    def ending(self, inputs: np.ndarray) -> int | None:
        end = super().ending(inputs)
        self._count(inputs[:end])
        return end

    def choose_many(self, states: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        return np.array([self._choice(state, steps_left) for state in states], VALUE)

    def _choice(self, state: np.ndarray, steps_left: int | None) -> np.ndarray:
        random = self._random
        if not self._plan and random.random() < self._at_random:
            at_random: np.ndarray = self._any.choose_many(state[None])[0]
            return at_random
        actions, taken = self._listed, self._taken
        if actions is None:
            actions = self._any.choose_many(np.tile(state, (_SAMPLED, 1)))
            taken = [tries.taken(actions) for tries in self._tries]
        legal: Any = np.ones(len(actions), bool)
        if self._rules and self._listed is not None:
            legal = self._rules.checks(np.hstack([np.tile(state, (len(actions), 1)), actions])).all(
                axis=1
            )
        if not legal.any():
            fallback: np.ndarray = self._any.choose_many(state[None])[0]
            return fallback
        return self._rarest_or_planned(state, actions, taken, legal, steps_left)

    def choose_among(
        self, state: np.ndarray, legal: np.ndarray, steps_left: int | None
    ) -> np.ndarray:
        """An action for one state, given the `legal` ones as rows of value indices."""
        if not self._plan and self._random.random() < self._at_random:
            return self._any.choose_among(state, legal, steps_left)
        taken = [tries.taken(legal) for tries in self._tries]
        return self._rarest_or_planned(state, legal, taken, np.ones(len(legal), bool), steps_left)

    def _rarest_or_planned(
        self,
        state: np.ndarray,
        actions: np.ndarray,
        taken: list[tuple[np.ndarray, np.ndarray, np.ndarray]],
        legal: np.ndarray,
        steps_left: int | None,
    ) -> np.ndarray:
        random = self._random
        rarities = np.zeros(len(actions))
        least = np.inf
        for tries, (owners, atoms, codes) in zip(self._tries, taken, strict=True):
            some = legal[owners]
            counts = tries.rarest(state, atoms[some], codes[some])
            rarities += np.bincount(
                owners[some], (1 + counts + random.random(len(counts))) ** -0.5, len(actions)
            )
            least = min(least, counts.min(initial=self._novel))
        if self._plan and least >= self._novel and random.random() >= self._straying:
            followed: np.ndarray = self._plan.choose_many(state[None], steps_left)[0]
            return followed
        rarest: np.ndarray = actions[np.where(legal, rarities, -1).argmax()]
        return rarest
