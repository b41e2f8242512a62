"""Rows of value indices: grouped, joined, or as indicators."""

import math
from typing import Any

import numpy as np

__all__ = ["distinct_rows", "expanded", "group_rows", "one_hot", "sparse_one_hot"]


def group_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first stands, in that order, and each row's number among them.

    >>> group_rows(np.array([[1, 0], [0, 0], [1, 0]]))
    (array([0, 1]), array([0, 1, 0]))
    """
    sizes = rows.max(axis=0, initial=0).astype(np.int64) + 1
    if math.prod(sizes.tolist()) < 1 << 62:
        keys = rows @ (np.cumprod(sizes) // sizes)
    else:
        packed = np.ascontiguousarray(rows, np.uint8 if sizes.max() <= 256 else None)
        keys = packed.view(f"V{packed.strides[0]}").ravel()
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return firsts[order], ranks[numbers]


def distinct_rows(rows: np.ndarray) -> np.ndarray:
    """The distinct rows, in the order in which they first stand."""
    distinct: np.ndarray = rows[group_rows(rows)[0]]
    return distinct


def one_hot(cells: np.ndarray, width: int, kind: type = bool) -> np.ndarray:
    """For each row, which of `width` columns are among its `cells`."""
    columns: np.ndarray = np.zeros((len(cells), width), kind)
    columns[np.arange(len(cells))[:, None], cells] = 1
    return columns


def sparse_one_hot(cells: np.ndarray, width: int) -> Any:
    """The same as a sparse array."""
    from scipy import sparse

    places = np.arange(0, cells.size + 1, cells.shape[1])
    return sparse.csr_array((np.ones(cells.size), cells.ravel(), places), (len(cells), width))


def expanded(first: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join rows to lists. List k is the entries from ``first[k]`` up to ``first[k + 1]``.

    Returns the row and the entry of each pair, where row r has the list ``keys[r]``.

    >>> expanded(np.array([0, 2, 3]), np.array([1, 0]))
    (array([0, 1, 1]), array([2, 0, 1]))
    """
    counts = np.diff(first)[keys]
    rows = np.repeat(np.arange(len(keys)), counts)
    return rows, np.arange(len(rows)) + np.repeat(first[keys] - np.cumsum(counts) + counts, counts)
