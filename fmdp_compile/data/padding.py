"""Rows that only fill a trial up to a fixed length, after it is over."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fmdp_compile.data.scan import Records

__all__ = ["Padding", "find_padding", "without_padding"]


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
        fresh, places = before.episodes != part.episodes, np.arange(len(part.rows))
        fresh[0] |= last is None
        ended = (before.flags != 0) | ((places == 0) & over)
        late = np.maximum.accumulate(np.where(ended & ~fresh, places, -1)) > np.maximum.accumulate(
            np.where(fresh, places, -1)
        )
        yield part, late, before, np.append(over, late[:-1])
        last, over = part.select(slice(-1, None)), bool(late[-1])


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
        paid, earlier = np.nan_to_num(part.rewards), np.nan_to_num(before.rewards)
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
