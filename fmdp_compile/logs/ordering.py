"""Puts the rows of a log in order, by trial and by time, and finds those that are only padding."""

import logging
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.storage.moments import WEEKDAYS
from fmdp_compile.logs.options import LogOptions
from fmdp_compile.logs.scan import Records, Scan
from fmdp_compile.logs.values import MISSING

__all__ = ["Ordering"]

log = logging.getLogger(__name__)

_ROWS = 1 << 16
_GAP = 1.5
"""A step that takes this many times the usual time has probably skipped some rows."""


class Ordering:
    """`dropped` counts the rows that have no time or no episode, and so no place. `padding`
    counts those that are left out since their trial is over."""

    def __init__(self, scan: Scan, options: LogOptions) -> None:
        self._scan = scan
        self._options = options
        self._extras = scan.roles.extras
        self.dropped = self.padding = 0

    def parts(self, records: Callable[[], Iterator[Records]]) -> Iterator[Records]:
        """The rows in order. Only a log that is in some other order has to fit in memory."""
        if {"time", "episode"} & self._extras.keys() and self._needs_sorting(records()):
            records = list(self._sorted(records())).__iter__
        if {"done", "terminated", "truncated"} & self._extras.keys():
            self.padding, paying = find_padding(records(), len(self._scan.roles.states))
            if paying is not None:
                self._refuse_paying(paying)
        parts = without_padding(records()) if self.padding else records()
        blind = "time" in self._extras and not (self._scan.roles.successors or self._options.unit)
        return self._watched(parts) if blind else parts

    def _refuse_paying(self, row: int) -> NoReturn:
        roles = ("episode", "done", "terminated", "truncated")
        column = next(self._extras[role] for role in roles if role in self._extras)
        name = self._scan.first.header[column]
        raise InputError(
            f"{self._scan.place(row)}: {self.padding:,} rows repeat themselves after the end of "
            "their trial, as padding does, and yet they pay. If they are padding, delete them or "
            f"set their reward to 0; if they are steps, pass --ignore {name}"
        )

    def _needs_sorting(self, records: Iterator[Records]) -> bool:
        episode = np.zeros(1, np.int32)
        time = np.full(1, -np.inf)
        flag = np.zeros(1, np.int8)
        returns = changes = 0
        for part in records:
            episodes = np.append(episode, part.episodes)
            times = np.append(time, part.times)
            moves = np.diff(episodes)
            flags = np.append(flag, part.flags)
            returns = returns + int((moves < 0).sum())
            changes = changes + int(np.count_nonzero(moves))
            if "time" in self._extras:
                back = (np.diff(times) < 0) | ((np.diff(times) == 0) & (flags[:-1] == 0))
                if np.isnan(part.times).any() or (back & (moves == 0)).any():
                    return True
            episode, time, flag = episodes[-1:], times[-1:], flags[-1:]
        # An id that comes back in a column merely named "episode" may be a new episode.
        asked = self._options.episode or self._options.time or 2 * changes > self._scan.count
        return bool(returns and asked)

    def _sorted(self, records: Iterable[Records]) -> Iterator[Records]:
        whole = Records(*map(np.concatenate, zip(*records, strict=True)))
        if self._options.drop_incomplete:
            placed = ~np.isnan(whole.times.astype(float)) & (whole.episodes != MISSING)
            whole = whole.select(placed)
            self.dropped = int((~placed).sum())
        period = self._scan.clock.period
        if period:
            whole = whole._replace(times=self._unwound(whole, period))
        for trials in self._trial_numbers(whole):
            order = np.lexsort([whole.times, trials])
            repeats = (np.diff(trials[order]) == 0) & (np.diff(whole.times[order]) == 0)
            if "time" not in self._extras or not repeats.any():
                break
        else:
            first, second = whole.rows[order[repeats.argmax() :][:2]].tolist()
            cause = (
                f"its trial already has this time, at {self._scan.place(first)}; "
                "tell trials apart with --episode"
            )
            if self._options.unit:
                cause = f"its unit already has a row for this time, at {self._scan.place(first)}"
            self._scan.fail(second, self._extras["time"], cause)
        moved = np.flatnonzero(order != np.argsort(trials, kind="stable"))
        if len(moved):
            log.warning(
                "%s: the times, read as %s, are out of order here; sorting moves %s of %s rows",
                self._scan.place(int(whole.rows[order[moved[0]]])),
                *(self._scan.clock.format, f"{len(moved):,}", f"{len(order):,}"),
            )
        trials = np.where(whole.episodes == MISSING, MISSING, trials)
        whole = whole._replace(episodes=trials).select(order)
        return (whole.select(slice(k, k + _ROWS)) for k in range(0, len(whole.rows), _ROWS))

    def _unwound(self, rows: Records, period: float) -> np.ndarray:
        """Times that come round again, such as weekdays, counted on from one round to the next.

        That is so if each step back in a trial is a short one forward. Otherwise the rows are out
        of order, and can be sorted only if they all lie in one round.
        """
        order = np.argsort(rows.episodes, kind="stable")
        steps = np.diff(rows.times[order])
        back = (steps < 0) & (np.diff(rows.episodes[order]) == 0)
        odd = back & (steps > -period / 2) & (rows.flags[order][:-1] == 0)
        if not odd.any():
            unwound: np.ndarray = (
                rows.times + period * np.append(0, np.cumsum(back))[np.argsort(order)]
            )
            return unwound
        times = np.unique(rows.times[~np.isnan(rows.times)])
        around = times[0] + period - times[-1]
        widest = np.diff(times).max()
        # A week may start on Sunday or on Monday.
        if around < widest or (around == widest and self._scan.clock.format == WEEKDAYS):
            self._scan.fail(
                int(rows.rows[order[odd.argmax() + 1]]),
                self._extras["time"],
                f"the rows are out of order, and {self._scan.clock.format} does not show which "
                "comes first; write whole dates, as 2024-01-31 10:00",
            )
        return rows.times

    def _trial_numbers(self, rows: Records) -> Iterator[np.ndarray]:
        """Ever finer ways to tell trials apart, for a clock that starts again: by the episode
        alone, by the file too, and by the endings so far too."""
        yield rows.episodes
        if self._options.unit:
            return
        keys = self._scan.files_of(rows.rows) * (1 << 32) + rows.episodes
        trials = np.unique(keys, return_inverse=True)[1]
        yield trials
        order = np.argsort(trials, kind="stable")
        fresh = (np.diff(trials[order]) != 0) | (rows.flags[order][:-1] != 0)
        yield np.append(0, np.cumsum(fresh))[np.argsort(order)]

    def _watched(self, parts: Iterable[Records]) -> Iterator[Records]:
        """The same parts, with a warning if some steps take far longer than most."""
        usual = []
        longest = 0.0
        row = 0
        for part in parts:
            within = np.flatnonzero((np.diff(part.episodes) == 0) & (part.flags[:-1] == 0))
            lengths = np.diff(part.times)[within]
            if len(lengths):
                usual.append(np.quantile(lengths, 0.5, method="lower"))
                if lengths.max() > longest:
                    longest = lengths.max()
                    row = int(part.rows[within[lengths.argmax()] + 1])
            yield part
        if usual and longest > _GAP * np.median(usual) > 0:
            log.warning(
                "%s: the gap in time before this row is %.3g times the usual one, yet it counts as "
                "one step; if rows are missing, start a new trial there with --episode or "
                "--truncated, or give --unit",
                *(self._scan.place(row), longest / np.median(usual)),
            )


