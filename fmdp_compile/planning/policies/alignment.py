"""A policy in the terms of a problem whose factors have the same names, in any order."""

import logging
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.baselines import NoopPolicy
from fmdp_compile.planning.policies.listed import ListedPolicy

__all__ = ["align"]

log = logging.getLogger(__name__)


def align(
    policy: Policy, spaces: Spaces, owner: str, source: str, otherwise: Policy | None = None
) -> Policy:
    """`policy`, on the factors of `owner`. `source` names it in messages. In a state for which
    it has no action, `otherwise` acts if given, with a warning."""
    same = (policy.states, policy.actions) == (spaces.states, spaces.actions)
    partial = isinstance(policy, ListedPolicy) and (otherwise or policy.nearest)
    if same and not partial:
        return policy
    return _Aligned(policy, spaces, owner, source, otherwise)


def _translation(given: Factor, wanted: Factor) -> np.ndarray:
    """For each value of `given`, its index in `wanted`, or −1."""

    def index(k: int) -> int:
        for value in (given.values[k], given.typical(k)):
            with suppress(InputError):
                return wanted.index(value)
        return -1

    return np.array(list(map(index, range(given.size))), VALUE)


class _Aligned(Policy):
    def __init__(
        self, policy: Policy, spaces: Spaces, owner: str, source: str, otherwise: Policy | None
    ) -> None:
        super().__init__(spaces.states, spaces.actions)
        self._otherwise = otherwise
        self._policy = policy
        self._source = source
        self.horizon = policy.horizon
        self.consults_planner = policy.consults_planner
        self._reads = self._match(spaces.states, policy.states, "the policy reads", owner)
        self._sets = self._match(policy.actions, spaces.actions, "the problem needs", "the policy")
        self._idle = (
            NoopPolicy(spaces) if isinstance(policy, ListedPolicy) and policy.nearest else None
        )
        read = {column for column, _, _ in self._reads}
        unread = [factor.name for k, factor in enumerate(spaces.states) if k not in read]
        if not set(unread) <= set(policy.recipe.ignored) and not otherwise:
            unknown = [
                label if len(spaces.actions) == 1 else f"{factor.name} = {label}"
                for factor, (_, _, taken) in zip(spaces.actions, self._sets, strict=True)
                for k, label in enumerate(factor.values)
                if k not in taken
            ]
            log.warning(
                "%s may have been made for another problem: %d of the %d state factors of %s are "
                "unknown to it (%s)%s",
                *(source, len(unread), len(spaces.states), owner, listing(unread)),
                f", and {len(unknown)} actions ({listing(unknown)})" if unknown else "",
            )

    def _match(
        self, given: Sequence[Factor], wanted: Sequence[Factor], who: str, owner: str
    ) -> list[tuple[int, Factor, np.ndarray]]:
        """For each wanted factor, its column among those given, that factor, and a translation."""
        # A log calls the action factor x ``action_x``.
        columns = {f.name.removeprefix("action_"): k for k, f in enumerate(given)}
        columns |= {factor.name: k for k, factor in enumerate(given)}
        places = [
            columns.get(f.name, columns.get(f.name.removeprefix("action_"), -1)) for f in wanted
        ]
        missing = [f.name for f, k in zip(wanted, places, strict=True) if k < 0]
        if missing:
            raise InputError(
                f"{self._source}: {who} {listing(missing)}, but {owner} has "
                f"{listing(factor.name for factor in given)}"
            )
        return [
            (k, given[k], _translation(given[k], f)) for k, f in zip(places, wanted, strict=True)
        ]

    def _translate(
        self, rows: np.ndarray, matches: list[tuple[int, Factor, np.ndarray]], who: str
    ) -> np.ndarray:
        columns = []
        for column, factor, translation in matches:
            columns.append(translation[rows[..., column]])
            if columns[-1].min() < 0:
                label = factor.values[rows[..., column].flat[columns[-1].argmin()]]
                raise InputError(f"{self._source}: {who} does not know {factor.name} = {label}")
        return np.stack(columns, axis=-1)

    def choose(self, state: np.ndarray) -> np.ndarray:
        action: np.ndarray = self.choose_many(state[None])[0]
        return action

    def choose_many(self, states: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        actions: np.ndarray = self.choose_staged(states, [steps_left])[0]
        return actions

    def choose_staged(self, states: np.ndarray, times: Sequence[int | None]) -> np.ndarray:
        if self._otherwise is None and self._idle is None:
            return self._own_actions(states, times)
        translated = np.column_stack(
            [translation[states[:, k]] for k, _, translation in self._reads]
        )
        known = (translated >= 0).all(axis=1)
        if isinstance(self._policy, ListedPolicy):
            known &= self._policy.rows(translated) >= 0
        if self._otherwise is None:  # the action of a near state need not be legal in this one
            assert self._idle
            actions = self._own_actions(states, times)
            if not known.all():
                for stage in actions:
                    stage[~known] = self._idle.unless_legal(states[~known], stage[~known])
            return actions
        actions = self._otherwise.choose_staged(states, times)
        if not known.all():
            log.warning(
                "%s has no action for some states; the log's usual one is taken there", self._source
            )
        if known.any():
            actions[:, known] = self._own_actions(states[known], times)
        return actions

    def _own_actions(self, states: np.ndarray, times: Sequence[int | None]) -> np.ndarray:
        translated = self._translate(states, self._reads, "the policy")
        owner = "the log" if self._otherwise else "the problem"
        return self._translate(self._policy.choose_staged(translated, times), self._sets, owner)
