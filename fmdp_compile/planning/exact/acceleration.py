"""Ways to hurry a slow value iteration. Neither touches its test of convergence."""

import numpy as np

__all__ = ["Anderson", "Leap"]


_FURTHEST = 1e6
"""No jump is longer than this many steps of the iteration."""


class Leap:
    """When a rare transition makes the values creep, extrapolate; and undo what did harm."""

    def __init__(self, length: float) -> None:
        self._length, self._span = length, np.inf
        self._before: np.ndarray | None = None

    def __call__(self, h: np.ndarray, change: np.ndarray, span: float) -> np.ndarray:
        before, self._before = self._before, None
        if before is not None:
            if span > 1.001 * self._span:
                self._length = max(self._length / 4, 1.0)
                return before
            self._length = min(2 * self._length, _FURTHEST)
        slow, self._span = span > self._span / 2, span
        if not slow:
            return h
        self._before = h
        return h + self._length * (change - change[0])


class Anderson:
    """Anderson mixing: of the latest iterates, the combination whose residual is least.

    It removes several slow modes at once, such as those of a factor that almost never changes.
    """

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._steps: list[tuple[np.ndarray, np.ndarray]] = []
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._best = np.inf

    def __call__(self, h: np.ndarray, change: np.ndarray, span: float) -> np.ndarray:
        """`h` is where an iteration led, and `change` its residual."""
        residual = change - change.mean()
        if self._last and span > 20 * self._best:  # the policy has changed under it
            h, self._steps, self._last, self._best = self._last[0], [], None, np.inf
            return h
        if self._last:
            step = (h - self._last[0], residual - self._last[1])
            self._steps = [*self._steps[1 - self._memory :], step]
        self._last, self._best = (h, residual), min(self._best, span)
        if not self._steps:
            return h.copy()
        moves, effects = zip(*self._steps, strict=True)
        gram = np.array([[a @ b for b in effects] for a in effects])
        scale = np.sqrt(gram.diagonal()) + 1e-100
        wanted = np.array([effect @ residual for effect in effects]) / scale
        weights = np.linalg.lstsq(gram / np.outer(scale, scale), wanted, rcond=1e-14)[0] / scale
        leap = np.zeros(len(h))
        for weight, move in zip(weights, moves, strict=True):
            leap -= weight * move
        # Where the gain differs between states the residual never shrinks, and mixing has no aim.
        return h + leap * min(1.0, _FURTHEST * span / (np.abs(leap).max() + 1e-300))
