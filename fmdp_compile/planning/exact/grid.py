"""All state-action pairs of an optimistic model, arranged for fast backups.

A backup sums out the next state's factors one at a time, the last factor first. Each such *level*
depends on few inputs, so in a good order most pairs share their early, expensive levels with the
pair before. That is variable elimination, with no |S|×|S| matrix and no large tensor.
"""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.errors import LimitError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.factors import all_assignments, strides_of
from fmdp_compile.core.model.layout import PAD, Layout, Scope, padded
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.simulation.kernels import kernel, spread

__all__ = [
    "COUNTS_AT",
    "FLOORS",
    "INPUT_AT",
    "OUTPUTS",
    "VALUES_AT",
    "WIDTH",
    "Grid",
    "Options",
    "affordable",
    "backup_work",
    "check_fits",
    "grid_of",
    "least_cells",
]

ADVICE = "use --oracle approx"
WIDTH, FLOORS, VALUES_AT, COUNTS_AT, INPUT_AT, OUTPUTS = range(6)
"""The fields of a row of `Grid.levels`."""
_ILLEGAL = -1e200
_WORK_A_CELL = 50
"""A backup may take this many operations for each cell that the limits allow."""


class Options(NamedTuple):
    """For each level and row, the floors that a planner may choose among, each then its slack."""

    values: np.ndarray
    counts: np.ndarray


@lru_cache(maxsize=4)
def _unions(layout: Layout) -> list[Scope]:
    """For each level, every input that some surviving scope of its factor reads."""
    return [
        tuple(sorted(set(layout.parents[start:stop].ravel().tolist()) - {PAD}))
        for start, stop in zip(
            layout.first[: len(layout.spaces.states)], layout.first[1:], strict=False
        )
    ][::-1]


@lru_cache(maxsize=4)
def _sweep_work(layout: Layout) -> int:
    seen: set[int] = set()
    spaces = layout.spaces
    work = 0
    left = layout.spaces.state_count
    for factor, union in zip(spaces.states[::-1], _unions(layout), strict=True):
        seen.update(union)
        work += math.prod(spaces.inputs[index].size for index in seen) * (left + 8)
        left //= factor.size
    return work + spaces.state_count * spaces.action_count


def backup_work(model: OptimisticModel) -> int:
    """About how many operations one exact backup takes."""
    searching = model.has_choices and not model.sequential
    return _sweep_work(model.layout) + searching * 4 * model.spaces.state_count**2


def _choices(layout: Layout) -> list[int]:
    """For each level, how many floors a row may keep. A boolean's all merge into one interval."""
    sizes = [factor.size for factor in layout.spaces.states]
    return [1 if size <= 2 else len(layout.tables(i)) for i, size in enumerate(sizes)][::-1]


@lru_cache(maxsize=4)
def _cells(layout: Layout) -> int:
    spaces = layout.spaces
    options = sum(
        math.prod(spaces.inputs[index].size for index in union) * choices * (factor.size + 1)
        for factor, union, choices in zip(
            spaces.states[::-1], _unions(layout), _choices(layout), strict=True
        )
    )
    return max(options, least_cells(spaces))


def least_cells(spaces: Spaces) -> int:
    """The cells of a grid on these spaces, whatever the scopes."""
    return spaces.state_count * spaces.action_count * (len(spaces.states) + 7) // 2


def affordable(model: OptimisticModel, work: float, limits: Limits) -> bool:
    """Whether the model fits the limits, and an exact backup takes at most `work` operations."""
    try:
        check_fits(model, limits)
    except LimitError:
        return False
    return backup_work(model) <= work


