"""Kernels on the rows of terms, held as bits."""

import numpy as np

from fmdp_compile.core.simulation.kernels import inline_helper, kernel, unsigned
from fmdp_compile.core.simulation.walking import lowest, ones
from fmdp_compile.heuristics.trees.features import Features

__all__ = ["half_gram", "scan", "weighted_sum"]


@inline_helper
def _word_sum(word: np.uint64, numbers: np.ndarray, first: int) -> float:
    total = 0.0
    while word:
        total += numbers[unsigned(first + lowest(word))]
        word &= word - np.uint64(1)
    return total


@kernel
def half_gram(
    start: int,
    stop: int,
    bits: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    gram: np.ndarray,
    right: np.ndarray,
) -> None:
    """Half of the terms' inner products. Rows come sorted by weight, so most words have one."""
    words = bits.shape[1]
    plain = 0
    while plain < words and weights[min(64 * plain + 63, len(weights) - 1)] == weights[0]:
        plain += 1
    for i in range(start, stop):
        for w in range(words):
            right[i] += _word_sum(bits[i, w], sums, 64 * w)
        for step in range(len(bits) // 2 + 1):
            j = (i + step) % len(bits)
            count = 0
            total = 0.0
            for w in range(plain):
                count += ones(bits[i, w] & bits[j, w])
            for w in range(plain, words):
                word = bits[i, w] & bits[j, w]
                if weights[64 * w] == weights[min(64 * w + 63, len(weights) - 1)]:
                    total += weights[64 * w] * ones(word)
                else:
                    total += _word_sum(word, weights, 64 * w)
            gram[i, j] = total + weights[0] * count


@kernel
def weighted_sum(bits: np.ndarray, amounts: np.ndarray, count: int) -> np.ndarray:
    predicted = np.zeros(count)
    for i in range(len(bits)):
        for w in range(bits.shape[1]):
            word = bits[i, w]
            while word:
                predicted[64 * w + lowest(word)] += amounts[i]
                word &= word - np.uint64(1)
    return predicted


@kernel
def scan(
    start: int,
    stop: int,
    data: Features,
    bits: np.ndarray,
    scales: np.ndarray,
    scaled: np.ndarray,
    left: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Each base's products with what is `left` and with itself: by listed cell, and last in all.

    Base b is 1 on its bits, or where ``scaled[b]`` is not −1, that row of `scales`.
    """
    for b in range(start, stop):
        for w in range(bits.shape[1]):
            word = bits[b, w]
            while word:
                r = unsigned(64 * w + lowest(word))
                word &= word - np.uint64(1)
                scale = 1.0 if scaled[b] < 0 else scales[scaled[b], r]
                product, square = scale * left[r], scale * scale * data.weights[r]
                sums[b, -1, 0] += product
                sums[b, -1, 1] += square
                for e in range(unsigned(data.first[r]), unsigned(data.first[r + unsigned(1)])):
                    sums[b, data.cells[e], 0] += product
                    sums[b, data.cells[e], 1] += square
