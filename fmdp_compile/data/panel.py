"""A log with a row for each unit and period, and the links between its units."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from fmdp_compile.data.sources import open_table
from fmdp_compile.errors import InputError
from fmdp_compile.model.fleet import Links
from fmdp_compile.model.steps import NEXT_MISSING, History, concatenate
from fmdp_compile.storage.cells import unit_label
from fmdp_compile.storage.table import CHUNK_ROWS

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


def read_links(source: Any, history: History, *, directed: bool) -> Links:
    """A table whose first two columns name units of the log. It may lack a header."""
    known = set(history.units)
    table = open_table(source, lambda _: False, ())
    columns = [k for k, name in enumerate(table.header) if name][:2]
    if len(columns) < 2:
        raise InputError(f"{table.header_place}: links need two columns that name units")
    first, second = (unit_label(table.header[k]) for k in columns)
    headless = table.name != "the frame" and {first, second} <= known
    pairs, done = [(first, second)] * headless, 0
    for chunk in table.chunks():
        ends = []
        for k in columns:
            labels = np.array(list(map(unit_label, chunk[k].cells)), object)[chunk[k].places]
            if (row := next((j for j, e in enumerate(labels) if e not in known), None)) is not None:
                cause = f"{labels[row]!r} is no {history.roles['unit'][0]} of {history.name}"
                table.fail(done + row, k, cause if labels[row] else "the cell is missing")
            ends.append(labels.tolist())
        pairs += zip(*ends, strict=True)
        done += len(ends[0])
    if not (pairs := [pair for pair in dict.fromkeys(pairs) if pair[0] != pair[1]]):
        raise InputError(f"{table.name}: it links no two units")
    return Links(tuple(pairs), directed, ("source", "target") if headless else (first, second))