def check_fits(model: OptimisticModel, limits: Limits) -> None:
    """Refuse, before anything is allocated, a model too large to solve exactly."""
    spaces = model.spaces
    limits.check("states", spaces.state_count, "the model has {} states", ADVICE)
    limits.check("actions", spaces.action_count, "the model has {} joint actions")
    cells = max(_cells(model.layout), backup_work(model) // _WORK_A_CELL)
    limits.check(
        "cells", cells, "solving the model exactly takes the work of {} table cells", ADVICE
    )


class Grid:
    """The order of the pairs, and each pair's row at each level.

    A row of `levels` is (outcomes, floors a row, start in `Options.values`, start in
    `Options.counts`, start of the level's input in the work buffer, size of its output).
    """

    def __init__(self, layout: Layout) -> None:
        spaces = layout.spaces
        unions = _unions(layout)
        self._layout = layout
        self._shapes = dict[int, list[int]]()
        self._unions = Layout(spaces, np.arange(len(unions))[::-1], padded(unions))
        self.states = all_assignments(spaces.states)
        self.actions = all_assignments(spaces.actions)

        width = self._unions.width
        choices = np.array(_choices(layout))
        rows = self._unions.rows
        outputs = spaces.state_count // np.cumprod(width)
        spans = np.array([rows * choices * (width + 1), rows, outputs * width])
        self._lengths = spans.sum(axis=1)
        self.levels = np.column_stack([width, choices, *(spans.cumsum(axis=1) - spans), outputs])

        everything = range(len(spaces.inputs))
        order = np.array(
            list(dict.fromkeys([*(i for union in unions for i in union), *everything]))
        )
        numbering = np.concatenate(
            [strides_of(spaces.states) * len(self.actions), strides_of(spaces.actions)]
        )
        row_strides = self._unions.strides // width[:, None]
        self.rows, self.restart, self.position = _arrange(
            spaces.sizes, order, numbering, self._unions.parents, row_strides
        )

    def options(self, model: OptimisticModel) -> Options:
        """Merge each factor's candidates, dropping those whose set lies inside another's."""
        layout = self._layout
        options = Options(np.empty(self._lengths[0]), np.empty(self._lengths[1], np.int32))
        work = self._lengths[1] * len(layout) // len(self.levels)
        tables = (layout.first, layout.parents, layout.strides, layout.offset, model.floors)
        shapes = self.levels, self._unions.parents, layout.spaces.sizes
        spread(_merge, len(self.levels), work, *shapes, *tables, *options)
        return options

    def rewards(self, model: OptimisticModel) -> np.ndarray:
        """The optimistic reward of each state and action. No illegal action can be the best."""
        layout, spaces = self._layout, model.spaces
        missed = np.zeros(spaces.sizes[spaces.sizes > 1])
        targets = range(len(self.levels), len(spaces.targets))
        for target in targets:
            floors = (self._across(model.floors, table) for table in layout.tables(target))
            missed += reduce(np.minimum, floors)
        pairs = missed.reshape((len(self.states), -1), order="F")
        rewards = np.ascontiguousarray(1 - pairs / len(targets))
        if model.preconditions:
            from fmdp_compile.core.simulation.legality import legal_pairs

            legal = legal_pairs(model.spaces, model.preconditions, self.states)
            rewards[~legal & legal.any(axis=1, keepdims=True)] = _ILLEGAL
        return rewards

    def _across(self, cells: np.ndarray, table: int) -> np.ndarray:
        """The first outcome of a table, with an axis for every input that has several values."""
        layout = self._layout
        first_outcomes = cells[
            layout.offset[table] : layout.offset[table + 1] : layout.width[table]
        ]
        shape = self._shapes.get(table)
        if shape is None:
            scope = layout.scope(table)
            inputs = enumerate(layout.spaces.inputs)
            shape = self._shapes[table] = [
                f.size if i in scope else 1 for i, f in inputs if f.size > 1
            ]
        return first_outcomes.reshape(shape)


@lru_cache(maxsize=1)
def grid_of(layout: Layout) -> Grid:
    """The grid of a layout. It lasts from episode to episode, until a scope falls."""
    return Grid(layout)


def _arrange(
    sizes: np.ndarray,
    order: np.ndarray,
    numbering: np.ndarray,
    parents: np.ndarray,
    strides: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Count through the pairs, with the inputs in `order`. Returns each pair's rows, the first
    level at which they differ from the pair's before, and the places by the usual `numbering`."""

    def weighted(weights: np.ndarray) -> np.ndarray:
        sums = np.zeros(1, np.int32)
        for i in order[::-1]:
            sums = np.add.outer(np.arange(sizes[i], dtype=np.int32) * int(weights[i]), sums).ravel()
        return sums

    pairs = weighted(numbering)
    depth = len(parents)
    rows = np.empty((len(pairs), depth), np.int32)
    restart = np.full(len(pairs), depth, np.int32)
    for level in reversed(range(depth)):
        weights = np.bincount(parents[level] % len(sizes), strides[level], len(sizes))
        rows[:, level] = keys = weighted(weights)
        restart[1:][keys[1:] != keys[:-1]] = level
    restart[0] = 0
    position = np.empty(len(pairs), np.int32)
    position[pairs] = np.arange(len(pairs))
    return rows, restart, position


@kernel
def _merge(
    start: int,
    stop: int,
    levels: np.ndarray,
    unions: np.ndarray,
    sizes: np.ndarray,
    first: np.ndarray,
    parents: np.ndarray,
    strides: np.ndarray,
    offset: np.ndarray,
    floors: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
) -> None:
    x = np.zeros(len(sizes), np.int64)
    for level in range(start, stop):
        width = levels[level, WIDTH]
        factor = len(levels) - 1 - level
        row, more = 0, True
        while more:
            base = levels[level, VALUES_AT] + row * levels[level, FLOORS] * (width + 1)
            kept = 0
            for table in range(first[factor], first[factor + 1]):
                cell = offset[table]
                for e in range(parents.shape[1]):
                    cell += x[parents[table, e]] * strides[table, e]
                slot = kept
                for k in range(kept):
                    below = above = True
                    for w in range(width):
                        below &= floors[cell + w] <= values[base + k * (width + 1) + w]
                        above &= floors[cell + w] >= values[base + k * (width + 1) + w]
                    if below or above or width <= 2:
                        slot = k
                        break
                place = base + slot * (width + 1)
                slack = 1.0
                for w in range(width):
                    floor = floors[cell + w]
                    values[place + w] = floor if slot == kept else min(floor, values[place + w])
                    slack -= values[place + w]
                values[place + width] = max(slack, 0.0)
                kept = max(kept, slot + 1)
            counts[levels[level, COUNTS_AT] + row] = kept
            row = row + 1
            more = False
            for e in range(unions.shape[1] - 1, -1, -1):
                if unions[level, e] != PAD and not more:
                    i = unions[level, e]
                    x[i] = (x[i] + 1) % sizes[i]
                    more = x[i] > 0
