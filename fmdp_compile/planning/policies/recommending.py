"""A policy's action for each row of a frame."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.factors import VALUE, Factor, label_of
from fmdp_compile.core.model.recipe import Recipe
from fmdp_compile.core.storage.cells import clean
from fmdp_compile.core.storage.libraries import frame_of, library_of
from fmdp_compile.core.storage.moments import readings
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.priority import PRIORITY, PriorityPolicy
from fmdp_compile.planning.policies.table_csv import SUPPORT
from fmdp_compile.planning.policies.work_list import work_list

__all__ = ["UNKNOWN", "labels_of", "recommendations", "recommended_columns"]

UNKNOWN = "_unknown"


def recommendations(policy: Policy, frame: Any, steps_left: int | None) -> Any:
    """See `Policy.recommend`."""
    library = library_of(frame)
    if library not in ("pandas", "polars"):
        raise InputError(f"recommend takes a pandas or polars frame, not {type(frame).__name__}")
    given = {clean(str(name)): frame[name].to_list() for name in frame.columns}
    try:
        columns = recommended_columns(policy, given, steps_left)
    except InputError as error:
        raise InputError(f"the frame: {error}") from None
    result = frame_of(library, columns)
    if library != "pandas":
        return result
    return (result.convert_dtypes() if UNKNOWN in columns else result).set_index(frame.index)


def recommended_columns(
    policy: Policy, given: Mapping[str, list[Any]], steps_left: int | None
) -> dict[str, list[Any]]:
    """The same, from some columns' cells to those of the answer."""
    rows = max(map(len, given.values()), default=0)
    counts = {e.name for e in policy.coupling.counts} if isinstance(policy, PriorityPolicy) else ()
    logged = {k: factor for k, factor in enumerate(policy.states) if factor.name not in counts}
    states = np.full((rows, len(policy.states)), -1, VALUE)
    unknown = dict[int, str]()
    by_factor = _cells(policy.recipe, [*logged.values()], given, rows)
    for (k, factor), cells in zip(logged.items(), by_factor, strict=True):
        for row, value in enumerate(cells):
            try:
                states[row, k] = factor.index(value)
            except InputError:
                unknown.setdefault(row, f"{factor.name} = {label_of(value)}")

    more = {}
    if isinstance(policy, PriorityPolicy):
        actions, priorities = work_list(policy, states, given)
        more[PRIORITY] = priorities.tolist()
    else:
        actions = policy.choose_many(np.maximum(states, 0), steps_left)
    columns = {f.name: labels_of(f, actions[:, k]) for k, f in enumerate(policy.actions)} | more
    for column in columns.values():
        for row in unknown:
            column[row] = None
    if policy.support:
        support = np.ceil(policy.support.least(np.hstack([np.maximum(states, 0), actions])))
        columns[SUPPORT] = np.where((states < 0).any(axis=1), 0, support).astype(int).tolist()
    if unknown:
        columns[UNKNOWN] = list(map(unknown.get, range(rows)))
    return columns


def _cells(
    recipe: Recipe, factors: Sequence[Factor], given: Mapping[str, list[Any]], count: int
) -> list[list[Any]]:
    """Each factor's value in each row. A derived one that is `given` is taken as it is."""
    derived = {e.name: e for e in recipe.derived if e.name == e.column or e.name not in given}
    wanted = [derived[f.name].column if f.name in derived else f.name for f in factors]
    lagged = any(entry.lag for entry in derived.values())
    keys = [key for key in (recipe.episode, recipe.time) if key and lagged]
    missing = [name for name in dict.fromkeys([*wanted, *keys]) if name not in given]
    if missing:
        why = "; the policy reads earlier rows, so give those too" if lagged else ""
        raise InputError(f"there is no column {listing(missing)}{why}")
    previous = _previous(recipe, given, count) if lagged else np.empty(0, int)
    by_factor = []
    for factor, name in zip(factors, wanted, strict=True):
        cells = given[name]
        recipe_entry = derived.get(factor.name)
        if recipe_entry:
            rows = np.arange(count)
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
        raise InputError(f"row {row}: its trial has another with the same {recipe.time}")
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
    raise InputError(f"{recipe.time} does not hold times in one format")


def labels_of(factor: Factor, indices: np.ndarray) -> list[Any]:
    """The values at some indices, all of one type."""
    values = [factor.value(index) for index in range(factor.size)]
    values = values if len(set(map(type, values))) == 1 else list(factor.values)
    return [values[index] for index in indices.tolist()]
