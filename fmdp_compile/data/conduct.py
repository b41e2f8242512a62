"""Which columns hold the next values of others, judged by what they do in the first rows."""

import math
from collections.abc import Sequence

import numpy as np

from fmdp_compile.simulation.rows import group_rows
from fmdp_compile.storage.numbers import TRUTH, read_flag, spelling
from fmdp_compile.storage.table import Chunk

__all__ = ["Sample"]

_ROWS, _FEWEST_CHANGES = 5_000, 10
_STRAYS = 0.02
"""The share of rows that may fail to follow on, with nothing to show that a trial is over."""
_SIGMAS = 4


class Sample:
    """The first rows of a log, each episode's together. `ends` are the columns of its flags."""

    def __init__(self, chunk: Chunk, episode: int | None, ends: Sequence[int]) -> None:
        self._chunk, self._codes = chunk, dict[str, int]()
        self._rows = np.arange(min(_ROWS, len(chunk[0].places)))
        self._over = np.zeros(len(self._rows) - 1, bool)
        if episode is not None:
            self._rows = np.argsort(self._column(episode), kind="stable")
            self._over = np.diff(self._column(episode)) != 0
        for column in ends:
            self._over |= self._flags(column)

    def _column(self, column: int) -> np.ndarray:
        cells, places = self._chunk[column]
        used, places = np.unique(places[self._rows], return_inverse=True)
        labels = (spelling(cells[k]) for k in used)
        codes = [self._codes.setdefault(TRUTH.get(t.lower(), t), len(self._codes)) for t in labels]
        return np.array(codes, np.int32)[places]

    def _flags(self, column: int) -> np.ndarray:
        cells, places = self._chunk[column]
        return np.array([bool(read_flag(cell)) for cell in cells])[places[self._rows[:-1]]]

    def followers(self, columns: Sequence[int]) -> tuple[dict[int, int], set[int]]:
        """For some of the `columns`, the other one that holds its value of the next row; and any
        that flag the rows where this fails."""
        values = np.array([self._column(column) for column in columns])
        pairs, flags, moving = {}, set(), (values[:, 1:] != values[:, :-1]) & ~self._over
        raised = np.array([self._flags(column) for column in columns])
        counts = raised.sum(axis=1)
        for present, ahead, moves in zip(columns, values[:, 1:], moving, strict=True):
            early = np.flatnonzero(moves)[: 10 * _FEWEST_CHANGES]
            if len(early) < _FEWEST_CHANGES:
                continue
            for k in np.flatnonzero(
                (values[:, early] == ahead[early]).mean(axis=1) > 2 / 3
            ).tolist():
                misses = (values[k, :-1] != ahead) & ~self._over
                if misses.mean() > _STRAYS:
                    likely = raised[:, np.flatnonzero(misses)[:_FEWEST_CHANGES]].all(axis=1)
                    fitting = [
                        columns[c]
                        for c in np.flatnonzero(likely & (counts <= 4 * misses.sum())).tolist()
                        if c != k and columns[c] != present and raised[c, misses].all()
                    ]
                    if not fitting:
                        continue
                    flags.add(fitting[0])
                pairs[present] = columns[k]
        # A column that both leads and follows is part of a queue, or of a cycle.
        chained = pairs.keys() & pairs.values()
        return {a: b for a, b in pairs.items() if chained.isdisjoint((a, b))}, flags

    def acts_a_row_later(self, columns: Sequence[int], actions: Sequence[int]) -> bool:
        """Whether an action shows in these columns of the next row, beyond what this row has of
        them. They are then the state, and what follows them is its past. By a G-test."""
        own, acted = (np.column_stack(list(map(self._column, c))) for c in (columns, actions))
        on = ~self._over
        given, cause = np.hstack([own[:-1], acted[1:]])[on], acted[:-1][on]
        for effect in own[1:][on].T:
            (joint, a), (caused, b), (alone, c), (base, d) = (
                _spread(np.column_stack([given, *more]))
                for more in ([cause, effect], [cause], [effect], [])
            )
            freedom = max(a - b - c + d, b - d, 1)
            if 2 * (joint - caused - alone + base) > freedom + _SIGMAS * math.sqrt(2 * freedom):
                return True
        return False


def _spread(rows: np.ndarray) -> tuple[float, int]:
    """Σ n log n over the distinct rows, and their number."""
    counts = np.bincount(group_rows(np.ascontiguousarray(rows))[1])
    return float(counts @ np.log(counts)), len(counts)
