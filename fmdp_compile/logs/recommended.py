"""A file of rows, as CSV with a policy's action for each."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.factors import label_of
from fmdp_compile.core.storage.cells import clean, csv_line
from fmdp_compile.core.storage.numbers import UNCLEAR, read_number, spelling, unclear_number
from fmdp_compile.core.storage.table import Table
from fmdp_compile.logs.sources import open_tables
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.priority import PriorityPolicy
from fmdp_compile.planning.policies.recommending import UNKNOWN, recommended_columns

__all__ = ["recommended_csv"]

log = logging.getLogger(__name__)


def recommended_csv(
    policy: Policy, path: Path, steps_left: int | None, encoding: str | None
) -> str:
    """The file's columns, then those of `Policy.recommend`, which replace any of their names."""
    recipe = policy.recipe
    read = {*(factor.name for factor in policy.states), *(e.column for e in recipe.derived)}
    keys = [recipe.episode, recipe.time]
    if isinstance(policy, PriorityPolicy):
        keys += [policy.coupling.column, policy.coupling.by]
    spelled = {name.lower(): name for name in (*read, *keys) if name}
    first, *others = open_tables(path, lambda name: name.lower() in spelled, encoding=encoding)
    if others:
        raise InputError(f"{path}: the workbook has several sheets; save the one that is meant")
    # As for a log, a name in another case will do.
    first.header = [
        name if spelled.get(name.lower()) in first.header else spelled.get(name.lower(), name)
        for name in first.header
    ]
    given = _columns(first, read)

    values: dict[str, list[Any]] = dict(given)
    for factor in policy.states:
        if factor.name in given and (
            factor.edges or factor.is_integer or _are_numbers(factor.values)
        ):
            values[factor.name] = list(map(spelling, given[factor.name]))
    # Ties go by the units' names, and numbers have an order of their own.
    if recipe.episode in given and _are_integers(given[recipe.episode]):
        values[recipe.episode] = list(map(int, given[recipe.episode]))
    try:
        chosen = recommended_columns(policy, values, steps_left)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    unknown = [(row, value) for row, value in enumerate(chosen.get(UNKNOWN, ())) if value]
    if unknown:
        row, value = unknown[0]
        note = "%s: the policy does not know %s; %d such rows get no action"
        log.warning(note, first.place(row), value, len(unknown))
    columns = {name: cells for name, cells in given.items() if name not in chosen} | chosen
    rows = zip(*columns.values(), strict=True)
    lines = (["" if cell is None else label_of(cell) for cell in row] for row in rows)
    return "".join(map(csv_line, [columns, *lines]))


def _columns(table: Table, read: set[str]) -> dict[str, list[str]]:
    """Each named column's cells."""
    places = {name: k for k, name in enumerate(table.header) if name}
    twice = [name for name in places if table.header.count(name) > 1]
    if twice:
        raise InputError(f"{table.header_place}: two columns are named {twice[0]}")
    columns: dict[str, list[str]] = {name: [] for name in places}
    for chunk in table.chunks():
        for name, k in places.items():
            cells = chunk[k].cells
            odd = unclear_number(cells, table.delimiter) if name in read else None
            if odd is not None:
                row = len(columns[name]) + chunk[k].first_row(odd)
                table.fail(row, k, f"{cells[odd].strip()!r} {UNCLEAR}")
            columns[name] += np.array(list(map(clean, cells)), object)[chunk[k].places].tolist()
    return columns


def _are_integers(cells: Iterable[str]) -> bool:
    return all(cell.isdecimal() and cell == str(int(cell)) for cell in cells)


def _are_numbers(cells: Iterable[str]) -> bool:
    return all(read_number(cell) is not None for cell in cells)
