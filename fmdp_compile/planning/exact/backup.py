"""The exact optimistic Bellman backup.

Taking the best option at each level separately gives the sequential gadgets' value. The joint
gadget must commit to every option at once, so that value is only its upper bound, and drives a
branch-and-bound search. The backup is multilinear in the factors' distributions, so only the
extreme points (a floor, with the slack on one value) are searched.
"""

import numpy as np

from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.simulation.kernels import (
    helper,
    kernel,
    signed,
    spread,
    unsigned,
    vector_helper,
)
from fmdp_compile.planning.exact.grid import (
    COUNTS_AT,
    FLOORS,
    INPUT_AT,
    OUTPUTS,
    VALUES_AT,
    WIDTH,
    backup_work,
    grid_of,
)

__all__ = ["FREE", "Backup"]

FREE = -1
"""In place of a state's action: take the best."""

_SPENT = -1e300
_NEGLIGIBLE = 1e-13


class Backup:
    """Call it with the values h of the states, for the values one step earlier.

    `actions` then holds each state's best action. With `fixed` actions, only the scopes and the
    directions are chosen.
    """

    def __init__(self, model: OptimisticModel, fixed: np.ndarray | None = None) -> None:
        self.grid = grid = grid_of(model.layout)
        self.choices = grid.actions
        self.work = backup_work(model)
        self.actions = np.zeros(len(grid.states), np.int64)
        self._fixed = np.full(len(grid.states), FREE) if fixed is None else fixed
        self._radii = model.radii
        self._joint = model.has_choices and not (model.sequential or len(grid.levels) == 1)
        self._tables = (grid.levels, grid.rows, *grid.options(model))
        self._rewards = grid.rewards(model)
        self._bounds = np.empty(len(grid.rows))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        grid = self.grid
        bounds = self._bounds
        earlier = np.empty(len(values))
        if self._radii is None:
            spread(_sweep, len(bounds), self.work, *self._tables, grid.restart, values, bounds)
        else:
            _sweep_balls(
                grid.rows, self._tables[2], self._radii, values, np.argsort(values), bounds
            )
        work = 4 * len(values) ** 2 * self._joint + len(bounds)
        given = *self._tables, grid.position, self._rewards, self._fixed, self._joint
        spread(_maximise, len(values), work, *given, values, bounds, earlier, self.actions)
        return earlier


