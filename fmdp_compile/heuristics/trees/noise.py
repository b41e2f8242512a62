"""How the noise of a reward varies from row to row.

Where it is uneven, an effect among the noisy rows would be spread over the quiet ones.
"""

from typing import NamedTuple

import numpy as np

from fmdp_compile.heuristics.trees.weak import WeakEffects

__all__ = ["Noise", "ScaledEffects", "fit_noise"]


_PRIOR_STEPS = 20
"""A value's factor is shrunk toward 1 as if by this many steps."""
_FLOOR = 0.03
"""No row's variance is below this share of the mean."""


class Noise(NamedTuple):
    """The variance is the `mean`, times an entry of each leading column's table."""

    mean: float
    tables: list[np.ndarray]

    def variances(self, values: np.ndarray) -> np.ndarray:
        ratios = np.ones(len(values))
        for table, column in zip(self.tables, values.T, strict=False):
            ratios *= table[column]
        return self.mean * np.maximum(ratios, _FLOOR)


def fit_noise(
    sizes: list[int], values: np.ndarray, weights: np.ndarray, squares: np.ndarray
) -> Noise:
    """Fit each row's sum of squared residuals, by proportional fitting on columns of `sizes`."""
    noise = Noise(float(squares.sum() / weights.sum()), [np.ones(size) for size in sizes])
    variances = np.full(len(weights), noise.mean)
    for table, column in [*zip(noise.tables, values.T, strict=False)] * 2:
        observed, expected = (
            np.bincount(column, amounts, len(table)) for amounts in (squares / variances, weights)
        )
        ratios = (observed + _PRIOR_STEPS) / (expected + _PRIOR_STEPS)
        table *= ratios
        variances *= ratios[column]
    return noise


class ScaledEffects(NamedTuple):
    """Weak effects on a reward, in units of its noise."""

    effects: WeakEffects
    noise: Noise

    def predict(self, values: np.ndarray) -> np.ndarray:
        scaled: np.ndarray = self.effects.shifts(values) * np.sqrt(self.noise.variances(values))
        return scaled
