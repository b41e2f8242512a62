"""Runs the tests of a log in turn, and keeps what they found."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import History, Steps
from fmdp_compile.fitting.screening.drift import Drift, without_drift
from fmdp_compile.fitting.screening.lags import Memory, affordable, fills_of, memories
from fmdp_compile.fitting.screening.late import credited
from fmdp_compile.fitting.screening.outcomes import Outcomes, own_factors
from fmdp_compile.fitting.screening.ratings import with_ratings
from fmdp_compile.fitting.screening.sample import REWARD, FailedCheck, sample_of
from fmdp_compile.fitting.screening.suspects import identifiers, states_after
from fmdp_compile.fitting.screening.weekdays import with_weekday
from fmdp_compile.fitting.screening.weighting import by_propensity
from fmdp_compile.logs.recoding import with_lags

__all__ = ["Screening", "lag_depths", "screen"]

_MOST_LAGS = 50


@dataclass
class Screening:
    """What the tests of a log found.

    Args:
        said: What was done to the log, in words, beyond what the fields below tell.
        failed: The checks that failed, likewise.
        drift: The outcomes that change with time.
        lags: The reason for each lag that was added.
        left: What earlier steps still predict; None if that could not be tested.
        delay: The steps by which a late reward was moved back.
    """

    note: list[str] = field(default_factory=list)
    failed: list[FailedCheck] = field(default_factory=list)
    drift: list[str] = field(default_factory=list)
    lags: list[Memory] = field(default_factory=list)
    left: list[Memory] | None = None
    delay: int = 0

    def forget(self, ignored: Collection[str]) -> None:
        """Drop the findings on factors that the policy leaves out."""
        self.drift = [name for name in self.drift if name not in ignored]
        self.lags = [lag for lag in self.lags if lag.outcome not in ignored]
        self.left = self.left and [memory for memory in self.left if memory.outcome not in ignored]

    @property
    def earlier_parents(self) -> dict[str, str] | None:
        """For each outcome that earlier steps predicted, mended or not, the column that did."""
        by_outcome = {e.outcome: e.source for e in reversed([*self.lags, *(self.left or ())])}
        by_outcome = {REWARD: "the action"} | by_outcome if self.delay else by_outcome
        return by_outcome if by_outcome or self.left is not None else None

    @property
    def changed(self) -> list[str]:
        """All that was done to the log, and why."""
        note = list(self.note)
        if self.drift:
            note.append(
                f"Time predicts {listing(self.drift, 4)}, so actions are compared within periods. "
                "The policy does not read the time, and the values are for the log's span."
            )
        if self.delay:
            note.append(
                f"Part of the reward arrives {_steps(self.delay)} after the action that earns it, "
                "so it is credited to that row."
            )
        return note + [
            f"The policy also reads {lag.source} up to {_steps(lag.lag)} back, since that "
            f"predicts {lag.outcome}."
            for lag in self.lags
        ]

    @property
    def failed_checks(self) -> list[FailedCheck]:
        """All the checks that failed."""
        failed_checks = list(self.failed)
        moved = [name for name in self.drift if name != REWARD]
        if moved:
            finding = (
                f"The behaviour of {listing(moved, 4)} drifts over time; the model is its average."
            )
            failed_checks.append(
                FailedCheck(finding, "that the times ahead are like the log's on average")
            )
        if self.left and not any(failed_check.grave for failed_check in failed_checks):
            failed_checks.append(_not_markov(self.left))
        return failed_checks


def _steps(count: int) -> str:
    return f"{count} row{'s' if count > 1 else ''}"


def lag_depths(spaces: Spaces, lag: Any) -> dict[int, int]:
    """The option ``lag``, by input column."""
    if not isinstance(lag, Mapping):
        raise InputError(
            f"lag is a mapping from columns to numbers of steps, or 'none', not {lag!r}"
        )
    columns = {factor.name: k for k, factor in enumerate(spaces.inputs)}
    for name, depth in lag.items():
        if name not in columns:
            raise InputError(f"--lag {name}: the states and actions are {listing(columns)}")
        if not (isinstance(depth, Integral) and 1 <= int(depth) <= _MOST_LAGS):
            raise InputError(f"--lag {name}: give 1 to {_MOST_LAGS} steps, not {depth!r}")
    return {columns[name]: int(depth) for name, depth in lag.items()}


def screen(
    history: History,
    objective: Objective,
    depths: Mapping[int, int],
    random: np.random.Generator,
    *,
    rewards: bool,
    searches: bool,
) -> tuple[History, Screening]:
    """The history with the lags in `depths`, and if it `searches` any others that it needs.
    If `rewards`, those may be adjusted too."""
    screening = Screening()
    sample = sample_of(history)
    ordered = sample.ages is not None and bool(sample.ages.any())
    if depths and not ordered:
        raise InputError(f"{history.name}: --lag needs rows that follow on from each other")
    moves = objective.horizon != 1
    screening.failed += identifiers(history, sample)
    if ordered and moves and not screening.failed:
        screening.failed += states_after(history, sample, random)
    if "propensity" in sample.context:
        history, screening.note = by_propensity(history, sample)
    if ordered and moves and sample.context.keys().isdisjoint(("time", "cluster")):
        history = _clocked(history)
        sample = sample_of(history)
    tested = own_factors(history.spaces, sample) if moves else None
    count = len(history.spaces.states)
    adds = searches and not any(failed_check.grave for failed_check in screening.failed)
    if adds and "time" in sample.context:
        history, predicted = with_weekday(history, sample, tested, random)
        if predicted:
            screening.note.append(f"The weekday is added, since it predicts {listing(predicted)}.")
            sample = sample_of(history)
    drift = Drift(history, [], np.empty(0), [])
    if "time" in sample.context and (sample.weights == 1).all():
        drift = without_drift(history, sample, tested, random, rewards=rewards)
        screening.drift, screening.failed = drift.outcomes, screening.failed + drift.failed_checks
        if drift.outcomes or drift.shocks:
            history = drift.history
            sample = sample_of(history)
        if REWARD in drift.shocks:
            screening.note.append(
                "Some times are good or bad for all, so each is judged by itself."
            )
    if adds and history.units:
        history, rated = with_ratings(history, tested)
        screening.note += rated
        sample = sample_of(history) if rated else sample
    added = len(history.spaces.states) - count
    depths = {column + added if column >= count else column: n for column, n in depths.items()}
    if not ordered:
        return history, screening
    fills = fills_of(history.spaces, sample)
    if tested is None:
        return with_lags(history, depths, fills), screening
    fixed = not searches or any(failed_check.grave for failed_check in screening.failed)
    search = _LagSearch(history, sample, tested, dict(depths), fills, drift, screening)
    return search.run(random, objective.discount if rewards else None, fixed=fixed), screening


def _clocked(history: History) -> History:
    """In one long run, a step's number is its time."""

    def batches() -> Iterator[Steps]:
        done = 0
        for steps in history.batches():
            yield steps.noting(time=np.arange(done, done := done + len(steps.inputs)))

    return replace(history, batches=batches)


