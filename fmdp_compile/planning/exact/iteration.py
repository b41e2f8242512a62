"""Value iteration on an optimistic model, over all its states."""

import math
from dataclasses import dataclass

import numpy as np

from fmdp_compile.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.model.factors import strides_of
from fmdp_compile.model.kernels import kernel
from fmdp_compile.model.objective import AVERAGE, Objective
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.model.policy import TablePolicy, table_policy
from fmdp_compile.planning.exact.backup import FREE, Backup
from fmdp_compile.planning.exact.grid import check_fits
from fmdp_compile.progress import tracking

__all__ = ["TOLERANCE", "Solved", "solve_model"]

TOLERANCE = 1e-9

_DAMPING = 0.9
"""Staying put now and then leaves the gain alone, and makes a periodic model converge."""
_WORK_BUDGET, _FEWEST, _MOST = 2e11, 1_000, 200_000
_REVIEW = 40
"""Iterations between looks at whether the span is shrinking."""


@dataclass(frozen=True)
class Solved:
    """The optimum lies within `span` / 2 of `gain`, and `policy` loses at most `span`.

    Under a horizon or a discount, `gain` is the value of the start.
    """

    gain: float
    span: float
    converged: bool
    policy: TablePolicy
    values: np.ndarray


def solve_model(
    model: OptimisticModel,
    *,
    objective: Objective = AVERAGE,
    tolerance: float = TOLERANCE,
    values: np.ndarray | None = None,
    policy: TablePolicy | None = None,
    iterations: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Solved:
    """The optimistic gain, starting from `values`. With a `policy`, the gain of its actions.

    Under the average reward it converges when the gain is the same from every state, as in any
    model with slack.
    """
    check_fits(model, limits)
    spaces, discount = model.spaces, objective.discount
    if objective.horizon:
        return _backward(model, objective, policy, limits)
    backup = Backup(model, None if policy is None else policy.table @ strides_of(spaces.actions))
    h = np.zeros(spaces.state_count) if values is None else values.copy()
    iterations = iterations or int(min(max(_WORK_BUDGET / backup.work, _FEWEST), _MOST))
    leap, weight = _Leap(), objective.weight
    with tracking("planning", -math.log(tolerance / weight)) as tick:
        for iteration in range(1, iterations + 1):
            change = backup(h if discount == 1 else discount * h)
            before = h if discount == 1 else h.copy()
            low, high, noise = _step(h, change)
            if converged := high - low <= tolerance / weight + noise:
                break
            if iteration % _REVIEW == 0:
                h = leap(h, change, high - low)
            tick(max(0.0, -math.log(high - low)))  # the span shrinks by a steady ratio
    table = TablePolicy(spaces.states, spaces.actions, backup.grid.actions[backup.actions])
    worth = (low + high) / 2 * weight + (0 if discount == 1 else _at_start(model, before))
    return Solved(worth, (high - low) * weight, converged, table, h)


def _at_start(model: OptimisticModel, values: np.ndarray) -> float:
    states, chances = model.start
    return float(chances @ values[states @ strides_of(model.spaces.states)])


def _backward(
    model: OptimisticModel, objective: Objective, policy: TablePolicy | None, limits: Limits
) -> Solved:
    """Backward induction. Past `limits`, the policy keeps its last stages only."""
    spaces, horizon = model.spaces, objective.horizon or 0
    fixed = np.full(spaces.state_count, FREE)
    backup, values = Backup(model, fixed), np.zeros(spaces.state_count)
    tables: list[np.ndarray] = []
    room = max(1, 4 * limits.cells // (spaces.state_count * len(spaces.actions)))
    with tracking("planning", horizon) as tick:
        for left in range(1, horizon + 1):
            if policy is not None:
                fixed[:] = policy.tables[policy.stage(left)] @ strides_of(spaces.actions)
            values = backup(objective.discount * values)
            tables[room - 1 :] = [backup.grid.actions[backup.actions]]
            tick(left)
    table = table_policy(spaces.states, spaces.actions, np.array(tables))
    return Solved(_at_start(model, values), 0.0, True, table, values)


class _Leap:
    """When a rare transition makes the values creep, extrapolate; and undo what did harm."""

    def __init__(self) -> None:
        self._length, self._span = float(_REVIEW), np.inf
        self._before: np.ndarray | None = None

    def __call__(self, h: np.ndarray, change: np.ndarray, span: float) -> np.ndarray:
        before, self._before = self._before, None
        if before is not None:
            if span > 1.001 * self._span:
                self._length = max(self._length / 4, 1.0)
                return before
            self._length = min(2 * self._length, 1e6)
        slow, self._span = span > self._span / 2, span
        if not slow:
            return h
        self._before = h
        return h + self._length * (change - change[0])


@kernel
def _step(h: np.ndarray, change: np.ndarray) -> tuple[float, float, float]:
    """Turn the backed-up values into their change, and move `h` along it.

    Returns the least and the greatest change, and the rounding noise in them.
    """
    low, high, largest = np.inf, -np.inf, 0.0
    drift = change[0] - h[0]
    for s in range(len(h)):
        change[s] -= h[s]
        low, high, largest = min(low, change[s]), max(high, change[s]), max(largest, abs(h[s]))
        h[s] += _DAMPING * (change[s] - drift)
    return low, high, 1e-14 * largest
