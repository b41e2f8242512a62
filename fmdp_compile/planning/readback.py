"""A planner's answers, as a policy of the real problem."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from fmdp_compile.compiler.gadgets.gadget import Gadget
from fmdp_compile.core.errors import OracleError, listing
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.factors import VALUE, Factor, all_assignments, decode, strides_of
from fmdp_compile.core.model.plain import Model
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.trees import FALSE, restrict
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.planning.policies.base import Policy, TablePolicy
from fmdp_compile.planning.policies.listed import ListedPolicy

__all__ = ["describe", "reached_table", "real_action", "real_stages", "whole_table"]


def describe(factors: Sequence[Factor], values: np.ndarray) -> str:
    """A state or an action, for a message."""
    return listing(f"{name}={value}" for name, value in decode(factors, values).items())


def real_action(gadget: Gadget, state: np.ndarray, choice: np.ndarray) -> np.ndarray:
    """The real action in a planner's `choice` at a real `state`, if that is legal."""
    dbn = gadget.dbn
    values = [*gadget.embed(state).tolist(), *np.asarray(choice).tolist()]
    fixed = {factor.name: value for factor, value in zip(dbn.inputs, values, strict=True)}
    action = gadget.real_action(choice)
    if action is None or any(restrict(tree, fixed) == FALSE for tree in dbn.preconditions):
        _refuse(gadget, state, choice)
    return action


def _refuse(gadget: Gadget, state: np.ndarray, choice: np.ndarray) -> NoReturn:
    chosen = describe(gadget.dbn.actions, choice)
    place = describe(gadget.spaces.states, state)
    raise OracleError(f"the planner chose an illegal action ({chosen}) at {place}")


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


def real_stages(
    gadget: Gadget,
    horizon: int | None,
    states: np.ndarray,
    choices: np.ndarray,
    steps_left: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """A gadget's own policy, as the real states that it lists and their actions at each stage.

    Row k takes ``choices[k]`` in the gadget's ``states[k]``, perhaps only with so many small
    `steps_left`. A gadget with a clock has those in its state.
    """
    dbn = gadget.dbn
    rest = gadget.rest
    kept = (states[:, list(rest)] == list(rest.values())).all(axis=1)
    if gadget.clock is not None:
        clock = states[:, gadget.clock]
        kept &= clock > 0
        if horizon and steps_left is not None:
            kept &= clock == steps_left
        steps_left = clock
    stages = np.zeros(len(states), int)
    if horizon and steps_left is not None:
        kept &= (steps_left % dbn.period == 0) & (steps_left <= horizon * dbn.period)
        stages = steps_left // dbn.period - 1
    real = states[kept, : len(gadget.spaces.states)]
    choices = choices[kept]

    firsts, numbers = group_rows(choices)
    distinct = [gadget.real_action(choice) for choice in choices[firsts]]
    for first, action in zip(firsts.tolist(), distinct, strict=True):
        if action is None:
            _refuse(gadget, real[first], choices[first])
    actions = np.array(distinct, VALUE).reshape(-1, len(gadget.spaces.actions))[numbers]
    firsts, numbers = group_rows(real)
    # A state that cannot be met at some stage takes there what it takes at another.
    tables = np.tile(actions[firsts], (horizon or 1, 1, 1))
    tables[stages[kept], numbers] = actions
    return real[firsts], tables
