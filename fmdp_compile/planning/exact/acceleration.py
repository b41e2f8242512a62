"""Hurries a slow value iteration, without touching its test of convergence."""

import numpy as np

__all__ = ["Anderson"]


_FURTHEST = 1e6
"""No jump is longer than this many steps of the iteration."""
_MEMORY, _REMEMBERED = (3, 12), 100_000_000
"""The fewest and the most iterates that are mixed, and between those the most values in them."""


class Anderson:
    """Anderson mixing: of the latest iterates, the combination whose residual is least.

    It removes several slow modes at once, such as those of a factor that almost never changes.
    """

    def __init__(self, size: int) -> None:
        memory = int(np.clip(_REMEMBERED // size, *_MEMORY))
        self._moves, self._effects = np.empty((2, memory, size))
        """What the latest steps did to the values and to the residual. The oldest is replaced."""
        self._gram, self._steps, self._best = np.zeros((memory, memory)), 0, np.inf
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, h: np.ndarray, change: np.ndarray, span: float) -> np.ndarray:
        """`h` is where an iteration led, and `change` its residual."""
        if (last := self._last) and span > 20 * self._best:  # the policy has changed under it
            self._steps, self._last, self._best = 0, None, np.inf
            return last[0]
        residual = change - change.mean()
        self._last, self._best = (h, residual), min(self._best, span)
        if not last:
            return h.copy()
        newest, self._steps = self._steps % len(self._gram), self._steps + 1
        moves, effects = self._moves[: self._steps], self._effects[: self._steps]
        np.subtract(h, last[0], out=moves[newest])
        np.subtract(residual, last[1], out=effects[newest])
        del last
        gram = self._gram[: self._steps, : self._steps]
        gram[newest] = gram[:, newest] = effects @ effects[newest]
        scale = np.sqrt(gram.diagonal()) + 1e-100
        wanted = effects @ residual / scale
        weights = np.linalg.lstsq(gram / np.outer(scale, scale), wanted, rcond=1e-14)[0] / scale
        leap = -weights @ moves
        # Where the gain differs between states the residual never shrinks, and mixing has no aim.
        leap *= min(1.0, _FURTHEST * span / (max(leap.max(), -leap.min()) + 1e-300))
        return np.add(h, leap, out=leap)
