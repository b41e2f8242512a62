"""A policy's action for each row of a frame."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.factors import VALUE, Factor, label_of
from fmdp_compile.core.model.recipe import Recipe
from fmdp_compile.core.model.support import Support
from fmdp_compile.core.storage.cells import clean, unit_label
from fmdp_compile.logs.frames import library_of
from fmdp_compile.logs.moments import readings
from fmdp_compile.logs.neighbours import counted
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.priority import PRIORITY, PriorityPolicy
from fmdp_compile.planning.policies.table_csv import SUPPORT

__all__ = ["frame_of", "labels_of", "recommendations"]


def recommendations(policy: Policy, coverage: Support, frame: Any, steps_left: int | None) -> Any:
    """See `Fit.recommend`."""
    counts = {e.name for e in policy.coupling.counts} if isinstance(policy, PriorityPolicy) else ()
    logged = {k: factor for k, factor in enumerate(policy.states) if factor.name not in counts}
    states = np.full((len(frame), len(policy.states)), -1, VALUE)
    unknown = dict[int, str]()
    for (k, factor), cells in zip(
        logged.items(), _cells(policy, [*logged.values()], frame), strict=True
    ):
        for row, value in enumerate(cells):
            try:
                states[row, k] = factor.index(value)
            except InputError:
                unknown.setdefault(row, f"{factor.name} = {label_of(value)}")
    more = {}
    if isinstance(policy, PriorityPolicy):
        actions, priorities = _work_list(policy, states, frame)
        more[PRIORITY] = priorities.tolist()
    else:
        actions = policy.choose_many(np.maximum(states, 0), steps_left)
    columns = {f.name: labels_of(f, actions[:, k]) for k, f in enumerate(policy.actions)} | more
    pairs = np.hstack([np.maximum(states, 0), actions])
    support = np.ceil(coverage.least(pairs)).astype(int).tolist()
    for row in unknown:
        support[row] = 0
        for column in columns.values():
            column[row] = None
    marks = {"_unknown": list(map(unknown.get, range(len(frame))))} if unknown else {}
    result = frame_of(library_of(frame), columns | {SUPPORT: support} | marks)
    if library_of(frame) != "pandas":
        return result
    return (result.convert_dtypes() if unknown else result).set_index(frame.index)


def _work_list(
    policy: PriorityPolicy, states: np.ndarray, frame: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's action and priority. It fills in the counts of the `states`, in which an unknown
    value is −1. Of two units with one priority, the one whose name comes first is acted on."""
    named = {clean(str(name)): name for name in frame.columns}
    budget, links, _ = policy.coupling
    who, when = policy.recipe.episode, policy.recipe.time
    if links and who not in named:
        raise InputError(
            f"the frame has no column {who}, which the policy needs to find neighbours"
        )
    names = frame[named[who]].to_list() if who in named else list(range(len(frame)))
    labels, units = np.unique(np.array(list(map(unit_label, names)), str), return_inverse=True)
    times = frame[named[when]].to_list() if when in named else [0] * len(frame)
    periods = np.unique(np.array(list(map(str, times)), str), return_inverse=True)[1]
    firsts = np.unique(periods * len(labels) + units, return_index=True)[1]
    if len(firsts) < len(frame):
        row = np.setdiff1d(np.arange(len(frame)), firsts)[0]
        raise InputError(
            f"row {row} of the frame: {who} {names[row]} has another row for this {when}"
        )
    columns = {factor.name: k for k, factor in enumerate(policy.states)}
    counts = np.zeros((len(frame), len(policy.coupling.counts)))
    matrices = links.matrices(labels.tolist()) if links else []
    for neighbours, (name, relation, trait) in zip(counts.T, policy.coupling.counts, strict=True):
        holds = trait.holds(states[:, columns.get(trait.factor, 0)]) | (not trait.factor)
        neighbours[:] = counted(matrices[relation], units, periods, holds) if len(frame) else 0
        if name in columns:
            states[:, columns[name]] = np.searchsorted(
                policy.states[columns[name]].edges, neighbours, "right"
            )
    numbers = np.maximum(states, 0) @ policy.strides
    priorities = np.where((states < 0).any(axis=1), -np.inf, policy.priorities(numbers, counts))
    by_name = np.array(names) if all(isinstance(name, Real) for name in names) else units
    order = np.lexsort([by_name, -priorities, periods])
    ranks = np.empty(len(frame), int)
    ranks[order] = np.arange(len(frame)) - np.searchsorted(periods[order], periods[order])
    chosen = (priorities > 0) & (ranks < (budget or len(frame)))
    return np.where(chosen[:, None], policy.table[numbers], policy.idle), priorities


