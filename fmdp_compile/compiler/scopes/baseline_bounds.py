"""The published radii of the two baselines."""

from collections.abc import Iterator

import numpy as np

from fmdp_compile.compiler.scopes.bounds import Bounds
from fmdp_compile.compiler.scopes.counts import Counts

__all__ = ["FactoredUcrlBounds", "Ucrl2Bounds"]


def _estimates(counts: Counts) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each table's empirical distributions, and its rows' visits (at least 1)."""
    layout = counts.layout
    for table, width in enumerate(layout.width.tolist()):
        cells = counts.cells[layout.offset[table] : layout.offset[table + 1]].reshape(-1, width)
        visits = np.maximum(cells.sum(axis=1, keepdims=True), 1)
        yield cells / visits, visits


class FactoredUcrlBounds(Bounds):
    """Osband and Van Roy (2014), with the time in place of the episode number.

    A transition row lies within √(4|S_i| ln(4·d·|X[Z]|·t/δ) / N) in L1, and a reward within
    √(ln(4·ℓ·|X[Z]|·t/δ) / N). Each floor is half the L1 radius below the estimate: that is the
    ball itself for a boolean, and the least set of floors around it for a larger factor.
    """

    def __init__(self, counts: Counts, delta: float) -> None:
        layout, spaces = counts.layout, counts.layout.spaces
        moves = layout.target < len(spaces.states)
        peers = np.where(moves, len(spaces.states), len(spaces.rewards))
        self._row_widths = np.repeat(layout.width, layout.rows)
        self._weights = np.repeat(np.where(moves, layout.width, 1), layout.rows)
        self._logs = np.repeat(np.log(4 * peers * layout.rows / delta), layout.rows)

    def floors(self, counts: Counts, time: float) -> np.ndarray:
        visits = np.maximum(np.add.reduceat(counts.cells, counts.layout.row_starts), 1)
        radius = np.sqrt(self._weights * (self._logs + np.log(time)) / visits)
        estimates = counts.cells / np.repeat(visits, self._row_widths)
        lowered: np.ndarray = np.maximum(estimates - np.repeat(radius, self._row_widths), 0)
        return lowered


class Ucrl2Bounds(Bounds):
    """Jaksch, Ortner and Auer (2010), on a flat problem.

    A transition row lies within √(14·S·ln(2At/δ) / N) in L1, and a reward within
    √(7·ln(2SAt/δ) / 2N).
    """

    def __init__(self, delta: float) -> None:
        self._delta = delta

    def floors(self, counts: Counts, time: float) -> np.ndarray:
        (centres, _), (rewards, visits) = _estimates(counts)
        radius = np.sqrt(3.5 * np.log(2 * len(rewards) * time / self._delta) / visits)
        return np.concatenate([centres.ravel(), np.maximum(rewards - radius, 0).ravel()])

    def radii(self, counts: Counts, time: float) -> np.ndarray:
        spaces = counts.layout.spaces
        visits = np.maximum(counts.layout.view(counts.cells, 1).sum(axis=-1).ravel(), 1)
        by_row: np.ndarray = np.sqrt(
            14 * spaces.state_count * np.log(2 * spaces.action_count * time / self._delta) / visits
        )
        return by_row