@dataclass
class _LagSearch:
    """Adds the strongest lag that the log can afford, and tests again."""

    history: History
    sample: Steps
    tested: list[int]
    depths: dict[int, int]
    fills: np.ndarray
    drift: Drift
    screening: Screening

    def run(self, random: np.random.Generator, discount: float | None, *, fixed: bool) -> History:
        """Without a `discount`, no reward is moved. If the lags are `fixed`, it only tests."""
        reasons: dict[int, Memory] = {}
        while (left := self._memories(random)) and not fixed:
            # A weaker source may only stand in for the strongest, so it is never added.
            strongest = {e.outcome: e for e in reversed(left) if e.column is not None}.values()
            best = max(filter(self._is_affordable, strongest), default=None)
            # A lag that the state itself needs may well explain the reward too.
            if discount is not None and (not best or best.outcome == REWARD):
                moved = self._credit(left, discount)
                discount = None
                if moved:
                    continue
            if best is None or best.column is None:
                break
            self.depths[best.column] = best.lag
            reasons[best.column] = best
        self.screening.lags = list(reasons.values())
        self.screening.left = left
        return with_lags(self.history, self.depths, self.fills)

    def _memories(self, random: np.random.Generator) -> list[Memory] | None:
        spaces = self.history.spaces
        lagged = with_lags(
            replace(self.history, batches=lambda: [self.sample]), self.depths, self.fills
        )
        (steps,) = lagged.batches()
        outcomes = Outcomes(lagged.spaces, steps, self.tested, self.drift.strata(steps))
        return memories(spaces, self.sample, outcomes, self.fills, self.screening.delay, random)

    def _is_affordable(self, memory: Memory) -> bool:
        if memory.column is None or memory.lag <= self.depths.get(memory.column, 0):
            return False
        # A bin's past always tells a little of where in the bin the number lies.
        spaces = self.history.spaces
        if memory.column < len(spaces.states) and spaces.states[memory.column].edges:
            return False
        unlagged = {e.name for e in self.history.recipe.derived if e.is_lookup}
        if memory.source in unlagged:
            return False
        depths = self.depths | {memory.column: memory.lag}
        return affordable(spaces, self.sample, depths, self.fills)

    def _credit(self, left: list[Memory], discount: float) -> bool:
        actions = range(len(self.history.spaces.states), len(self.history.spaces.inputs))
        if not any(memory.outcome == REWARD and memory.column in actions for memory in left):
            return False
        moved = credited(self.history, self.sample, self.fills, discount)
        if not moved:
            return False
        self.history, self.screening.delay = moved
        self.sample = sample_of(self.history)
        return True


def _not_markov(left: list[Memory]) -> FailedCheck:
    strongest = {memory.outcome: memory for memory in reversed(left)}.values()
    pairs = listing(
        (f"{e.outcome} by {'its past' if e.source == e.outcome else e.source}" for e in strongest),
        4,
    )
    lags = (f" with --lag {e.source}={e.lag}, or" for e in left if e.column is not None)
    finding = (
        f"Earlier rows improve predictions ({pairs}), so the columns leave something out, and "
        f"these figures may mislead. Add it{next(lags, '')} as a column."
    )
    return FailedCheck(finding, "that what the columns lack does not change which action is best")