@kernel
def _new_buffer(levels: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Room for the input of every level and for the result, which is the last entry."""
    buffer = np.empty(levels[-1, INPUT_AT] + levels[-1, WIDTH] + 1)
    for s in range(len(h)):
        buffer[s] = h[s]
    return buffer


@vector_helper
def _relax(
    levels: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    pair: int,
    top: int,
    buffer: np.ndarray,
) -> float:
    """Sum out the levels from `top` on, with the best option for each column."""
    for level in range(top, len(levels)):
        width = levels[level, WIDTH]
        size = unsigned(levels[level, OUTPUTS])
        row = rows[pair, level]
        source = unsigned(levels[level, INPUT_AT])
        target = source + unsigned(width) * size
        place = levels[level, VALUES_AT] + row * levels[level, FLOORS] * (width + 1)
        if width == 2:
            low = values[place + 1]
            high = values[place + 1] + values[place + 2]
            for j in range(size):
                gap = buffer[source + size + j] - buffer[source + j]
                buffer[target + j] = buffer[source + j] + gap * (high if gap > 0 else low)
            continue
        for j in range(size):
            best = _SPENT
            for k in range(counts[levels[level, COUNTS_AT] + row]):
                floor = unsigned(place + k * (width + 1))
                total = 0.0
                peak = _SPENT
                for w in range(unsigned(width)):
                    total += values[floor + w] * buffer[source + w * size + j]
                    peak = max(peak, buffer[source + w * size + j])
                best = max(best, total + values[floor + unsigned(width)] * peak)
            buffer[target + j] = best
    best_value: float = buffer[len(buffer) - 1]
    return best_value


@vector_helper
def _commit(
    levels: np.ndarray, values: np.ndarray, level: int, row: int, option: int, buffer: np.ndarray
) -> None:
    """Sum out one level with one extreme point: floor ``option // width``, slack on the rest."""
    width = levels[level, WIDTH]
    size = unsigned(levels[level, OUTPUTS])
    source = unsigned(levels[level, INPUT_AT])
    target = source + unsigned(width) * size
    place = levels[level, VALUES_AT] + (row * levels[level, FLOORS] + option // width) * (width + 1)
    if width == 2:
        up = values[place + 1] + option * values[place + 2]
        for j in range(size):
            buffer[target + j] = buffer[source + j] + up * (
                buffer[source + size + j] - buffer[source + j]
            )
        return
    for j in range(size):
        total = values[place + width] * buffer[source + unsigned(option % width) * size + j]
        for w in range(width):
            total += values[place + w] * buffer[source + unsigned(w) * size + j]
        buffer[target + j] = total


@helper
def _better_side(levels: np.ndarray, level: int, buffer: np.ndarray) -> int:
    """The value of a boolean that is at least as good in every column, or else −1."""
    size = unsigned(levels[level, OUTPUTS])
    source = unsigned(levels[level, INPUT_AT])
    rises = falls = 0
    for j in range(size):
        rises += buffer[source + size + j] > buffer[source + j] + _NEGLIGIBLE
        falls += buffer[source + size + j] < buffer[source + j] - _NEGLIGIBLE
    return 1 if falls == 0 else 0 if rises == 0 else -1


@vector_helper
def _search(
    levels: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    pair: int,
    bound: float,
    best: float,
    buffer: np.ndarray,
    bounds: np.ndarray,
) -> float:
    """The joint maximum for one pair, given its `bound`, or `best` if it does not exceed that."""
    level = signed(0)
    arriving = True
    while level >= 0:
        row = rows[pair, level]
        options = counts[levels[level, COUNTS_AT] + row] * levels[level, WIDTH]
        if arriving:
            side = _better_side(levels, level, buffer) if levels[level, WIDTH] == 2 else -1
            for option in range(options):
                if side >= 0:
                    bounds[level, option] = bound if option == side else _SPENT
                else:
                    _commit(levels, values, level, row, option, buffer)
                    bounds[level, option] = _relax(
                        levels, rows, values, counts, pair, level + 1, buffer
                    )
        chosen = signed(0)
        for option in range(1, options):
            if bounds[level, option] > bounds[level, chosen]:
                chosen = option
        bound = bounds[level, chosen]
        bounds[level, chosen] = _SPENT
        arriving = bound > best + _NEGLIGIBLE and level < len(levels) - 1
        if arriving:
            _commit(levels, values, level, row, chosen, buffer)
            level += 1
        else:
            best = max(best, bound)
            level -= 1
    return best


@kernel
def _sweep(
    start: int,
    stop: int,
    levels: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    restart: np.ndarray,
    h: np.ndarray,
    bounds: np.ndarray,
) -> None:
    buffer = _new_buffer(levels, h)
    for pair in range(start, stop):
        top = 0 if pair == start else restart[pair]
        bounds[pair] = _relax(levels, rows, values, counts, pair, top, buffer)


@kernel
def _sweep_balls(
    rows: np.ndarray,
    values: np.ndarray,
    radii: np.ndarray,
    h: np.ndarray,
    worst_first: np.ndarray,
    bounds: np.ndarray,
) -> None:
    """UCRL2's inner maximum: half the radius moves from the worst states to the best."""
    for pair in range(len(bounds)):
        place = rows[pair, 0] * (len(h) + 1)
        left = radii[rows[pair, 0]] / 2
        total = h[worst_first[-1]]
        for s in worst_first:
            moved = min(left, values[place + s])
            left -= moved
            total -= (values[place + s] - moved) * (h[worst_first[-1]] - h[s])
        bounds[pair] = total


@kernel
def _maximise(
    start: int,
    stop: int,
    levels: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    position: np.ndarray,
    rewards: np.ndarray,
    fixed: np.ndarray,
    joint: bool,
    h: np.ndarray,
    bounds: np.ndarray,
    earlier: np.ndarray,
    actions: np.ndarray,
) -> None:
    """Try each state's actions in the order of their bounds, until none can win."""
    most = 1
    for level in range(len(levels)):
        most = max(most, levels[level, WIDTH] * levels[level, FLOORS])
    buffer = _new_buffer(levels, h)
    scratch = np.empty((len(levels), most))
    count = rewards.shape[1]
    hopes = np.empty(count)
    for s in range(start, stop):
        for a in range(count):
            allowed = fixed[s] == FREE or fixed[s] == a
            hopes[a] = rewards[s, a] + bounds[position[s * count + a]] if allowed else _SPENT
        best = _SPENT / 2
        while True:
            a = 0
            for other in range(1, count):
                if hopes[other] > hopes[a] + _NEGLIGIBLE:
                    a = other
            value = hopes[a]
            hopes[a] = _SPENT
            if value <= best + _NEGLIGIBLE:
                break
            if joint:
                pair = signed(position[s * count + a])
                reward = rewards[s, a]
                value = reward + _search(
                    levels, rows, values, counts, pair, bounds[pair], best - reward, buffer, scratch
                )
            if value > best + _NEGLIGIBLE:
                best, actions[s] = value, a
        earlier[s] = best