def _cells(policy: Policy, factors: Sequence[Factor], frame: Any) -> list[list[Any]]:
    """Each factor's value in each row. A lag that the frame holds is taken as it is."""
    named = {clean(str(name)): name for name in frame.columns}
    recipe = policy.recipe
    derived = {e.name: e for e in recipe.derived if e.name == e.column or e.name not in named}
    wanted = [derived[f.name].column if f.name in derived else f.name for f in factors]
    lagged = any(entry.lag for entry in derived.values())
    keys = [key for key in (recipe.episode, recipe.time) if key and lagged]
    missing = [name for name in dict.fromkeys([*wanted, *keys]) if name not in named]
    if missing:
        why = "; the policy reads earlier rows, so give those too" * lagged
        raise InputError(f"the frame has no column {listing(missing)}{why}")
    columns = {name: frame[named[name]].to_list() for name in (*wanted, *keys)}
    previous = _previous(recipe, columns, len(frame)) if lagged else np.empty(0, int)
    by_factor = []
    for factor, name in zip(factors, wanted, strict=True):
        cells = columns[name]
        recipe_entry = derived.get(factor.name)
        if recipe_entry:
            rows = np.arange(len(frame))
            for _ in range(recipe_entry.lag):
                rows = np.append(previous, -1)[rows]
            cells = [recipe_entry.of(cells[row] if row >= 0 else None) for row in rows.tolist()]
        by_factor.append(cells)
    return by_factor


def _previous(recipe: Recipe, columns: Mapping[str, list[Any]], count: int) -> np.ndarray:
    """The row before each in its trial, or −1."""
    codes: dict[Any, int] = {}
    labels = columns[recipe.episode] if recipe.episode else [0] * count
    trials = np.array([codes.setdefault(label, len(codes)) for label in labels], int)
    times = _times(recipe, columns[recipe.time]) if recipe.time else np.arange(count)
    order = np.lexsort([times, trials])
    previous = np.full(count, -1)
    follows = np.diff(trials[order]) == 0
    twice = follows & (np.diff(times[order]) == 0)
    if twice.any():
        row = order[twice.argmax()]
        raise InputError(
            f"row {row} of the frame: its trial has another with the same {recipe.time}"
        )
    previous[order[1:][follows]] = order[:-1][follows]
    return previous


def _times(recipe: Recipe, cells: list[Any]) -> np.ndarray:
    """In the log's own format if that fits, and else in the first that does."""
    by_cell = {cell: readings(str(cell).strip()) for cell in set(cells)}
    names = [recipe.time_format, *next(iter(by_cell.values()), ())]
    for name in (name for name in names if all(name in formats for formats in by_cell.values())):
        times = np.array([by_cell[cell][name].seconds for cell in cells])
        if not any(map(math.isnan, times)):
            return times
    raise InputError(f"the frame's {recipe.time} does not hold times in one format")


def labels_of(factor: Factor, indices: np.ndarray) -> list[Any]:
    """The values at some indices, all of one type."""
    values = [factor.value(index) for index in range(factor.size)]
    values = values if len(set(map(type, values))) == 1 else list(factor.values)
    return [values[index] for index in indices.tolist()]


def frame_of(library: str, columns: Mapping[str, list[Any]]) -> Any:
    """A frame of polars if that is the `library`, and else of pandas; or of whichever there is."""
    for name in ("polars", "pandas") if library == "polars" else ("pandas", "polars"):
        with suppress(ImportError):
            return import_module(name).DataFrame(dict(columns))
    raise InputError("a frame needs pandas or polars; install one, or read policy.csv")
