"""Folds action fluents that constrain one another into factors of their legal combinations."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeVar

import networkx as nx
import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.atoms import idle_label
from fmdp_compile.core.model.budgets import budget
from fmdp_compile.core.model.factors import MAX_SIZE, VALUE, Factor, label_of
from fmdp_compile.core.model.trees import FALSE, TRUE, Tree, parents
from fmdp_compile.formats.diagrams import Diagram, Diagrams, TooLargeError
from fmdp_compile.formats.rddl.declarations import Declarations
from fmdp_compile.formats.rddl.factors import Group

__all__ = ["change_limit", "count_actions", "fold_actions"]

_T = TypeVar("_T")
Changes = tuple[tuple[int, int], ...]
"""The groups that are not at their default, by position, each with its value."""
_GROUP = 1_000
"""Where all actions together are too many, a group of them is folded up to this size."""
_EFFORT = 2_000_000


def fold_actions(
    problem: Declarations, groups: list[Group], constraints: Sequence[Tree], limits: Limits
) -> list[Group]:
    """Fold the actions that `constraints` or ``max-nondef-actions`` tie.

    They make one factor if that is small enough. Otherwise each set that the constraints connect
    makes its own, or stays as it is, and the caller keeps what is left as preconditions.
    """
    read = {name for tree in constraints for name in parents(tree)}
    crowded = sum(max(_costs(problem, g)) for g in groups) > problem.instance.most_changes
    tied = [group for group in groups if crowded or group.factor.name in read]
    if not tied:
        return groups
    graph = nx.empty_graph([group.factor.name for group in tied])
    for tree in constraints:
        nx.add_path(graph, sorted(parents(tree)))
    sets = [[g for g in tied if g.factor.name in names] for names in _components(graph, read)]
    alone = [group for group in tied if group.factor.name not in read]
    most = min(MAX_SIZE, limits.actions, 5 * limits.grounding // len(tied))
    ordered = [*(group for members in sets for group in members), *alone]
    if count_actions(problem, ordered, constraints, limits) <= most:
        folded = [_folded(problem, tied, ordered, constraints, "action", limits)]
    else:
        folded = []
        for members in sets:
            names = {group.factor.name for group in members}
            within_group = [tree for tree in constraints if parents(tree) & names]
            if len(members) > 1 and count_actions(problem, members, within_group, limits) <= _GROUP:
                name = f"action{len(folded) + 1}"
                folded.append(_folded(problem, members, members, within_group, name, limits))
    taken = {fluent for group in folded for fluent in group.fluents}
    return [*folded, *(group for group in groups if group.fluents[0] not in taken)]


def _components(graph: nx.Graph, names: set[str]) -> list[set[str]]:
    return [component for component in nx.connected_components(graph) if component & names]


def change_limit(problem: Declarations, groups: Sequence[Group]) -> Tree:
    """The precondition that ``max-nondef-actions`` is, where folding has not taken care of it."""
    costs = [_costs(problem, group) for group in groups]
    most = problem.instance.most_changes
    if sum(map(max, costs)) <= most:
        return TRUE
    return budget([(g.factor, row) for g, row in zip(groups, costs, strict=True)], int(most))


def count_actions(
    problem: Declarations, groups: Sequence[Group], constraints: Sequence[Tree], limits: Limits
) -> float:
    """How many joint values of `groups` are legal; infinite if counting them is too much work."""
    try:
        return sum(_sweep(problem, groups, constraints, limits, 1, lambda count, _: count))
    except TooLargeError:
        return math.inf


def _sweep(
    problem: Declarations,
    groups: Sequence[Group],
    constraints: Sequence[Tree],
    limits: Limits,
    start: _T,
    extend: Callable[[Any, tuple[int, int]], Any],
) -> list[_T]:
    """Sum over the legal joint values, a group at a time. `extend` records a change in a sum."""
    diagrams = Diagrams(problem.source.name, limits)
    factors = {g.factor.name: g.factor for g in groups}
    for group in groups:
        diagrams.variable(group.factor)
    with diagrams.at_most(min(_EFFORT, limits.grounding // 2)):
        distinct = dict.fromkeys(diagrams.from_tree(tree, factors) for tree in constraints)
        legal = _conjunction(diagrams, sorted(distinct, key=lambda diagram: diagram.level))
    most = problem.instance.most_changes
    sums: dict[tuple[Diagram, int], Any] = {(legal, 0): start}
    for position, group in enumerate(groups):
        before = sums
        sums = {}
        costs = _costs(problem, group)
        for (node, used), total in before.items():
            for value, cost in enumerate(costs):
                child = node.children[value] if node.level == position else node
                if child.value != FALSE and used + cost <= most:
                    key = (child, used + cost if most < math.inf else 0)
                    more = extend(total, (position, value)) if cost else total
                    sums[key] = sums[key] + more if key in sums else more
    return list(sums.values())


def _conjunction(diagrams: Diagrams, parts: Sequence[Diagram]) -> Diagram:
    """By halves, so that few of the steps handle a large diagram."""
    if len(parts) <= 1:
        return parts[0] if parts else diagrams.leaf(TRUE)
    middle = len(parts) // 2
    halves = _conjunction(diagrams, parts[:middle]), _conjunction(diagrams, parts[middle:])
    return diagrams.apply(lambda *leaves: FALSE if FALSE in leaves else TRUE, *halves)


def _folded(
    problem: Declarations,
    groups: Sequence[Group],
    ordered: Sequence[Group],
    constraints: Sequence[Tree],
    name: str,
    limits: Limits,
) -> Group:
    """One factor for `groups`, fewest changes first. They are searched as `ordered`."""
    place = {group.factor.name: k for k, group in enumerate(groups)}
    start: list[Changes] = [()]

    def extend(found: list[Changes], change: tuple[int, int]) -> list[Changes]:
        return [(*changes, (place[ordered[change[0]].factor.name], change[1])) for changes in found]

    by_count = _sweep(problem, ordered, constraints, limits, start, extend)
    legal = sorted(
        (sorted(changes) for part in by_count for changes in part), key=lambda c: (len(c), c)
    )
    if not legal:
        raise InputError(f"{problem.source.name}: the constraints leave no legal action")
    table = np.tile([np.argmin(_costs(problem, g)).astype(VALUE) for g in groups], (len(legal), 1))
    for row, changes in zip(table, legal, strict=True):
        for k, value in changes:
            row[k] = value
    labels = tuple(
        "+".join(text for k, value in changes for text in _changed(problem, groups[k], value))
        or idle_label(problem.pvariables)
        for changes in legal
    )
    while name in problem.pvariables and not problem.pvariables[name].types:
        if name in place:
            break
        name += "_2"

    def column(k: int, own: Callable[[], Sequence[Any]]) -> list[Any]:
        values = own()
        return [values[value] for value in table[:, k].tolist()]

    columns = {
        fluent: cache(partial(column, k, values_of))
        for k, group in enumerate(groups)
        for fluent, values_of in group.columns.items()
    }
    costs = [sum(len(_changed(problem, groups[k], v)) for k, v in changes) for changes in legal]
    return Group(Factor(name, labels), columns, "action", costs=costs)


def _costs(problem: Declarations, group: Group) -> Sequence[int]:
    """How many fluents each value of a group changes from their defaults."""
    return group.costs or [len(_changed(problem, group, v)) for v in range(group.factor.size)]


def _changed(problem: Declarations, group: Group, value: int) -> list[str]:
    return [
        str(fluent) if taken is True else f"{fluent}={label_of(taken)}"
        for fluent, column in group.columns.items()
        if (taken := column()[value]) != problem.value(fluent)
    ]
