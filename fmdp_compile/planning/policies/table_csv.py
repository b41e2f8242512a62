"""``policy.csv``: the state columns, then the action columns, in the user's names and values."""

from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.factors import Factor, all_assignments
from fmdp_compile.core.storage.cells import clean, csv_cell, csv_line
from fmdp_compile.core.storage.csv_table import CsvTable
from fmdp_compile.core.storage.numbers import UNCLEAR, spelling, unclear_number
from fmdp_compile.core.storage.table import Chunk, Column, Table
from fmdp_compile.core.storage.text import TextFile
from fmdp_compile.planning.policies.base import Policy, TablePolicy
from fmdp_compile.planning.policies.priority import PRIORITY, PriorityPolicy

__all__ = [
    "STEPS_LEFT",
    "SUPPORT",
    "assignment_lines",
    "open_policy",
    "policy_rows",
    "read_assignments",
    "read_labels",
    "read_stages",
    "write_policy",
]

STEPS_LEFT, SUPPORT = "_steps_left", "_support"
"""Columns that are no factors: a timed policy's stage, and how much of a log a row rests on."""


def assignment_lines(factors: Sequence[Factor], rows: np.ndarray) -> list[str]:
    """Rows of value indices as CSV, without line ends."""
    columns = [
        np.array([csv_cell(label) for label in factor.values], object)[rows[:, k]]
        for k, factor in enumerate(factors)
    ]
    return list(map(",".join, zip(*columns, strict=True)))


def policy_rows(policy: TablePolicy) -> tuple[list[Factor], np.ndarray]:
    """The columns of a policy, and its rows: the first stage first, states in dictionary order."""
    factors = [*policy.states, *policy.actions]
    states = all_assignments(policy.states[::-1])[:, ::-1]
    rows = np.vstack([np.hstack([states, t[states @ policy.strides]]) for t in policy.tables[::-1]])
    if not policy.horizon:
        return factors, rows
    stages = np.repeat(np.arange(policy.horizon)[::-1], len(states))
    clock = Factor(STEPS_LEFT, tuple(map(str, range(1, policy.horizon + 1))))
    return [clock, *factors], np.column_stack([stages, rows])


def write_policy(policy: Policy, support: Callable[[np.ndarray], np.ndarray] | None = None) -> str:
    """The text of a policy. `support` gives a count for each row of a state and its action."""
    factors, rows = policy_rows(policy.tabulate())
    names = [factor.name for factor in factors]
    lines = assignment_lines(factors, rows)
    if isinstance(policy, PriorityPolicy):
        priorities = policy.priorities(rows[:, : len(policy.states)] @ policy.strides).tolist()
        names = [*names, PRIORITY]
        lines = list(map("{},{!r}".format, lines, priorities))
    if support:
        counts = support(rows[:, bool(policy.horizon) :]).tolist()
        names = [*names, SUPPORT]
        lines = list(map("{},{:.0f}".format, lines, counts))
    return csv_line(names) + "\n".join(lines) + "\n"


class _Typed(CsvTable):
    """A table that someone has typed or saved again. Its numbers are read as a log's are."""

    def chunks(self) -> Iterator[Chunk]:
        done = 0
        for chunk in super().chunks():
            for k, column in enumerate(chunk):
                odd = unclear_number(column.cells, self.delimiter)
                if odd is not None:
                    cause = f"{column.cells[odd].strip()!r} {UNCLEAR}"
                    self.fail(done + column.first_row(odd), k, cause)
            done += len(chunk[0].places)
            # With commas between the cells, a number needs no mending, and keeps its spelling.
            respell = str if self.delimiter == "," else spelling
            yield [Column(list(map(respell, cells)), places) for cells, places in chunk]


def open_policy(path: Path, names: Collection[str], *, typed: bool = False) -> Table:
    """A policy file, whose header is expected to hold some of these `names`. Unless it may have
    been `typed`, its cells are labels that we wrote."""
    kind = _Typed if typed else CsvTable
    return kind(
        TextFile(path), lambda name: name in names or name.lower().partition("_")[0] == "action"
    )


def read_labels(table: Table, names: Sequence[str]) -> list[tuple[str, ...]]:
    """For each row, its cells in the named columns. Further columns are ignored."""
    names = list(map(clean, names))
    odd = [name for name in names if table.header.count(name) != 1]
    if odd:
        raise InputError(f"{table.header_place}: there must be one column for {listing(odd)}")
    columns = [table.header.index(name) for name in names]
    rows: list[tuple[str, ...]] = []
    for chunk in table.chunks():
        texts = (
            np.array(list(map(clean, chunk[k].cells)), object)[chunk[k].places] for k in columns
        )
        rows += zip(*texts, strict=True)
    for number, row in enumerate(rows):
        if "" in row:
            table.fail(number, columns[row.index("")], "the cell is missing")
    return rows


def read_assignments(
    table: Table, states: Sequence[Factor], actions: Sequence[Factor]
) -> dict[tuple[int, ...], tuple[int, ...]]:
    """The action for each state that a policy file lists."""
    factors = [*states, *actions]
    policy: dict[tuple[int, ...], tuple[int, ...]] = {}
    for number, row in enumerate(read_labels(table, [factor.name for factor in factors])):
        try:
            values = tuple(f.index(label) for f, label in zip(factors, row, strict=True))
        except InputError as error:
            table.fail(number, None, str(error))
        state = values[: len(states)]
        action = values[len(states) :]
        if policy.setdefault(state, action) != action:
            table.fail(number, None, "this state already has another action")
    return policy


def read_stages(
    table: Table, states: Sequence[Factor], actions: Sequence[Factor]
) -> list[dict[tuple[int, ...], tuple[int, ...]]]:
    """`read_assignments` for each number of steps left; just one without such a column."""
    if STEPS_LEFT not in table.header:
        return [read_assignments(table, states, actions)]
    count = len(set(read_labels(table, [STEPS_LEFT])))
    clock = Factor(STEPS_LEFT, tuple(map(str, range(1, max(count, 1) + 1))))
    stages: list[dict[tuple[int, ...], tuple[int, ...]]] = [{} for _ in clock.values]
    for (stage, *state), action in read_assignments(table, [clock, *states], actions).items():
        stages[stage][tuple(state)] = action
    return stages
