"""A log with a row for each unit and period, and the links between its units."""

import logging
import re
from dataclasses import replace
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.fleet import Links
from fmdp_compile.core.model.steps import NEXT_MISSING, History, concatenate
from fmdp_compile.core.storage.cells import unit_label
from fmdp_compile.core.storage.table import CHUNK_ROWS, Table
from fmdp_compile.logs.sources import open_tables

__all__ = ["as_panel", "read_links"]

log = logging.getLogger(__name__)


def as_panel(history: History, units: tuple[str, ...], *, paired: bool) -> History:
    """The history with each step's ``period``: its place among all the times of the log.

    Where a unit misses a period, its next row is not its next state, unless rows are `paired` with
    their own.
    """
    steps = concatenate(list(history.batches()))
    roles = dict(history.roles)
    periods = np.unique(steps.context["time"], return_inverse=True)[1]
    follows = np.diff(steps.context["unit"]) == 0
    gaps = np.append(follows & (np.diff(periods) > 1), False)
    if follows.any() and len(periods) < 2 * (periods.max() + 1) and len(units) > 2:
        raise InputError(
            f"{history.name}: the units hardly share a {roles['time'][0]}, so it marks no periods; "
            "round it to the day or the week, or give --episode in place of --unit"
        )
    if gaps.any() and not paired:
        assert steps.marks is not None
        stayed = np.where(gaps[:, None], steps.inputs[:, : len(history.spaces.states)], 0)
        successors = steps.successors.copy()
        successors[gaps, : stayed.shape[1]] = stayed[gaps]
        marks = steps.marks | (NEXT_MISSING * gaps).astype(np.int8)
        steps = replace(steps, successors=successors, marks=marks)
        log.warning(
            "%s: %s rows come before a period that their unit misses, so only their reward is used",
            *(history.name, f"{gaps.sum():,}"),
        )
    steps = steps.noting(period=periods)
    parts = [steps.select(slice(k, k + CHUNK_ROWS)) for k in range(0, len(periods), CHUNK_ROWS)]
    roles = {"unit" if role == "episode" else role: names for role, names in roles.items()}
    return replace(history, batches=lambda: parts, roles=roles, units=units)


def read_links(
    source: Any, history: History, *, directed: bool, encoding: str | None = None
) -> Links:
    """A table whose first two columns name units of the log. It may lack a header."""
    tables = open_tables(source, lambda _: False, encoding=encoding)
    read = [_links_in(table, history) for table in tables]
    pairs = [pair for listed, _ in read for pair in listed if pair[0] != pair[1]]
    if not pairs:
        raise InputError(f"{tables[0].name}: it links no two units")
    return Links(tuple(dict.fromkeys(pairs)), directed, read[0][1])


def _links_in(table: Table, history: History) -> tuple[list[tuple[str, str]], tuple[str, str]]:
    """The pairs in one table, and the names of their columns."""
    known = set(history.units)
    columns = [k for k, name in enumerate(table.header) if name][:2]
    if len(columns) < 2:
        raise InputError(f"{table.header_place}: links need two columns that name units")
    first, second = (unit_label(table.header[k]) for k in columns)

    def stranger(label: str) -> str:
        return f"{label!r} is no {history.roles['unit'][0]} of {history.name}"

    if any(unit_label(cell) in known for row in table.above for cell in row):
        raise InputError(f"{table.header_place}: a row above this one names a unit, but is shorter")
    # A first row is a header only if neither cell is a unit's name, or is made like one.
    shapes = {_shape(unit) for unit in known}
    headless = table.name != "the frame" and not shapes.isdisjoint(map(_shape, (first, second)))
    if headless:
        for label in (first, second):
            if label not in known:
                raise InputError(
                    f"{table.header_place}: {stranger(label)}; if this row is a header, name its "
                    "columns source and target"
                )
    pairs = [(first, second)] if headless else []
    done = 0
    for chunk in table.chunks():
        ends = []
        for k in columns:
            labels = np.array(list(map(unit_label, chunk[k].cells)), object)[chunk[k].places]
            for row, label in enumerate(labels):
                if label not in known:
                    table.fail(done + row, k, stranger(label) if label else "the cell is missing")
            ends.append(labels.tolist())
        pairs += zip(*ends, strict=True)
        done += len(ends[0])
    return pairs, ("source", "target") if headless else (first, second)


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", name.casefold())
