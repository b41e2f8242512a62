"""Which action of a fleet costs nothing of its budget."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.factors import decode, encode
from fmdp_compile.core.model.fleet import Coupling
from fmdp_compile.core.model.steps import History, concatenate
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.fitting.fleet.budgets import pools_of
from fmdp_compile.logs.recoding import commonest_action, named_idle

__all__ = ["choose_idle", "describe_idle"]

_CLEAR_MAJORITY = 2 / 3


def choose_idle(history: History, coupling: Coupling, given: Any) -> np.ndarray:
    """The idle action's value indices: the one `given`, or under which the log obeys the budget.

    If several do, or none, its name and how often it is taken must leave no doubt. With no budget
    it is only the baseline of the priorities, and changes no choice.
    """
    actions = history.spaces.actions
    if given is not None:
        if not isinstance(given, Mapping):
            given = {actions[0].name: given}
        try:
            return encode(actions, given)
        except InputError as error:
            raise InputError(f"--idle: {error}") from None
    named = named_idle(actions)
    if not coupling.has_budget:
        return commonest_action(history) if named is None else named
    steps = concatenate(list(history.batches()))
    taken = np.ascontiguousarray(steps.inputs[:, len(history.spaces.states) :])
    firsts, numbers = group_rows(taken)
    heads, pools = pools_of(steps)
    budgets = steps.context["budget"][heads] if coupling.column else coupling.budget or 0
    (obeyed,) = np.nonzero(
        [(np.bincount(pools, numbers != number) <= budgets).all() for number in range(len(firsts))]
    )
    if len(obeyed) == 1:
        idle: np.ndarray = taken[firsts[obeyed[0]]]
        return idle
    shares = np.bincount(numbers) / len(numbers)
    meant = [] if named is None else [named]
    if shares.max() >= _CLEAR_MAJORITY:
        meant.append(taken[firsts[shares.argmax()]])
    if len(obeyed):
        meant = [action for action in meant if (taken[firsts[obeyed]] == action).all(axis=1).any()]
    candidates = {tuple(action.tolist()): action for action in meant}
    if len(candidates) != 1:
        example = " ".join(f"--idle {factor.name}=VALUE" for factor in actions)
        raise InputError(
            f"{history.name}: the log obeys --budget {coupling.column or coupling.budget} under "
            f"{'several idle actions' if len(obeyed) else 'no idle action'}, so it does not show "
            f"which action costs nothing of the budget; pass {example}"
        )
    return next(iter(candidates.values()))


def describe_idle(history: History, idle: np.ndarray) -> str:
    """A sentence for the report."""
    values = decode(history.spaces.actions, idle)
    action = listing(f"{name} = {value}" for name, value in values.items())
    return f"A unit that is not acted on gets {action}; --idle would set another action."
