"""Priorities that follow the units' ratings.

A rating stands for one effect, so a priority can only rise or only fall with it. The model learns
each rating apart, with noise, and ties among ratings would send the budget to the same few units.
"""

import numpy as np

__all__ = ["monotone"]

_TILT = 1e-4
"""The share of the largest priority by which one rating passes the next, where they tie."""


def monotone(priorities: np.ndarray, steps: np.ndarray, stride: int, size: int) -> np.ndarray:
    """Isotonic regression along the factor with this `stride` and `size`, weighted by the `steps`
    in each state. A priority of −∞ stays."""
    from scipy.optimize import isotonic_regression

    smoothed = priorities.copy()
    tilt = _TILT * np.abs(priorities[np.isfinite(priorities)]).max(initial=0)
    lines = np.arange(len(priorities)).reshape(-1, size, stride).transpose(0, 2, 1)
    for line in lines.reshape(-1, size):
        states = line[np.isfinite(priorities[line])]
        if len(states) > 1:
            places = np.arange(len(states))
            weights = steps[states] + 1
            rises = np.cov(places, priorities[states], aweights=weights)[0, 1] >= 0
            fitted = isotonic_regression(priorities[states], weights=weights, increasing=rises).x
            smoothed[states] = fitted + tilt * (places if rises else places[::-1])
    return smoothed
