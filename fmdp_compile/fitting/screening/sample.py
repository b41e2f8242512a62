"""The part of a log that is tested, and what a test may leave in doubt."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.steps import History, Steps, concatenate

__all__ = ["REWARD", "FailedCheck", "numeric_columns", "ranks", "sample_of"]

REWARD = "the reward"
_STEPS, _RUN = 60_000, 1_000
_MOST_LEVELS = 8
"""So many values of an unordered factor are tested, each for itself."""


class FailedCheck(NamedTuple):
    """A check that failed: its `finding`, and what the result therefore `assumes`. If it is
    `grave`, no improvement is claimed."""

    finding: str
    assumes: str
    grave: bool = False


def sample_of(history: History) -> Steps:
    """All the steps of a short log; and of a long one, runs of steps that are spread evenly."""
    stride = -(-(history.rows or 1) // _STEPS)
    parts = []
    done = 0
    for steps in history.batches():
        numbers = done + np.arange(len(steps.inputs))
        parts.append(steps.select(numbers // _RUN % stride == 0) if stride > 1 else steps)
        done += len(numbers)
        if not history.rows and done >= _STEPS:
            break
    return concatenate(parts).head(_STEPS + _RUN)


def ranks(amounts: np.ndarray) -> np.ndarray:
    """Mid-ranks, so that no outlier counts for much."""
    _, places, counts = np.unique(np.round(amounts, 9), return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[places] / len(amounts)


def numeric_columns(factors: Sequence[Factor], values: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Numbers that stand for the factors, and the factor that each column stands for."""
    owners = list[int]()
    columns = [np.empty((len(values), 0))]
    for number, (factor, column) in enumerate(zip(factors, values.T, strict=False)):
        if factor.ordered or factor.size <= 2:
            columns.append(column[:, None])
        else:
            common = np.argsort(-np.bincount(column), kind="stable")[:_MOST_LEVELS]
            columns.append(column[:, None] == common)
        owners += [number] * columns[-1].shape[1]
    return owners, np.hstack(columns)
