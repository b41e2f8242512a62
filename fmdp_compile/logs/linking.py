"""The second pass over a log: rows become steps, in trials."""

import logging
from collections.abc import Callable, Iterator

import numpy as np

from fmdp_compile.core.model.steps import ENDS, NEXT_MISSING, Steps
from fmdp_compile.logs.options import LogOptions
from fmdp_compile.logs.ordering import Ordering
from fmdp_compile.logs.scan import ENDED, Records, Scan
from fmdp_compile.logs.values import MISSING

__all__ = ["LAST", "Linker"]

log = logging.getLogger(__name__)

LAST = 4
"""A mark for the last step of an episode that the log does not say how it came to be over."""


class Linker:
    """`dropped` counts incomplete rows, and `breaks` those that do not follow from the last."""

    def __init__(self, scan: Scan, options: LogOptions) -> None:
        self._scan = scan
        self._roles = scan.roles
        self._options = options
        self._state_factors = len(scan.roles.states)
        self._inputs = len(scan.vocabularies)
        self._ordering = Ordering(scan, options)
        self._incomplete = self.breaks = self._age = 0

    @property
    def dropped(self) -> int:
        return self._incomplete + self._ordering.dropped

    @property
    def padding(self) -> int:
        return self._ordering.padding

    def steps(self, records: Callable[[], Iterator[Records]]) -> Iterator[Steps]:
        """The steps of all the rows, each with its ``row``. A row waits for the one after it."""
        waiting = None
        for part in self._ordering.parts(records):
            if waiting is not None:
                yield self._link(waiting, part.select(slice(1)))
            waiting = part
        if waiting is not None:
            yield self._link(waiting, None)

    def _link(self, rows: Records, following: Records | None) -> Steps:
        state_factors = self._state_factors
        inputs = self._inputs
        paired = bool(self._roles.successors)
        after = rows.select(slice(-1, None)) if following is None else following

        def shifted(own: np.ndarray, other: np.ndarray) -> np.ndarray:
            return np.concatenate([own[1:], other])

        states = rows.values[:, :state_factors]
        ended = rows.flags == ENDED
        next_states = shifted(states, after.values[:, :state_factors])
        same = shifted(rows.episodes, after.episodes) == rows.episodes
        same[-1] &= following is not None
        goes_on = same & (rows.flags == 0)
        closing = np.zeros(len(same), bool)
        if paired:
            successors = rows.values[:, inputs:]
            later = self._roles.from_next_row
            if later:
                successors = successors.copy()
                successors[:, later] = next_states[:, later]
            follows = goes_on & (successors == next_states).all(axis=1)
            self.breaks += int((goes_on & ~follows).sum())
            unseen = (successors == MISSING).any(axis=1)
            if later:
                unseen |= ~follows
            if "episode" not in self._roles.extras and later:
                goes_on = follows
            elif "episode" not in self._roles.extras:
                goes_on = follows | (goes_on & (unseen | (next_states == MISSING).any(axis=1)))
        else:
            # A row with nothing but a state only closes its trial, and tells how that was over.
            successors = next_states
            bare = self._bare(rows)
            closing = bare & ~goes_on
            ended |= goes_on & shifted(bare & ended, self._bare(after) & (after.flags == ENDED))
            unseen = ~goes_on | (successors == MISSING).any(axis=1)
        complete = self._complete(rows, closing, unseen & ~ended & paired)
        marks = ENDS * ended + NEXT_MISSING * unseen
        if not {"done", "terminated", "truncated"} & self._roles.extras.keys():
            shut = ~same
            if not paired:
                lone = self._bare(after)  # taken to close its episode, or else it is refused
                shut |= same & shifted(closing, lone)
            if "episode" not in self._roles.extras:  # then only a jump shows where one stops
                shut = same & ~goes_on & paired
            marks += LAST * shut
        places = np.arange(len(same))
        starts = np.maximum.accumulate(
            np.append(-self._age, np.where(goes_on, -self._age, places + 1))
        )
        self._age = len(same) - int(starts[-1])
        if unseen.any():
            successors = np.where(unseen[:, None], states, successors)
        ages = (places - starts[:-1]).astype(np.int32)
        columns = rows.values[:, :inputs], successors, rows.rewards, rows.weights
        steps = Steps(*columns, ages, marks.astype(np.int8), self._context(rows))
        used = complete & (rows.weights > 0)
        return steps if used.all() else steps.select(used)

    def _context(self, rows: Records) -> dict[str, np.ndarray]:
        context = {"row": rows.rows}
        extras = self._roles.extras.keys()
        context |= {"unit": rows.episodes} if self._options.unit else {}
        for name, column, roles in (
            ("cluster", rows.clusters, {"cluster", "episode"}),
            ("time", rows.times, {"time"}),
            ("propensity", rows.propensities, {"propensity", "log propensity"}),
        ):
            context |= {name: column} if extras & roles else {}
        return context

    def _bare(self, rows: Records) -> np.ndarray:
        """Which rows lack an action or a reward."""
        is_bare: np.ndarray = (rows.values[:, self._state_factors : self._inputs] == MISSING).any(
            axis=1
        ) | np.isnan(rows.rewards).any(axis=1)
        return is_bare

    def _complete(self, rows: Records, closing: np.ndarray, lacking: np.ndarray) -> np.ndarray:
        """Which rows make a step. `lacking` marks those whose next state is missing, yet needed."""
        roles, inputs, extras = self._roles, self._inputs, self._roles.extras
        numbers = [rows.rewards, rows.propensities[:, None], rows.weights[:, None]]
        numbers.append(rows.times[:, None].astype(float))
        if min(rows.values.min(), rows.episodes.min()) >= 0 and not np.isnan(
            sum(map(np.sum, numbers))
        ):
            return ~closing
        gaps = rows.values == MISSING
        gaps[~lacking, inputs:] = False
        missing = np.hstack([gaps, *map(np.isnan, numbers), (rows.episodes == MISSING)[:, None]])
        missing[closing, self._state_factors : -2] = False
        if missing.any() and not self._options.drop_incomplete:
            columns = [
                *roles.states,
                *roles.actions,
                *roles.observed,
                *roles.successors,
                *([k for k, _ in roles.rewards.values()] or [0]),
            ]
            columns.append(extras.get("propensity", extras.get("log propensity", 0)))
            columns += [extras.get(name, 0) for name in ("weight", "time", "episode")]
            row, place = np.argwhere(missing)[0].tolist()
            keep = ", and --keep-missing keeps it as a value" if place < self._state_factors else ""
            self._scan.fail(
                int(rows.rows[row]),
                columns[place],
                f"the cell is missing; --drop-incomplete leaves such rows out{keep}",
            )
        self._incomplete += int(missing.any(axis=1).sum())
        is_complete: np.ndarray = ~closing & ~missing.any(axis=1)
        return is_complete
