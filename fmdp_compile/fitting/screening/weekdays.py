"""The weekday of a date joins the state, if it predicts an outcome."""

from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.recipe import WEEKDAYS, Derived, weekday_numbers
from fmdp_compile.core.model.steps import History, Steps
from fmdp_compile.core.storage.moments import DAY, is_date_format
from fmdp_compile.fitting.screening.outcomes import Outcomes
from fmdp_compile.logs.recoding import with_factor

__all__ = ["with_weekday"]

_FEWEST_DAYS = 28


def with_weekday(
    history: History, sample: Steps, tested: list[int] | None, random: np.random.Generator
) -> tuple[History, list[str]]:
    """The history, with the weekday if it needs that; and the outcomes that it predicts."""
    recipe = history.recipe
    if not (recipe.time and is_date_format(recipe.time_format)):
        return history, []
    times = sample.context["time"]
    days = weekday_numbers(times)
    if np.ptp(times) < _FEWEST_DAYS * DAY or not np.ptp(days):
        return history, []
    candidates = days[:, None] == np.arange(len(WEEKDAYS))
    predicted = Outcomes(history.spaces, sample, tested).scores(candidates, random)
    if not predicted:
        return history, []
    usual_step = np.median(np.diff(np.unique(times)))

    def batches() -> Iterator[tuple[Steps, np.ndarray, np.ndarray]]:
        for steps, later in pairwise(chain(history.batches(), [None])):
            assert steps
            now = steps.context["time"]
            then = np.append(now[1:], later.context["time"][0] if later else -np.inf)
            ages = steps.ages
            is_last = np.ones(len(now), bool) if ages is None else np.append(np.diff(ages) != 1, 0)
            then = np.where((then <= now) | (is_last > 0), now + usual_step, then)
            yield steps, weekday_numbers(now), weekday_numbers(then)

    derived = Derived("weekday", recipe.time, weekday_of=recipe.time_format)
    factor = Factor(derived.name, WEEKDAYS)
    return with_factor(history, factor, derived, batches), list(predicted)
