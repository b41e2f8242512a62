"""Likelihood-ratio bounds, which hold for all time by Ville's inequality. See docs/bounds.md."""

import math
from typing import NamedTuple

import numpy as np

from fmdp_compile.compiler.scopes.bounds import Bounds
from fmdp_compile.compiler.scopes.counts import Counts
from fmdp_compile.core.model.layout import Layout, Places
from fmdp_compile.core.simulation.kernels import helper, kernel, spread

__all__ = ["Evidence", "TightBounds", "evidence", "rounding"]

_LGAMMA_HALF = math.lgamma(0.5)
_EPSILON = 64 * 2.0**-52
_OPERATIONS_A_CELL = 20
# Most counts are small whole numbers. Looking them up saves a fifth of slf-ucrl on SysAdmin 1.
_LOG_GAMMA_OF_HALVES = np.array([math.inf, *(math.lgamma(k / 2) for k in range(1, 1024))])
_X_LOG_X = np.array([0.0, *(k * math.log(k) for k in range(1, 512))])


class Evidence(NamedTuple):
    """For each table, the log of its Dirichlet(½) marginal likelihood, and of its maximum one.

    Both are 0 for a table without rivals.
    """

    marginal: np.ndarray
    maximum: np.ndarray


def evidence(counts: Counts, *, lone_tables: bool = False) -> Evidence:
    """Score the tables. One without rivals is skipped, unless `lone_tables`."""
    layout = counts.layout
    scores = Evidence(np.zeros(len(layout)), np.zeros(len(layout)))
    work = _OPERATIONS_A_CELL * len(counts.cells)
    spread(_score, len(layout), work, lone_tables, layout.arrays, counts.cells, scores)
    return scores


def rounding(steps: float) -> float:
    """What rounding may add to a log-likelihood of this many steps. It matters past about 10¹²."""
    return _EPSILON * steps * math.log(steps + 1) if steps > 1e9 else 0.0


class TightBounds(Bounds):
    """Half of δ goes to the targets' tests, and half to the intervals of one true scope each."""

    def __init__(self, initial: Layout, counts: Counts, delta: float) -> None:
        # A boolean's two floors are the two ends of one interval.
        intervals = initial.rows * np.where(initial.width == 2, 1, initial.width)
        cells = int(np.maximum.reduceat(intervals, initial.first[:-1]).sum())
        self._interval_level = math.log(2 * cells) - math.log(delta)
        rivals = np.diff(initial.first)
        self._test_levels = np.log(2 * max(int((rivals > 1).sum()), 1) * rivals) - math.log(delta)
        self.follow(counts)

    def follow(self, counts: Counts) -> None:
        self._floors = np.zeros(len(counts.cells))
        self._floored = np.zeros(len(counts.cells))

    def inconsistent(self, counts: Counts, time: float) -> np.ndarray:
        """Drop Z when Q, the candidates' mean marginal likelihood, is 1/δ′ times Z's maximum one.

        Fallen candidates count as 0 in that mean. This only makes the test more careful, and
        lets their counts be freed.
        """
        if len(counts.layout) == len(self._test_levels):
            return super().inconsistent(counts, time)
        marginal, maximum = evidence(counts)
        layout = counts.layout
        mixture = np.logaddexp.reduceat(marginal, layout.first[:-1])[layout.target]
        refuted: np.ndarray = mixture - maximum > self._test_levels[layout.target] + rounding(time)
        return refuted

    def floors(self, counts: Counts, time: float) -> np.ndarray:
        layout = counts.layout
        work = _OPERATIONS_A_CELL * len(counts.cells)
        level = self._interval_level + rounding(time)
        arrays = counts.cells, self._floored, self._floors
        spread(_update_floors, len(layout), work, level, layout.arrays, *arrays)
        return self._floors.copy()


@helper
def _log_gamma(x: float) -> float:
    k = int(2 * x)
    return _LOG_GAMMA_OF_HALVES[k] if k == 2 * x and k < 1024 else math.lgamma(x)


@helper
def _x_log_x(x: float) -> float:
    k = int(x)
    return _X_LOG_X[k] if k == x and k < len(_X_LOG_X) else x * math.log(x)


@kernel
def _score(
    start: int, stop: int, lone_tables: bool, places: Places, cells: np.ndarray, scores: Evidence
) -> None:
    """Sum over each table's rows, which have counts n_w of W outcomes and N visits:

    marginal = ln Γ(W/2) − ln Γ(N + W/2) + Σ_w [ln Γ(n_w + ½) − ln Γ(½)]
    maximum = Σ_w n_w ln n_w − N ln N
    """
    target, first, width, _, _, offset = places
    marginal, maximum = scores
    for table in range(start, stop):
        if first[target[table] + 1] - first[target[table]] == 1 and not lone_tables:
            continue
        prior = math.lgamma(width[table] / 2)
        for row in range(offset[table], offset[table + 1], width[table]):
            visits = 0.0
            for cell in range(row, row + width[table]):
                if cells[cell] > 0:
                    visits += cells[cell]
                    marginal[table] += _log_gamma(cells[cell] + 0.5) - _LGAMMA_HALF
                    maximum[table] += _x_log_x(cells[cell])
            if visits > 0:
                marginal[table] += prior - _log_gamma(visits + width[table] / 2)
                maximum[table] -= _x_log_x(visits)


@helper
def _lower_end(hits: float, misses: float, level: float) -> float:
    """The least p whose likelihood is at least e^−level times the Beta(½, ½) mixture's.

    That is the root of  hits·ln p + misses·ln(1 − p) = ln B(hits + ½, misses + ½) − ln B(½, ½) −
    level. The log-likelihood is concave in log p, so Newton's method climbs to the root from below:
    wherever it stops, the floor is valid.
    """
    mixture = math.lgamma(hits + 0.5) + math.lgamma(misses + 0.5) - math.lgamma(hits + misses + 1)
    wanted = mixture - 2 * _LGAMMA_HALF - level
    log_p = wanted / hits
    for _ in range(60):
        p = math.exp(log_p)
        shortfall = wanted - hits * log_p - misses * math.log1p(-p)
        if shortfall < 1e-9 or p == 0:
            break
        log_p += shortfall / (hits - misses * p / (1 - p))
    return math.exp(log_p)


@kernel
def _update_floors(
    start: int,
    stop: int,
    level: float,
    places: Places,
    cells: np.ndarray,
    floored: np.ndarray,
    floors: np.ndarray,
) -> None:
    """Recompute the `floors` of the rows that have had more visits than `floored` noted at their
    first cell. All three arrays have the shape (cells,)."""
    _, _, width, _, _, offset = places
    for table in range(start, stop):
        for row in range(offset[table], offset[table + 1], width[table]):
            visits = 0.0
            for cell in range(row, row + width[table]):
                visits += cells[cell]
            if visits != floored[row]:
                floored[row] = visits
                for cell in range(row, row + width[table]):
                    if cells[cell] > 0:
                        floors[cell] = _lower_end(cells[cell], visits - cells[cell], level)
