"""What the columns of a log do in its first rows, which tells more of their roles than names."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.core.storage.numbers import TRUTH, read_flag, read_number, spelling
from fmdp_compile.core.storage.table import Chunk

__all__ = ["Sample"]

_ROWS, _FEWEST_CHANGES = 5_000, 10
_STRAYS = 0.02
"""The share of rows that may fail to follow on, with nothing to show that a trial is over."""
_SIGMAS = 4


class Sample:
    """The first rows of a log, each episode's together. `ends` are the columns of its flags,
    and `follows` has the column of each state's next value, where that is known."""

    def __init__(
        self, chunk: Chunk, episode: int | None, ends: Sequence[int], follows: Mapping[int, int]
    ) -> None:
        self._chunk = chunk
        self._codes = dict[str, int]()
        self._rows = np.arange(min(_ROWS, len(chunk[0].places)))
        self._over = np.zeros(len(self._rows) - 1, bool)
        if episode is not None:
            self._rows = np.argsort(self._column(episode), kind="stable")
            self._over = np.diff(self._column(episode)) != 0
        for column in ends:
            self._over |= self._flags(column)
        self._follows = follows
        self._goes_on = ~self._over
        for present, later in follows.items():
            self._goes_on &= self._column(later)[:-1] == self._column(present)[1:]
        self._in_trial = ~self._over if episode is not None else self._goes_on
        """Whether the row after each is in the same trial."""

    def is_blank(self, column: int) -> bool:
        return bool(self._chunk[column].blank().all())

    def keeps(self, column: int) -> bool:
        """Whether a column stays the same through each trial, and the trials are long enough to
        show that."""
        values = self._column(column)
        stays = values[1:] == values[:-1]
        is_shown = self._in_trial.sum() >= _FEWEST_CHANGES or stays.all()
        return bool(is_shown and stays[self._in_trial].all())

    def is_stamp(self, column: int, *, named_so: bool) -> bool:
        """Whether a column only tells rows apart, as an id or a time does. Numbers that never
        repeat may be a sensor's, so they must be `named_so` too."""
        values = self._column(column)
        if named_so:
            return bool((values[1:] != values[:-1])[self._in_trial].all())
        has_numbers = any(read_number(cell) is not None for cell in self._chunk[column].cells)
        return not has_numbers and len(np.unique(values)) == len(values)

    def is_tally(self, counts: int, others: Sequence[int]) -> bool:
        """Whether `counts` can only say how often each row happened: it never varies; or no row
        repeats in its states and `others`, and the rows are no path."""
        if len(np.unique(self._column(counts))) == 1:
            return True
        columns = [*self._follows, *self._follows.values(), *others]
        rows = np.column_stack([self._column(column) for column in columns])
        is_path = 2 * self._goes_on.sum() > len(rows) and len(rows) > _FEWEST_CHANGES
        return not is_path and len(group_rows(rows)[0]) == len(rows)

    def _column(self, column: int) -> np.ndarray:
        cells, places = self._chunk[column]
        used, places = np.unique(places[self._rows], return_inverse=True)
        labels = (spelling(cells[k]) for k in used)
        codes = [self._codes.setdefault(TRUTH.get(t.lower(), t), len(self._codes)) for t in labels]
        return np.array(codes, np.int32)[places]

    def _flags(self, column: int) -> np.ndarray:
        cells, places = self._chunk[column]
        flags: np.ndarray = np.array([bool(read_flag(cell)) for cell in cells])[
            places[self._rows[:-1]]
        ]
        return flags

    def followers(self, columns: Sequence[int]) -> tuple[dict[int, int], set[int]]:
        """For some of the `columns`, the other one that holds its value of the next row; and any
        that flag the rows where this fails."""
        values = np.array([self._column(column) for column in columns])
        pairs = {}
        flags = set()
        moving = (values[:, 1:] != values[:, :-1]) & ~self._over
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
        shown, acted = (np.column_stack(list(map(self._column, c))) for c in (columns, actions))
        on = ~self._over
        given = np.hstack([shown[:-1], acted[1:]])[on]
        cause = acted[:-1][on]
        for effect in shown[1:][on].T:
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
