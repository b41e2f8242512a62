"""Weighted particles for the draws that others read within a step.

A draw is the inverse of its distribution at a uniform number. The cumulative probabilities of all
its leaves cut [0, 1] into cells, in each of which every leaf has one outcome. If the product of all
draws' cells is small, it is listed, and the sum is exact. Otherwise this is stratified sampling:
each rare cell gets a particle, in which no earlier draw is rare, and a few more share the rest.
"""

import math
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.trees import Distribution, Tree, nodes

__all__ = ["Particles", "particles_of"]

_COMMON = 12
"""Particles for what is not rare."""
_MOST_LISTED, _MOST_RARE = 32, 52
_FEW_CELLS = 8
"""A draw with more cells has no rare ones of its own: its probabilities are a table's, and
close."""


class Particles(NamedTuple):
    """Particle k has this weight, and the uniform number ``fixed[k, draw]`` unless that is −1.

    Its other numbers keep out of the first ``avoided[k]`` of the `rare` cells, each of which is
    its draw, its start and its width. The first `common` particles are stratified.
    """

    weights: np.ndarray
    fixed: np.ndarray
    avoided: np.ndarray
    rare: np.ndarray
    common: int


def particles_of(trees: Mapping[int, Tree], draws: int) -> Particles:
    """The particles for some of the `draws`, given their trees by number."""
    cells = {draw: _cells(tree) for draw, tree in sorted(trees.items())}
    if math.prod(map(len, cells.values())) <= _MOST_LISTED:
        listed = list(product(*cells.values()))
        fixed = np.zeros((len(listed), draws))
        fixed[:, list(cells)] = [
            [start + width / 2 for start, width in particle] for particle in listed
        ]
        weights = np.array(
            [math.prod(width for _, width in particle) for particle in listed], float
        )
        return Particles(weights, fixed, np.zeros(len(listed), np.int64), np.empty((0, 3)), 0)
    rare_cells = [
        (draw, start, width)
        for draw, intervals in cells.items()
        for start, width in intervals
        if len(intervals) <= _FEW_CELLS and width < 0.5 / _COMMON
    ]
    rare = np.reshape(sorted(sorted(rare_cells, key=lambda cell: cell[2])[:_MOST_RARE]), (-1, 3))
    owners = rare[:, 0].astype(np.int64)
    usual = np.cumprod([1, *(1 - np.bincount(owners, rare[:, 2], draws))])
    fixed = np.full((_COMMON + len(rare), draws), -1.0)
    fixed[_COMMON + np.arange(len(rare)), owners] = rare[:, 1] + rare[:, 2] / 2
    return Particles(
        np.append(np.full(_COMMON, usual[-1] / _COMMON), usual[owners] * rare[:, 2]),
        fixed,
        np.append(np.full(_COMMON, len(rare)), np.searchsorted(owners, owners)),
        rare,
        _COMMON,
    )


def _cells(tree: Tree) -> list[tuple[float, float]]:
    sums = (np.cumsum(leaf.probabilities) for leaf in nodes(tree) if isinstance(leaf, Distribution))
    cuts = np.unique(np.concatenate([[0, 1], *sums]).round(14).clip(0, 1))
    return list(zip(cuts[:-1].tolist(), np.diff(cuts).tolist(), strict=True))
