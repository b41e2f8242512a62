"""Which of a fleet's units are acted on, among the rows of a frame."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.fleet import counted
from fmdp_compile.core.storage.cells import unit_label
from fmdp_compile.core.storage.numbers import read_number
from fmdp_compile.planning.policies.priority import PriorityPolicy

__all__ = ["work_list"]

Columns = Mapping[str, list[Any]]


def work_list(
    policy: PriorityPolicy, states: np.ndarray, columns: Columns
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's action and priority. It fills in the counts of the `states`, in which an unknown
    value is −1. Of two units with one priority, the one whose name comes first is acted on."""
    rows = len(states)
    coupling = policy.coupling
    who, when = policy.recipe.episode, policy.recipe.time
    needed = {"its budget": coupling.column, "its budgets": coupling.by}
    needed["the neighbours"] = who if coupling.links else None
    for purpose, name in needed.items():
        if name and name not in columns:
            raise InputError(f"there is no column {name}, which the policy needs for {purpose}")
    names = columns.get(who or "", list(range(rows)))
    labels, units = _numbered(names)
    periods = _numbered(columns.get(when or "", [0] * rows))[1]
    firsts = np.unique(periods * len(labels) + units, return_index=True)[1]
    if len(firsts) < rows:
        row = np.setdiff1d(np.arange(rows), firsts)[0]
        raise InputError(f"row {row}: {who} {names[row]} has another row for this {when}")

    counts = _count_neighbours(policy, states, labels, units, periods)
    numbers = np.maximum(states, 0) @ policy.strides
    priorities = np.where((states < 0).any(axis=1), -np.inf, policy.priorities(numbers, counts))

    # The rows of one period and group share a budget.
    group_labels, groups = _numbered(columns.get(coupling.by or "", [0] * rows))
    pools = periods * len(group_labels) + groups
    by_name = np.array(names) if all(isinstance(name, Real) for name in names) else units
    order = np.lexsort([by_name, -priorities, pools])
    ranks = np.empty(rows, int)
    ranks[order] = np.arange(rows) - np.searchsorted(pools[order], pools[order])
    if coupling.column:
        within = ranks < _budgets(coupling.column, columns[coupling.column], pools)
    else:
        within = ranks < (coupling.budget or rows)
    chosen = (priorities > 0) & within
    return np.where(chosen[:, None], policy.table[numbers], policy.idle), priorities


def _numbered(cells: list[Any]) -> tuple[list[str], np.ndarray]:
    labels, numbers = np.unique(np.array(list(map(unit_label, cells)), str), return_inverse=True)
    return labels.tolist(), numbers


def _count_neighbours(
    policy: PriorityPolicy,
    states: np.ndarray,
    labels: list[str],
    units: np.ndarray,
    periods: np.ndarray,
) -> np.ndarray:
    links = policy.coupling.links
    places = {factor.name: k for k, factor in enumerate(policy.states)}
    counts = np.zeros((len(states), len(policy.coupling.counts)))
    matrices = links.matrices(labels) if links else []
    for neighbours, (name, relation, trait) in zip(counts.T, policy.coupling.counts, strict=True):
        holds = trait.holds(states[:, places.get(trait.factor, 0)]) | (not trait.factor)
        neighbours[:] = counted(matrices[relation], units, periods, holds) if len(states) else 0
        if name in places:
            edges = policy.states[places[name]].edges
            states[:, places[name]] = np.searchsorted(edges, neighbours, "right")
    return counts


def _budgets(name: str, cells: list[Any], pools: np.ndarray) -> np.ndarray:
    """Each row's budget, on which the rows of one pool must agree."""
    budgets = np.array([read_number(str(cell)) for cell in cells], float)
    odd = np.flatnonzero(~((budgets >= 0) & (budgets % 1 == 0)))
    if len(odd):
        raise InputError(f"row {odd[0]}: {name} is {cells[odd[0]]!r}, and no number of units")
    _, firsts, numbers = np.unique(pools, return_index=True, return_inverse=True)
    odd = np.flatnonzero(budgets != budgets[firsts[numbers]])
    if len(odd):
        other = firsts[numbers[odd[0]]]
        raise InputError(f"rows {other} and {odd[0]} share a budget, but differ in {name}")
    return budgets
