"""A fitted fleet as a lifted RDDL domain, with an instance that holds today's units.

A factor of two values is a boolean fluent, and a larger one an enum. One that never changes is a
non-fluent, and each action but the idle one is a boolean.
"""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.atoms import atom_name
from fmdp_compile.core.model.factors import VALUE, Factor, all_assignments, strides_of
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.signature import Schema, Signature
from fmdp_compile.core.simulation.legality import legal_pairs
from fmdp_compile.fitting.fleet.analysis import Roster
from fmdp_compile.formats.names import Identifiers, identifier
from fmdp_compile.formats.rddl import lifted
from fmdp_compile.formats.rddl.printing import (
    RDDL,
    aggregate,
    constant,
    group,
    joined,
    named,
    negative,
    node,
)
from fmdp_compile.formats.rddl.syntax import Expression
from fmdp_compile.heuristics.pessimism.enumerated import can_enumerate
from fmdp_compile.heuristics.trees.dynamics import Dynamics, columns_of

__all__ = ["fleet_files"]

_TYPE = "unit"
_PARTS = 1 << 20
"""Probabilities are multiples of one over this, so that they sum to 1 exactly, as PROST needs."""


def fleet_files(name: str, model: Dynamics, roster: Roster, limits: Limits) -> dict[str, str]:
    """The two files, by name."""
    for lacks, what in (
        (model.ending, "units that end"),
        (model.spaces.observed, "--observed columns"),
        (roster.coupling.column or roster.coupling.by, "budgets by period or by group"),
        (not can_enumerate(model), "so many states a unit"),
    ):
        if lacks:
            raise InputError(f"--emit rddl cannot write a fleet with {what}")
    return _FleetWriter(name, model, roster).files(limits)


