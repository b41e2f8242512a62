"""A fitted fleet as a lifted RDDL domain, with an instance that holds today's units.

A factor of two values is a boolean fluent, and a larger one an enum. One that never changes is a
non-fluent, and each action but the idle one is a boolean.
"""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fmdp_compile.errors import InputError
from fmdp_compile.estimation.trees.dynamics import Dynamics, columns_of
from fmdp_compile.formats.names import Identifiers, identifier
from fmdp_compile.formats.rddl import lifted
from fmdp_compile.formats.rendering import number
from fmdp_compile.limits import Limits
from fmdp_compile.model.atoms import atom_name
from fmdp_compile.model.factors import VALUE, Factor, all_assignments, strides_of
from fmdp_compile.model.objective import Objective
from fmdp_compile.model.signature import Schema, Signature
from fmdp_compile.pessimism.enumerated import can_enumerate
from fmdp_compile.pessimism.fleet import Roster
from fmdp_compile.simulation.legality import legal_pairs

__all__ = ["fleet_files"]

_TYPE = "unit"
_PARTS = 1 << 20
"""Chances are multiples of one over this, so that they sum to 1 exactly, as PROST needs."""


def fleet_files(name: str, model: Dynamics, roster: Roster, limits: Limits) -> dict[str, str]:
    """The two files, by name."""
    for lacks, what in (
        (model.ending, "units that end"),
        (model.spaces.observed, "--observed columns"),
        (not can_enumerate(model), "so many states a unit"),
    ):
        if lacks:
            raise InputError(f"--emit rddl cannot write a fleet with {what}")
    return _FleetWriter(name, model, roster).files(limits)


