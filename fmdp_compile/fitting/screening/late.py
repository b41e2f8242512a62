"""A reward that arrives late is credited to the step that earned it.

The reward is fitted as a sum of terms on the last few steps. The terms that read the present step
stay. All else moves back by the delay of the nearest other term, round each trial, so that a
trial's total is kept. That is return decomposition, with a model that is additive.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fmdp_compile.core.model.steps import History, Steps
from fmdp_compile.fitting.screening.lags import WINDOW
from fmdp_compile.heuristics.trees.features import features_of
from fmdp_compile.heuristics.trees.terms import Terms, fit_terms
from fmdp_compile.logs.recoding import earlier, with_past

__all__ = ["credited", "rolled"]

_LEAST_SHARE = 0.4
"""The terms read no further back than this share of the steps can."""


def credited(
    history: History, sample: Steps, fills: np.ndarray, discount: float
) -> tuple[History, int] | None:
    """The history with its late rewards moved, and their delay; None if they do not seem late."""
    assert sample.ages is not None
    spaces = history.spaces
    width = len(history.spaces.inputs)
    window = min(WINDOW, int(np.quantile(sample.ages, 1 - _LEAST_SHARE)))
    previous = earlier(sample, sample.inputs, 1, -1)
    changes = ((previous != sample.inputs) & (previous >= 0)).any(axis=0)
    columns = [(k, lag) for lag in range(window + 1) for k in range(width) if changes[k] or not lag]

    def design(steps: Steps) -> np.ndarray:
        past = (earlier(steps, steps.inputs[:, k], lag, fills[k]) for k, lag in columns)
        return np.column_stack(list(past))

    values, paid = (x[sample.ages >= window] for x in (design(sample), sample.rewards.mean(axis=1)))
    data = features_of([spaces.inputs[k] for k, _ in columns], values, np.ones(len(values)))
    terms = fit_terms(data, paid, 0.0, [set(range(len(columns)))])
    reads = [[columns[test.column] for test in term] for term in terms.terms]
    lags = [[lag for k, lag in read if changes[k]] for read in reads]
    late = [j for j, term_lags in enumerate(lags) if term_lags and 0 not in term_lags]
    present = [j for j, term_lags in enumerate(lags) if 0 in term_lags]
    joint = [j for j in present if max(lags[j])]
    if not any(k >= len(spaces.states) for j in late for k, _ in reads[j]):
        return None
    # An effect that earlier actions only weaken, as with fatigue, needs lags instead.
    if terms.only(late).predict(values).var() <= terms.only(joint).predict(values).var():
        return None
    delay = min(lag for j in late for lag in lags[j])
    kept: Terms = terms.only(present)
    parts = [
        (
            kept.predict(design(steps))[current],
            steps.rewards[current].mean(axis=1),
            steps.columns[4][current],
        )
        for steps, current in with_past(history.batches(), window)
    ]
    now, whole, ages = map(np.concatenate, zip(*parts, strict=True))
    level = (whole - now).mean()
    rewards = now + level + discount**delay * rolled(whole - now - level, ages, delay)

    def batches() -> Iterator[Steps]:
        done = 0
        for steps in history.batches():
            batch_rewards = rewards[done : (done := done + len(steps.inputs)), None]
            yield replace(steps, rewards=batch_rewards).noting(paid=steps.paid)

    return replace(history, spaces=replace(spaces, rewards=("reward",)), batches=batches), delay


def rolled(amounts: np.ndarray, ages: np.ndarray, delay: int) -> np.ndarray:
    """Each step gets the amount of so many steps later. A trial's last get those of its first.

    >>> rolled(np.arange(5), np.array([0, 1, 2, 0, 1]), 1)
    array([1, 2, 0, 4, 3])
    """
    firsts = np.flatnonzero(np.diff(ages, prepend=ages[0]) != 1)
    sizes = np.diff(firsts, append=len(ages))
    first = np.repeat(firsts, sizes)
    size = np.repeat(sizes, sizes)
    shifted: np.ndarray = amounts[first + (np.arange(len(ages)) - first + delay) % size]
    return shifted