class _FleetWriter:
    def __init__(self, name: str, model: Dynamics, roster: Roster) -> None:
        self._name = identifier(name)
        self._model = model
        self._roster = roster
        self._spaces = model.spaces
        self._columns = columns_of(model.spaces)
        self._pool = Identifiers([_TYPE, "LINK", "SHARE"])
        self._counts = {count.name: count for count in roster.coupling.counts}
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
        """The columns that a factor's rule reads, the actions first; and its probabilities by
        those."""
        rule = self._model.rules[factor]
        size = self._columns[factor].size
        if rule is None:
            return [factor], np.eye(size)
        actions = range(len(self._spaces.states), len(self._spaces.inputs))
        columns = sorted(rule.reads, key=lambda k: (k not in actions, k))
        rows, sizes = self._grid(columns)
        probabilities = np.zeros((len(rows), size))
        cases, outcomes, shares = rule.predict(rows)
        np.add.at(probabilities, (cases, outcomes), shares)
        parts = np.diff((probabilities.cumsum(axis=1) * _PARTS).round(), prepend=0)
        return columns, parts.reshape(*sizes, size) / _PARTS

    def _is_fixed(self, factor: int) -> bool:
        columns, probabilities = self._tables[factor]
        values = self._grid(columns)[0][:, factor]
        stays = probabilities.reshape(len(values), -1)[np.arange(len(values)), values] == 1
        return bool(stays.all()) and (factor in columns or probabilities.shape[-1] == 1)

    def _test(self, column: int, values: Sequence[int], unit: str = "?u") -> Expression:
        """That a column has one of some value indices."""
        inputs = len(self._spaces.inputs)
        if len(self._spaces.states) <= column < inputs:
            return self._action_test(column - len(self._spaces.states), values, unit)
        is_next = column >= inputs
        state = column - inputs if is_next else column
        if state not in self._own:
            return _either([self._count_test(state, value) for value in values])
        labels = self._labels[state]
        if state in self._fixed:
            return _either([named(labels[value], unit) for value in values])
        fluent = named(self._fluents[state] + ("'" if is_next else ""), unit)
        if len(labels) == 2:
            return fluent if values[0] else node("~", fluent)
        return _either([group(node("==", fluent, named(f"@{labels[v]}"))) for v in values])

    def _action_test(self, factor: int, values: Sequence[int], unit: str) -> Expression:
        """The idle action has no fluent, so values that include it are tested by the others."""
        is_idle = self._roster.idle[factor] in values
        is_tested = np.isin(self._actions[:, factor], values) != is_idle
        test = _either([named(name, unit) for name in compress(self._action_names, is_tested)])
        return node("~", test) if is_idle else test

    def _count_test(self, column: int, value: int) -> Expression:
        factor = self._columns[column]
        _, relation, trait = self._counts[factor.name]
        tests = [named("LINK", "?u", "?v") if relation else named("LINK", "?v", "?u")]
        if trait.factor:
            counted = [state.name for state in self._spaces.states].index(trait.factor)
            tests.append(self._test(counted, range(trait.first, trait.last + 1), "?v"))
        count = group(aggregate("sum", [("?v", _TYPE)], joined("^", tests)))
        low, high = [0, *map(int, factor.edges), None][value : value + 2]
        at_least = group(node(">=", count, constant(low)))
        if high is None:
            return at_least
        if high - 1 == low:
            return group(node("==", count, constant(low)))
        return group(node("^", at_least, group(node("<", count, constant(high)))))

    def _cases(self, column: int, table: np.ndarray) -> list[tuple[Expression, np.ndarray]]:
        """The test for each distinct slice of a table's first axis; the widest comes last. If all
        slices are alike, there is none."""
        groups: dict[bytes, list[int]] = {}
        for value, part in enumerate(table):
            groups.setdefault(part.tobytes(), []).append(value)
        if len(groups) == 1:
            return []
        alike = list(groups.values())
        if len(table) == 2:
            alike.reverse()  # so that a boolean is tested for being true
        return [(self._test(column, values), table[values[0]]) for values in sorted(alike, key=len)]

    def _nested(self, factor: int, columns: Sequence[int], table: np.ndarray) -> Expression:
        """A factor's table, as tests of its columns in turn."""
        if not columns:
            return self._draw(factor, table)
        cases = self._cases(columns[0], table)
        if not cases:
            return self._nested(factor, columns[1:], table[0])
        *earlier, (_, last) = cases
        rule = node("block", self._nested(factor, columns[1:], last))
        for test, part in reversed(earlier):
            rule = node("if", test, self._nested(factor, columns[1:], part), rule)
        return rule

    def _terms(
        self, columns: Sequence[int], table: np.ndarray, tests: tuple[Expression, ...] = ()
    ) -> Iterator[Expression]:
        """A table as a sum of products, since PROST takes no ``if`` in a reward with actions."""
        if columns:
            cases = self._cases(columns[0], table)
            if not cases:
                yield from self._terms(columns[1:], table[0], tests)
            for test, part in cases:
                yield from self._terms(columns[1:], part, (*tests, test))
        elif table:
            term = constant(float(f"{abs(float(table)):.6g}"))
            if tests:
                term = node("*", term, group(joined("^", tests)))
            yield negative(term) if table < 0 else term

    def _draw(self, factor: int, probabilities: np.ndarray) -> Expression:
        labels = [named(f"@{label}") for label in self._labels[factor]]
        if probabilities.max() == 1:
            certain = int(probabilities.argmax())
            return constant(bool(certain)) if len(labels) == 2 else labels[certain]
        shares = list(map(constant, probabilities.tolist()))
        if len(labels) == 2:
            return node("draw", shares[1], name="Bernoulli")
        cases = [part for case in zip(labels, shares, strict=True) for part in case]
        return node("cases", *cases, name=f"{self._fluents[factor]}-values")

    def _by_input(self, amounts: Callable[[np.ndarray], np.ndarray]) -> list[Expression]:
        """The summands of some function of a unit's state and action, from a first 0."""
        count = len(self._spaces.states)
        columns = [*range(count, len(self._spaces.inputs)), *range(count)]
        rows, sizes = self._grid(columns)
        table = amounts(rows[:, : len(columns)]).round(9).reshape(sizes)
        return [constant(0), *self._terms(columns, table)]

    def _constraints(self) -> list[str]:
        spaces = self._spaces
        limits = []
        if len(self._actions) > 1:
            taken = joined("+", (named(name, "?u") for name in self._action_names))
            limits.append(node("<=", group(taken), constant(1)))
        if spaces.preconditions:
            actions = all_assignments(spaces.actions)

            def illegal(pairs: np.ndarray) -> np.ndarray:
                states, taken = np.hsplit(pairs, [len(spaces.states)])
                legal = legal_pairs(spaces, spaces.preconditions, states, actions)
                forbidden: np.ndarray = (
                    1.0 - legal[np.arange(len(pairs)), taken @ strides_of(spaces.actions)]
                )
                return forbidden

            limits.append(node("<=", group(joined("+", self._by_input(illegal))), constant(0)))
        return [RDDL.text(aggregate("forall", [("?u", _TYPE)], limit)) for limit in limits]

    def _signature(self, units: dict[str, str], states: np.ndarray) -> Signature:
        coupling = self._roster.coupling
        objects = {_TYPE: list(units.values())}
        schemas = [Schema("SHARE", (), "fact", "real")]
        facts = dict[str, Any]()
        facts["SHARE"] = {(): 1 / len(units)}
        links = coupling.links
        if links:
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
                    for u, start in zip(objects[_TYPE], states[:, k], strict=True)
                    if start == value
                }
        for k in (k for k in self._own if k not in self._fixed):
            kind = "bool" if len(self._labels[k]) == 2 else f"{self._fluents[k]}-values"
            objects |= {} if kind == "bool" else {kind: self._labels[k]}
            schemas.append(Schema(self._fluents[k], (_TYPE,), "state", kind))
        schemas += [Schema(name, (_TYPE,), "action") for name in self._action_names]
        rules = (
            {"action-preconditions": constraints} if (constraints := self._constraints()) else {}
        )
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
            f"{self._fluents[k]}'(?u)": RDDL.lines(self._nested(k, *self._tables[k]))
            for k in moving
        }
        paid = RDDL.sum_lines(self._by_input(self._model.mean_rewards))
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


def _either(tests: Sequence[Expression]) -> Expression:
    return tests[0] if len(tests) == 1 else group(joined("|", tests))
