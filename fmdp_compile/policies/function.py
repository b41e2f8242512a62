"""A policy that is a plain function."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fmdp_compile.errors import InputError
from fmdp_compile.model.factors import Factor, decode, encode
from fmdp_compile.model.functions import bind
from fmdp_compile.policies.base import Policy

__all__ = ["FunctionPolicy"]


class FunctionPolicy(Policy):
    """`function` takes the state as a mapping, or has parameters named after state factors. It
    returns the action: a mapping, a value for each factor, or the one factor's value."""

    consults_planner = False

    def __init__(
        self, states: Sequence[Factor], actions: Sequence[Factor], function: Callable[..., Any]
    ) -> None:
        super().__init__(states, actions)
        named = [(factor.name, factor) for factor in states]
        self._bound = bind(function, "the policy", named, [range(len(states))])

    def choose(self, state: np.ndarray) -> np.ndarray:
        try:
            action = self._bound.call(self._bound.values(state[list(self._bound.columns)].tolist()))
            if isinstance(action, dict):  # a log calls the action factor x ``action_x``
                action = {f"action_{name}": value for name, value in action.items()} | action
            return encode(self.actions, action)
        except Exception as error:  # the user's code
            cause = error if isinstance(error, InputError) else f"it raised {error!r}"
            raise InputError(f"the policy, at {decode(self.states, state)}: {cause}") from error
