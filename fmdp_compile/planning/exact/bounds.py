"""When bounds on an optimum are close enough for it to be called exact."""

from typing import NamedTuple

import numpy as np

__all__ = ["PRECISION", "Bounds", "Certified", "is_tight"]

Bounds = tuple[float, float]

PRECISION = 1e-6
"""The most that the bounds of an exact answer differ, as a share of its size."""
_CANCELLATION = 1e-9
"""A value of about 0 is held to this share of the rewards that make it up."""


class Certified(NamedTuple):
    """The optimum lies within `bounds`, and the policy with these `stages` attains the lower."""

    value: float
    stages: np.ndarray
    bounds: Bounds | None
    exact: bool


def is_tight(bounds: Bounds, rewards: float) -> bool:
    """Whether the bounds are close enough, where the policy's `rewards` reach this size."""
    low, high = bounds
    allowed = _CANCELLATION * rewards if low <= 0 <= high else PRECISION * min(abs(low), abs(high))
    return bool(high - low <= allowed)
