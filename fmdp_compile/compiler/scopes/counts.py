"""Counts of outcomes, for each table of a layout (the paper's N)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.layout import Layout, Places
from fmdp_compile.core.model.steps import Steps
from fmdp_compile.core.simulation.kernels import kernel, spread, unsigned

__all__ = ["Counts", "Watched"]

_BLOCK = 1024


class _Batch(NamedTuple):
    """Some steps, as the kernel takes them."""

    inputs: np.ndarray  # (steps, inputs)
    successors: np.ndarray  # (steps, state factors)
    rewards: np.ndarray  # (steps, reward factors), each as a share of its range
    weights: np.ndarray  # (steps,)


class Counts:
    """`cells` holds, for each row of each table, how often each outcome followed."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.cells = np.zeros(layout.cell_count)

    def add(self, steps: Steps) -> None:
        """Count a batch. A cell is summed in the order of the steps, however they come."""
        layout = self.layout
        rewards = layout.spaces.scale.to_shares(steps.rewards)
        batch = _Batch(steps.inputs, steps.successors, rewards, steps.weights)
        work = len(layout) * len(steps.inputs)
        spread(_count, len(layout), work, layout.by_scope, layout.arrays, batch, self.cells)

    def keep(self, tables: np.ndarray) -> None:
        """Free the memory of all other tables."""
        self.layout, places = self.layout.select(tables)
        self.cells = self.cells[places]


class Watched(NamedTuple):
    """Some counts, and the `view` that turns the inputs of each step into its rows of them."""

    counts: Counts
    view: Callable[[np.ndarray], np.ndarray]


@kernel
def _count(
    start: int, stop: int, order: np.ndarray, places: Places, batch: _Batch, cells: np.ndarray
) -> None:
    """N[x, x′] += weight, for the tables `order[start:stop]`. A reward r adds 1 − r to its first
    outcome, and r to its second.

    It takes a block of steps at a time, so that tables with one scope share the work of finding
    each step's row.
    """
    target, _, width, parents, strides, offset = places
    inputs, successors, rewards, weights = batch
    rows = np.empty(_BLOCK, np.uint64)
    state_factors = successors.shape[1]
    for first in range(0, len(inputs), _BLOCK):
        length = unsigned(min(_BLOCK, len(inputs) - first))
        base = unsigned(first)
        for k in range(start, stop):
            table = order[k]
            before = order[max(k - 1, start)]
            shared = k > start and width[table] == width[before]
            for e in range(parents.shape[1]):
                shared &= parents[table, e] == parents[before, e]
            if not shared:
                for t in range(length):
                    rows[t] = 0
                for e in range(parents.shape[1]):
                    if parents[table, e] >= 0:
                        parent = unsigned(parents[table, e])
                        stride = unsigned(strides[table, e])
                        for t in range(length):
                            rows[t] += unsigned(inputs[base + t, parent]) * stride
            place = unsigned(offset[table])
            if target[table] < state_factors:
                column = unsigned(target[table])
                for t in range(length):
                    outcome = unsigned(successors[base + t, column])
                    cells[place + rows[t] + outcome] += weights[base + t]
            else:
                column = unsigned(target[table] - state_factors)
                for t in range(length):
                    hit = min(max(rewards[base + t, column], 0.0), 1.0)
                    cells[place + rows[t]] += weights[base + t] * (1 - hit)
                    cells[place + rows[t] + unsigned(1)] += weights[base + t] * hit
