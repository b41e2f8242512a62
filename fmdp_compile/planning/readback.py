"""A planner's answers, as a policy of the real problem."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fmdp_compile.compiler.gadgets.gadget import Gadget
from fmdp_compile.core.errors import OracleError, listing
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.factors import Factor, all_assignments, decode, strides_of
from fmdp_compile.core.model.plain import Model
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.trees import FALSE, restrict
from fmdp_compile.planning.policies.base import Policy, TablePolicy
from fmdp_compile.planning.policies.listed import ListedPolicy

__all__ = ["describe", "reached_table", "real_action", "whole_table"]


def describe(factors: Sequence[Factor], values: np.ndarray) -> str:
    """A state or an action, for a message."""
    return listing(f"{name}={value}" for name, value in decode(factors, values).items())


def real_action(
    gadget: Gadget, spaces: Spaces, state: np.ndarray, choice: np.ndarray
) -> np.ndarray:
    """The real action in a planner's `choice` at a real `state`, if that is legal."""
    dbn = gadget.dbn
    values = [*gadget.embed(state).tolist(), *np.asarray(choice).tolist()]
    fixed = {factor.name: value for factor, value in zip(dbn.inputs, values, strict=True)}
    action = gadget.real_action(choice)
    if action is None or any(restrict(tree, fixed) == FALSE for tree in dbn.preconditions):
        chosen = describe(dbn.actions, choice)
        raise OracleError(
            f"the planner chose an illegal action ({chosen}) at {describe(spaces.states, state)}"
        )
    return action


def whole_table(
    spaces: Spaces, action_at: Callable[[np.ndarray], np.ndarray | None], limits: Limits
) -> TablePolicy:
    """The policy with ``action_at(state)`` for every real state. None is refused."""
    limits.check("states", spaces.state_count, "the policy would list {} states")
    states = all_assignments(spaces.states)
    actions = [action_at(state) for state in states]
    missing = [state for state, action in zip(states, actions, strict=True) if action is None]
    if missing:
        raise OracleError(
            f"the planner returned a partial policy: {len(missing)} of {len(states)} states "
            f"have no action, such as {describe(spaces.states, missing[0])}"
        )
    return TablePolicy(spaces.states, spaces.actions, np.array(actions))


def reached_table(
    model: Model, states: np.ndarray, tables: np.ndarray, limits: Limits, *, known: bool
) -> Policy:
    """The policy with ``tables[stage][k]`` at ``states[k]``: all that the model can reach.

    Unless the model is `known`, it may be wrong about that, so other states get a legal action.
    """
    from fmdp_compile.planning.policies.baselines import NoopPolicy

    spaces = model.spaces
    if known and len(states) < spaces.state_count:
        return ListedPolicy(spaces.states, spaces.actions, states, tables)
    limits.check("states", spaces.state_count, "the policy would list {} states")
    idle = NoopPolicy(replace(spaces, preconditions=model.preconditions))
    whole = np.tile(idle.choose_many(all_assignments(spaces.states)), (len(tables), 1, 1))
    whole[:, states @ strides_of(spaces.states)] = tables
    return TablePolicy(spaces.states, spaces.actions, whole)
