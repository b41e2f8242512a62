"""A fleet's budgets: read from the log's columns, or checked against its counts of actions."""

from dataclasses import replace

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.fleet import Coupling
from fmdp_compile.core.model.steps import History, Steps, concatenate
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.core.storage.numbers import read_number
from fmdp_compile.logs.recoding import mapped, without

__all__ = ["check_groups", "pools_of", "with_budgets"]

_FEWEST_PERIODS = 10
_FIXED_SPLIT = 0.1
"""Groups have budgets of their own if their counts vary by less than this share of chance's."""
_MOST_GROUPS = 50


def with_budgets(history: History, coupling: Coupling, *, keeps_group: bool) -> History:
    """The history with each step's ``group`` and ``budget``, which were read as state columns."""
    states = history.spaces.states
    places = {factor.name: k for k, factor in enumerate(states)}
    for option, name in (("--budget", coupling.column), ("--budget-by", coupling.by)):
        if name and name not in places:
            raise InputError(f"{history.name}: there is no column {name!r} for {option}")
    if coupling.by:
        group = places[coupling.by]
        history = mapped(history, lambda steps: steps.noting(group=steps.inputs[:, group]))
    if coupling.column:
        place = places[coupling.column]
        amounts = np.array([read_number(label) for label in states[place].values], float)
        odd = np.flatnonzero(~((amounts >= 0) & (amounts % 1 == 0)))
        if len(odd):
            label = states[place].values[odd[0]]
            raise InputError(
                f"{history.name}: {coupling.column} is {label}, and no number of units"
            )
        history = mapped(
            history, lambda steps: steps.noting(budget=amounts[steps.inputs[:, place]])
        )
        _check_agreement(history, coupling)

    dropped = [name for name in (coupling.column, None if keeps_group else coupling.by) if name]
    if len(dropped) == len(states):
        raise InputError(f"{history.name}: beside its budget, it has no state column")
    roles = {**history.roles, "state": [n for n in history.roles["state"] if n not in dropped]}
    roles |= {r: [n] for r, n in (("budget", coupling.column), ("budget by", coupling.by)) if n}
    return (
        replace(without(history, dropped), roles=roles)
        if dropped
        else replace(history, roles=roles)
    )


def pools_of(steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """The steps of one period and group share a budget: each pool's first, and each step's pool."""
    periods = steps.context["period"]
    groups = steps.context.get("group", 0 * periods)
    keys = periods * (int(groups.max()) + 1) + groups
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _check_agreement(history: History, coupling: Coupling) -> None:
    steps = concatenate(list(history.batches()))
    firsts, pools = pools_of(steps)
    budgets = steps.context["budget"]
    odd = np.flatnonzero(budgets != budgets[firsts[pools]])
    if len(odd):
        advice = "" if coupling.by else "; if groups have budgets of their own, pass --budget-by"
        raise InputError(
            f"{history.place(odd[0])}: {coupling.column} is {budgets[odd[0]]:.0f}, but another "
            f"unit that shares this budget has {budgets[firsts[pools[odd[0]]]]:.0f}{advice}"
        )


def check_groups(history: History, idle: np.ndarray) -> None:
    """Refuse to pool what evidently were the budgets of several groups: the policy would be
    credited with moving crews that cannot move."""
    steps = concatenate(list(history.batches()))
    states, actions = np.hsplit(steps.inputs, [len(history.spaces.states)])
    acted = (actions != idle).any(axis=1)
    cells = group_rows(states)[1]
    propensities = (np.bincount(cells, acted) / np.bincount(cells))[cells]
    pools = pools_of(steps)[1]
    for factor, column in zip(history.spaces.states, states.T, strict=True):
        is_fixed = not (np.diff(column) * (np.diff(steps.context["unit"]) == 0)).any()
        if (
            is_fixed
            and factor.size <= _MOST_GROUPS
            and _is_split(pools, column, acted, propensities)
        ):
            raise InputError(
                f"{history.name}: each {factor.name} always gets the same share of the actions, so "
                f"it seems to have a budget of its own; pass --budget-by {factor.name}, with "
                "--budget N for each, or --budget COLUMN"
            )


def _is_split(
    pools: np.ndarray, groups: np.ndarray, acted: np.ndarray, propensities: np.ndarray
) -> bool:
    """Whether each group's count all but follows from the total, as chance would not have it."""
    shape = pools.max() + 1, groups.max() + 1
    counts, variances = np.zeros((2, *shape))
    np.add.at(counts, (pools, groups), acted)
    np.add.at(variances, (pools, groups), propensities * (1 - propensities))
    # Given the total, as for independent normal counts.
    variances *= 1 - variances / np.maximum(variances.sum(axis=1, keepdims=True), 1e-9)
    totals = counts.sum(axis=1)
    observed = by_chance = 0.0
    for total in np.unique(totals[totals > 0]):
        alike = totals == total
        observed += counts[alike].var(axis=0).sum() * alike.sum()
        by_chance += variances[alike].mean(axis=0).sum() * (alike.sum() - 1)
    return by_chance >= _FEWEST_PERIODS and observed < _FIXED_SPLIT * by_chance
