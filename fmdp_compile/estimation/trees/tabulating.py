"""A table over some columns, as a tree of a DBN with its equal subtrees shared."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from fmdp_compile.model.factors import VALUE, Factor, all_assignments
from fmdp_compile.model.trees import Constant, Tree, switch

__all__ = ["MOST_CELLS", "amount_tree", "cell_count", "grid", "listed_tree", "shared_tree"]

MOST_CELLS = 500_000
"""Assignments to the scope of anything that is tabulated."""


def cell_count(factors: Sequence[Factor], columns: Iterable[int]) -> int:
    """The number of assignments to some columns."""
    return math.prod(factors[column].size for column in set(columns))


def grid(factors: Sequence[Factor], columns: Sequence[int]) -> np.ndarray:
    """Every assignment to `columns`, the last running fastest, with all other columns at 0."""
    rows = np.zeros((cell_count(factors, columns), len(factors)), VALUE)
    if columns:
        rows[:, columns[::-1]] = all_assignments([factors[column] for column in columns[::-1]])
    return rows


def shared_tree(
    scope: Sequence[Factor], table: np.ndarray, leaf: Callable[[list[float]], Tree]
) -> Tree:
    """The tree with ``leaf(row)`` for each row of `table`, which follows the `grid` of `scope`."""
    distinct, numbers = _distinct(table)
    trees = list(map(leaf, distinct))
    for factor in reversed(scope):
        distinct, numbers = _distinct(numbers.reshape(-1, factor.size))
        trees = [switch(factor, dict(enumerate(trees[int(k)] for k in row))) for row in distinct]
    return trees[numbers[0]]


def amount_tree(scope: Sequence[Factor], amounts: np.ndarray) -> Tree:
    """The tree with a constant for each assignment."""
    return shared_tree(scope, amounts[:, None] + 0.0, lambda row: Constant(row[0]))


def _distinct(table: np.ndarray) -> tuple[list[list[float]], np.ndarray]:
    table = np.ascontiguousarray(table)
    keys = table.view(f"V{table.strides[0]}").ravel()
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return table[firsts].tolist(), numbers


def listed_tree(
    scope: Sequence[Factor], rows: np.ndarray, leaves: Sequence[Tree], default: Tree
) -> Tree:
    """The tree with a leaf for each of some distinct `rows`, and the `default` for all others."""
    level = dict(zip(map(tuple, rows.tolist()), leaves, strict=True))
    for factor in reversed(scope):
        cases: dict[tuple[int, ...], dict[int, Tree]] = {}
        for row, tree in level.items():
            cases.setdefault(row[:-1], {})[row[-1]] = tree
        shared: dict[frozenset[tuple[int, int]], Tree] = {}
        level = {}
        for start, own in cases.items():
            if (key := frozenset((value, id(tree)) for value, tree in own.items())) not in shared:
                shared[key] = switch(factor, own, default)
            level[start] = shared[key]
    return level.get((), default)