class _FleetWriter:
    def __init__(self, name: str, model: Dynamics, roster: Roster) -> None:
        self._name, self._model, self._roster = identifier(name), model, roster
        self._spaces, self._columns = model.spaces, columns_of(model.spaces)
        self._pool = Identifiers([_TYPE, "LINK", "SHARE"])
        self._counts = {each.name: each for each in roster.coupling.counts}
        self._own = [k for k, f in enumerate(self._spaces.states) if f.name not in self._counts]
        self._tables = {k: self._table(k) for k in self._own}
        self._fixed = [k for k in self._own if self._is_fixed(k)][: len(self._own) - 1]
        self._fluents = dict[int, str]()
        self._labels = dict[int, list[str]]()
        for k in self._own:
            factor = self._columns[k]
            plain = [label.lower() for label in factor.values] in (["0", "1"], ["false", "true"])
            self._labels[k] = [self._pool.new(f"{factor.name}_{v}") for v in factor.values]
            self._fluents[k] = (
                self._pool.new(factor.name) if plain or factor.size != 2 else self._labels[k][1]
            )
        actions = all_assignments(self._spaces.actions)
        self._actions = actions[(actions != roster.idle).any(axis=1)]
        self._action_names = list(map(self._action_name, self._actions))

    def _action_name(self, action: np.ndarray) -> str:
        pairs = zip(self._spaces.actions, action, self._roster.idle, strict=True)
        parts = (
            f.name
            if f.values[v].lower() in ("1", "true") and f.size == 2
            else f"{f.name}_{f.values[v]}"
            for f, v, idle in pairs
            if v != idle
        )
        return self._pool.new("_".join(parts))

    def _grid(self, columns: Sequence[int]) -> tuple[np.ndarray, list[int]]:
        """Whole rows for all values of some columns, the last running fastest; and their sizes."""
        sizes = [self._columns[k].size for k in columns]
        rows = np.zeros((math.prod(sizes), len(self._columns)), VALUE)
        rows[:, list(columns)] = np.indices(sizes).reshape(len(sizes), len(rows)).T
        return rows, sizes

    def _table(self, factor: int) -> tuple[list[int], np.ndarray]:
        """The columns that a factor's rule reads, the actions first; and its chances by those."""
        rule, size = self._model.rules[factor], self._columns[factor].size
        if rule is None:
            return [factor], np.eye(size)
        actions = range(len(self._spaces.states), len(self._spaces.inputs))
        columns = sorted(rule.reads, key=lambda k: (k not in actions, k))
        rows, sizes = self._grid(columns)
        chances = np.zeros((len(rows), size))
        cases, outcomes, shares = rule.predict(rows)
        np.add.at(chances, (cases, outcomes), shares)
        parts = np.diff((chances.cumsum(axis=1) * _PARTS).round(), prepend=0)
        return columns, parts.reshape(*sizes, size) / _PARTS

    def _is_fixed(self, factor: int) -> bool:
        columns, chances = self._tables[factor]
        values = self._grid(columns)[0][:, factor]
        stays = chances.reshape(len(values), -1)[np.arange(len(values)), values] == 1
        return bool(stays.all()) and (factor in columns or chances.shape[-1] == 1)

    def _test(self, column: int, values: Sequence[int], unit: str = "?u") -> str:
        """That a column has one of some value indices."""
        factor, count = self._columns[column], len(self._spaces.states)
        if count <= column < len(self._spaces.inputs):
            taken = np.isin(self._actions[:, column - count], values)
            is_idle = self._roster.idle[column - count] in values
            names = [
                f"{n}({unit})"
                for n, t in zip(self._action_names, taken, strict=True)
                if t != is_idle
            ]
            return f"{'~' * is_idle}{_either(names)}"
        own = column if column < count else column - len(self._spaces.inputs)
        if own not in self._own:
            return _either([self._count_test(own, value) for value in values])
        if own in self._fixed:
            return _either([f"{self._labels[own][value]}({unit})" for value in values])
        fluent = self._fluents[own] + "'" * (own != column) + f"({unit})"
        if factor.size == 2:
            return "~" * (values[0] == 0) + fluent
        return _either([f"({fluent} == @{self._labels[own][value]})" for value in values])

    def _count_test(self, column: int, value: int) -> str:
        factor, states = self._columns[column], [f.name for f in self._spaces.states]
        _, relation, trait = self._counts[factor.name]
        tests = ["LINK(?u, ?v)" if relation else "LINK(?v, ?u)"]
        if trait.factor:
            tests.append(
                self._test(states.index(trait.factor), range(trait.first, trait.last + 1), "?v")
            )
        count = f"(sum_{{?v : {_TYPE}}} [{' ^ '.join(tests)}])"
        low, high = [0, *map(int, factor.edges), None][value : value + 2]
        if high is None or high - 1 == low:
            return f"({count} {'>=' if high is None else '=='} {low})"
        return f"(({count} >= {low}) ^ ({count} < {high}))"

    def _cases(self, column: int, table: np.ndarray) -> list[tuple[str, np.ndarray]]:
        """The test for each distinct slice of a table's first axis; the widest comes last."""
        groups: dict[bytes, list[int]] = {}
        for value, part in enumerate(table):
            groups.setdefault(part.tobytes(), []).append(value)
        ordered = sorted(list(groups.values())[:: -1 if len(table) == 2 else 1], key=len)
        return [
            (self._test(column, each) if ordered[1:] else "", table[each[0]]) for each in ordered
        ]

    def _nested(
        self, columns: Sequence[int], table: np.ndarray, leaf: Callable[[Any], str]
    ) -> Iterator[str]:
        if not columns:
            yield leaf(table)
            return
        *cases, (_, rest) = self._cases(columns[0], table)
        for k, (test, part) in enumerate(cases):
            yield f"{'else ' * bool(k)}if ({test}) then"
            yield from (f"    {line}" for line in self._nested(columns[1:], part, leaf))
        yield from ["else"] * bool(cases)
        yield from ("    " * bool(cases) + line for line in self._nested(columns[1:], rest, leaf))

    def _terms(
        self, columns: Sequence[int], table: np.ndarray, tests: tuple[str, ...] = ()
    ) -> Iterator[str]:
        """A table as a sum of products, since PROST takes no ``if`` in a reward with actions."""
        if columns:
            for test, part in self._cases(columns[0], table):
                yield from self._terms(columns[1:], part, (*tests, *[test] * bool(test)))
        elif table:
            amount = number(float(f"{abs(float(table)):.6g}"))
            yield f"{'-' if table < 0 else '+'} {amount}" + f" * ({' ^ '.join(tests)})" * bool(
                tests
            )

    def _draw(self, factor: int, chances: np.ndarray) -> str:
        labels = self._labels[factor]
        if chances.max() == 1:
            return (
                ("false", "true")[chances.argmax()]
                if len(labels) == 2
                else f"@{labels[chances.argmax()]}"
            )
        if len(labels) == 2:
            return f"Bernoulli({number(chances[1])})"
        cases = (f"@{label} : {number(p)}" for label, p in zip(labels, chances, strict=True))
        return f"Discrete({self._fluents[factor]}-values, {', '.join(cases)})"

    def _by_input(self, amounts: Callable[[np.ndarray], np.ndarray]) -> list[str]:
        """The terms of some function of a unit's state and action."""
        count = len(self._spaces.states)
        columns = [*range(count, len(self._spaces.inputs)), *range(count)]
        rows, sizes = self._grid(columns)
        return list(self._terms(columns, amounts(rows[:, : len(columns)]).round(9).reshape(sizes)))

    def _constraints(self) -> list[str]:
        spaces, found = self._spaces, []
        if len(self._actions) > 1:
            found.append(f"({' + '.join(f'{name}(?u)' for name in self._action_names)}) <= 1")
        if spaces.preconditions:
            actions = all_assignments(spaces.actions)

            def illegal(pairs: np.ndarray) -> np.ndarray:
                states, taken = np.hsplit(pairs, [len(spaces.states)])
                legal = legal_pairs(spaces, spaces.preconditions, states, actions)
                return 1.0 - legal[np.arange(len(pairs)), taken @ strides_of(spaces.actions)]

            found.append(f"(0 {' '.join(self._by_input(illegal))}) <= 0")
        return [f"forall_{{?u : {_TYPE}}} [{each}]" for each in found]

    def _signature(self, units: dict[str, str], states: np.ndarray) -> Signature:
        coupling, objects = self._roster.coupling, {_TYPE: list(units.values())}
        schemas = [Schema("SHARE", (), "fact", "real")]
        facts = dict[str, Any]()
        facts["SHARE"] = {(): 1 / len(units)}
        if links := coupling.links:
            schemas.append(Schema("LINK", (_TYPE, _TYPE), "fact"))
            pairs = [(units[a], units[b]) for a, b in links.pairs if a in units and b in units]
            facts["LINK"] = dict.fromkeys(
                pairs + [pair[::-1] for pair in pairs if not links.directed], True
            )
        for k in self._fixed:
            for value, label in enumerate(self._labels[k]):
                schemas.append(Schema(label, (_TYPE,), "fact"))
                facts[label] = {
                    (u,): True
                    for u, own in zip(objects[_TYPE], states[:, k], strict=True)
                    if own == value
                }
        for k in (k for k in self._own if k not in self._fixed):
            kind = "bool" if len(self._labels[k]) == 2 else f"{self._fluents[k]}-values"
            objects |= {} if kind == "bool" else {kind: self._labels[k]}
            schemas.append(Schema(self._fluents[k], (_TYPE,), "state", kind))
        schemas += [Schema(name, (_TYPE,), "action") for name in self._action_names]
        rules = {"action-preconditions": found} if (found := self._constraints()) else {}
        more: dict[str, Any] = {"most_actions": coupling.budget, "instance": f"{self._name}_today"}
        return Signature(
            self._name, objects, schemas, facts, list(objects)[1:], constraints=rules, **more
        )

    def files(self, limits: Limits) -> dict[str, str]:
        roster, spaces = self._roster, self._spaces
        period, numbers = roster.today
        units = {roster.units[k]: self._pool.new(roster.units[k]) for k in numbers}
        states = all_assignments(spaces.states)[roster.states[period, numbers]]
        signature = self._signature(units, states)
        moving = [k for k in self._own if k not in self._fixed]
        cpfs = {
            f"{self._fluents[k]}'(?u)": list(self._nested(*self._tables[k], partial(self._draw, k)))
            for k in moving
        }
        paid = lifted.in_halves(["0", *self._by_input(self._model.mean_rewards)])
        about = (
            "Fitted to a log by fmdp-compile. This is the best single model, with no pessimism, so "
            "it may be wrong where the log has few steps. The reward is the units' mean."
        )
        if any(max(self._tables[k][0], default=0) >= len(spaces.inputs) for k in moving):
            about += " Some cpf reads a next value, which PROST would misread."
        reward = [f"SHARE * (sum_{{?u : {_TYPE}}} [", *(f"    {term}" for term in paid), "])"]
        domain = lifted.Definitions(cpfs, reward, about=textwrap.wrap(about, 97))
        factors = [
            Factor(
                atom_name(self._fluents[k], [unit]),
                ("false", "true") if len(self._labels[k]) == 2 else tuple(self._labels[k]),
            )
            for unit in units.values()
            for k in moving
        ]
        ground = replace(spaces, states=tuple(factors), signature=signature)
        aim = Objective(len(roster.states)) if roster.aim.is_average else roster.aim
        return {
            lifted.DOMAIN_FILE: lifted.domain_text(signature, domain, limits),
            lifted.INSTANCE_FILE: lifted.instance_text(
                ground, states[:, moving].ravel(), aim, limits
            ),
        }


def _either(tests: Sequence[str]) -> str:
    return tests[0] if len(tests) == 1 else f"({' | '.join(tests)})"
