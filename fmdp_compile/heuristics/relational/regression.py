"""Generalised linear models of a probability, fitted to grouped cases by Fisher scoring."""

from typing import NamedTuple

import numpy as np

__all__ = ["FLOOR", "Cells", "fit_weights", "log_loss", "mean_of", "score_tests"]

FLOOR = 1e-6
"""No case is given a smaller probability, so that one exception costs 14 nats."""
_ITERATIONS = 25
_TOLERANCE = 1e-2
"""Nats."""


class Cells(NamedTuple):
    """Cases with equal amounts, a row each: how many there are, and in how many it happened."""

    amounts: np.ndarray
    cases: np.ndarray
    hits: np.ndarray


def mean_of(link: str, sums: np.ndarray) -> np.ndarray:
    if link == "logistic":
        logistic: np.ndarray = 1 / (1 + np.exp(-np.clip(sums, -30, 30)))
        return logistic
    bounded: np.ndarray = (
        np.clip(sums, 0, 1) if link == "linear" else -np.expm1(-np.maximum(sums, 0))
    )
    return bounded


def log_loss(probabilities: np.ndarray, cases: np.ndarray, hits: np.ndarray) -> np.ndarray:
    """Summed over the last axis."""
    probabilities = np.clip(probabilities, FLOOR, 1 - FLOOR)
    loss: np.ndarray = -(np.log(probabilities) @ hits + np.log1p(-probabilities) @ (cases - hits))
    return loss


def _working(link: str, sums: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's score, and its Fisher information."""
    means = mean_of(link, sums)
    probabilities = means.clip(1e-3, 1 - 1e-3)
    variances = probabilities * (1 - probabilities)
    slopes = variances if link == "logistic" else 1.0 if link == "linear" else 1 - probabilities
    misses = cells.hits - cells.cases * means
    return misses * slopes / variances, cells.cases * slopes**2 / variances


def fit_weights(link: str, cells: Cells, offsets: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights of greatest likelihood, and the log loss. `offsets` are added to the sums."""
    amounts, cases, hits = cells

    def solve(weights: np.ndarray, right: np.ndarray) -> np.ndarray:
        gram = (amounts.T * weights) @ amounts
        return np.linalg.solve(gram + np.diag(1e-10 * gram.diagonal() + 1e-12), right @ amounts)

    def loss_at(weights: np.ndarray) -> float:
        return float(log_loss(mean_of(link, amounts @ weights + offsets), cases, hits))

    if not amounts.shape[1]:
        return np.empty(0), loss_at(np.empty(0))
    rate = (hits.sum() + 0.5) / (cases.sum() + 1)
    level = {"linear": rate, "logistic": np.log(rate / (1 - rate)), "noisy-or": -np.log1p(-rate)}
    weights = solve(cases, cases * (level[link] - offsets))
    loss = loss_at(weights)
    for _ in range(_ITERATIONS):
        scores, information = _working(link, amounts @ weights + offsets, cells)
        step = solve(information, scores)
        for _ in range(6):
            after = loss_at(weights + step)
            if after <= loss:
                break
            step /= 3
        else:
            break
        weights = weights + step
        gain = loss - after
        loss = after
        if gain < _TOLERANCE:
            break
    return weights, loss


def score_tests(link: str, cells: Cells, sums: np.ndarray, offered: np.ndarray) -> np.ndarray:
    """Rao's score test: about how many nats each row of `offered` would gain as one more amount."""
    scores, information = _working(link, sums, cells)
    root = np.sqrt(information)
    basis = np.linalg.qr(cells.amounts * root[:, None])[0]
    residuals = scores / root
    directions = np.column_stack([basis, residuals - basis @ (residuals @ basis)]) * root[:, None]
    products = offered @ directions.astype(offered.dtype)
    squares = offered**2 @ information.astype(offered.dtype)
    left = squares - (products[:, :-1] ** 2).sum(axis=1)
    return np.where(left > 1e-4 * squares, products[:, -1] ** 2 / np.maximum(2 * left, 1e-12), 0)
