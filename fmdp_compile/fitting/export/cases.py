"""A table or a tree, as a list of cases that do not overlap."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.factors import Factor, all_assignments
from fmdp_compile.core.model.two_way import Node, Question, paths
from fmdp_compile.planning.policies.base import Policy, TablePolicy
from fmdp_compile.planning.policies.listed import ListedPolicy
from fmdp_compile.planning.policies.table_csv import STEPS_LEFT
from fmdp_compile.planning.policies.tree import TreePolicy

__all__ = [
    "ActionColumn",
    "Case",
    "Condition",
    "cases_of",
    "column_of",
    "conditions_on",
    "table_cases",
    "tree_cases",
    "written",
]


class Condition(NamedTuple):
    """That a signed sum of columns is `at_least` one number and `at_most` or `below` another, where
    those are given; or that one column is `one_of` some values."""

    terms: dict[str, int]
    at_least: float | None = None
    at_most: float | None = None
    below: float | None = None
    one_of: list[Any] | None = None


class Case(NamedTuple):
    """If all of `when` holds, `then` is the index of the action."""

    when: list[Condition]
    then: int


class ActionColumn(NamedTuple):
    """An action column's cases with their values; its value in all others, if it has one; and its
    value where the policy does not know the state, if the user has given one."""

    name: str
    rules: list[tuple[list[Condition], Any]]
    otherwise: Any
    unknown: Any


def column_of(
    name: str, value: Callable[[int], Any], cases: list[Case], unknown: Any, *, whole: bool = True
) -> ActionColumn:
    """If the cases cover the `whole` space, the commonest answer needs no rules."""
    usual = Counter(case.then for case in cases).most_common(1)[0][0] if whole else None
    rules = [(case.when, value(case.then)) for case in cases if case.then != usual]
    return ActionColumn(name, rules, unknown if usual is None else value(usual), unknown)


def written(
    when: list[Condition], column: Callable[[str], str], among: Callable[[list[Any]], str]
) -> Iterator[str]:
    """Conditions as comparisons, in a language that reads a `column` and tests `among` values."""
    for test in when:
        signed = (f"{'+' if sign > 0 else '-'} {column(name)}" for name, sign in test.terms.items())
        quantity = " ".join(signed).removeprefix("+ ")
        if test.one_of is not None:
            yield f"{quantity} {among(test.one_of)}"
        for sign, bound in ((">=", test.at_least), ("<=", test.at_most), ("<", test.below)):
            if bound is not None:
                yield f"{quantity} {sign} {bound!r}"


def cases_of(policy: Policy) -> list[list[Case]]:
    """The cases of each action factor. Only those of a listed policy leave some states out."""
    if isinstance(policy, TreePolicy):
        return [list(tree_cases(policy.states, tree)) for tree in policy.trees]
    if not isinstance(policy, TablePolicy | ListedPolicy):
        raise InputError(
            "this policy searches a model at each step, and only a table or a tree can be "
            "exported; fit --rules N gives a tree"
        )
    states = policy.listed if isinstance(policy, ListedPolicy) else all_assignments(policy.states)
    factors = list(policy.states)
    stages = len(policy.tables)
    if stages > 1:
        factors.append(Factor.binned(STEPS_LEFT, range(2, stages + 1)))
        states = np.column_stack(
            [np.tile(states, (stages, 1)), np.arange(stages).repeat(len(states))]
        )
    return [
        table_cases(factors, states, column) for column in policy.tables.reshape(len(states), -1).T
    ]


def table_cases(factors: Sequence[Factor], states: np.ndarray, answers: np.ndarray) -> list[Case]:
    """The cases of a table, which has one of the whole numbers `answers` for each of `states`."""
    rows = np.column_stack([states, answers])[np.lexsort(states.T[::-1])]
    return list(_table_cases(factors, rows, []))


def _condition(factor: Factor, indices: Sequence[int]) -> Condition:
    """That a factor has one of these rising value indices, which for bins are neighbours."""
    terms = {factor.name: 1}
    first = indices[0]
    last = indices[-1]
    if factor.edges:
        ends = [None, *(int(e) if e % 1 == 0 and abs(e) < 1e15 else e for e in factor.edges), None]
        return Condition(terms, ends[first], below=ends[last + 1])
    values: list[Any] = list(map(factor.value, indices))
    if not factor.ordered or not 1 < len(indices) == last - first + 1 or not _is_numeric(factor):
        return Condition(terms, one_of=values)
    return Condition(
        terms, values[0] if first else None, values[-1] if last + 1 < factor.size else None
    )


def _is_numeric(factor: Factor) -> bool:
    return all(type(factor.value(k)) in (int, float) for k in range(factor.size))


def conditions_on(factor: Factor, indices: Sequence[int]) -> list[list[Condition]]:
    """The ways in which a factor can have one of these value indices."""
    if len(indices) == factor.size:
        return [[]]
    runs = (
        np.split(indices, 1 + np.flatnonzero(np.diff(indices) > 1)) if factor.edges else [indices]
    )
    return [[_condition(factor, list(run))] for run in runs if len(run)]


def _table_cases(
    factors: Sequence[Factor], rows: np.ndarray, when: list[Condition]
) -> Iterator[Case]:
    """`rows` are sorted, and end in the action. Values whose other columns agree go together."""
    whole = len(rows) == math.prod(factor.size for factor in factors)
    if whole and (rows[:, -1] == rows[0, -1]).all():
        yield Case(when, int(rows[0, -1]))
        return
    groups: dict[bytes, tuple[np.ndarray, list[int]]] = {}
    for part in np.split(rows, 1 + np.flatnonzero(np.diff(rows[:, 0]))):
        groups.setdefault(part[:, 1:].tobytes(), (part[:, 1:], []))[1].append(int(part[0, 0]))
    for rest, indices in groups.values():
        for more in conditions_on(factors[0], indices):
            yield from _table_cases(factors[1:], rest, when + more)


def tree_cases(factors: Sequence[Factor], nodes: Sequence[Node]) -> Iterator[Case]:
    """A case for each leaf, with one condition for each quantity that is asked about."""
    for path, leaf in paths(nodes):
        ways: list[list[Condition]] = [[]]
        for terms in dict.fromkeys(question.terms for question, _ in path):
            asked = [(question, answer) for question, answer in path if question.terms == terms]
            ways = [way + more for way in ways for more in _answered(factors, terms, asked)]
        yield from (Case(way, leaf) for way in ways)


def _answered(
    factors: Sequence[Factor], terms: Iterable[tuple[int, int]], asked: list[tuple[Question, bool]]
) -> list[list[Condition]]:
    terms = sorted(terms, key=lambda term: -term[1])
    if len(terms) == 1:
        factor = factors[terms[0][0]]
        indices = np.arange(factor.size)
        left = np.all([question.holds(indices) == answer for question, answer in asked], axis=0)
        return conditions_on(factor, indices[left].tolist())
    least = max((question.bound + 1 for question, answer in asked if not answer), default=None)
    most = min((question.bound for question, answer in asked if answer), default=None)
    named = {factors[k].name: sign for k, sign in terms}
    return [[Condition(named, one_of=[most]) if least == most else Condition(named, least, most)]]