def _late(parts: Iterable[Records]) -> Iterator[tuple[Records, np.ndarray, Records, np.ndarray]]:
    """Each part, with which rows follow an ending in their episode; then the same for the rows
    before those."""
    last, over = None, False
    for part in parts:
        before = Records(
            *(
                np.concatenate([first, column[:-1]])
                for first, column in zip(last or part.select(slice(1)), part, strict=True)
            )
        )
        fresh = before.episodes != part.episodes
        places = np.arange(len(part.rows))
        fresh[0] |= last is None
        ended = (before.flags != 0) | ((places == 0) & over)
        late = np.maximum.accumulate(np.where(ended & ~fresh, places, -1)) > np.maximum.accumulate(
            np.where(fresh, places, -1)
        )
        yield part, late, before, np.append(over, late[:-1])
        last = part.select(slice(-1, None))
        over = bool(late[-1])


class Padding(NamedTuple):
    """So many `rows` look like padding. If some of them pay, `paying` is the first of those."""

    rows: int = 0
    paying: int | None = None


def find_padding(parts: Iterable[Records], states: int) -> Padding:
    """The rows that follow an ending in their episode, if nothing happens in any of them.

    Otherwise none, as an episode may be a machine or a file that has many trials. Nothing happens
    if a row repeats the one before, or is the first or flagged, and pays nothing.
    """
    count = paying_firsts = repeats = 0
    paying = None
    for part, late, before, was_late in _late(parts):
        paid = np.nan_to_num(part.rewards)
        earlier = np.nan_to_num(before.rewards)
        still = (part.values[:, :states] == before.values[:, :states]).all(axis=1)
        still &= (paid == earlier).all(axis=1)
        free = ~paid.any(axis=1)
        if (late & was_late & ~still & ~(free & (part.flags != 0))).any():
            return Padding()
        count += int((late & ~np.isnan(part.rewards).any(axis=1)).sum())
        paying_firsts += int((late & ~was_late & ~free).sum())
        repeats += int((late & was_late).sum())
        if paying is None and (late & ~free).any():
            paying = int(part.rows[late & ~free][0])
    return Padding(count, paying) if repeats >= paying_firsts else Padding()


def without_padding(parts: Iterable[Records]) -> Iterator[Records]:
    """The parts, without the rows that follow an ending in their episode."""
    return (part.select(~late) for part, late, _, _ in _late(parts) if not late.all())
