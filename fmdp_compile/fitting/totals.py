"""What a value is multiplied by, to stand for the whole fleet or for a year."""

from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.steps import History
from fmdp_compile.core.storage.moments import DAY
from fmdp_compile.fitting.fleet.analysis import ABSENT
from fmdp_compile.fitting.selection import Fitter

__all__ = ["Totals", "totals_of"]

_YEAR = 365.25 * DAY


class Totals(NamedTuple):
    """The `units` of a period, and the steps or trials of `a_year`; None where there is no such."""

    units: float | None = None
    a_year: float | None = None


def totals_of(history: History, fitter: Fitter) -> Totals:
    """At the log's own size and pace. A discounted value is no amount that could be added up."""
    scoring = fitter.summary.scoring
    objective = scoring.objective
    count = fitter.summary.steps if objective.is_average else scoring.trials
    if fitter.roster:
        count = int((fitter.roster.states != ABSENT).sum())
    name = history.recipe.time_format
    is_dated = "year" in name and "month" in name
    if not count or objective.discount < 1 or not (is_dated or history.units):
        return Totals()
    times = np.unique(np.concatenate([np.unique(s.context["time"]) for s in history.batches()]))
    is_by_period = history.units and (objective.is_average or objective.horizon == 1)
    units = count / len(times) if is_by_period else None
    if not is_dated or len(times) < 2:
        return Totals(units)
    return Totals(units, float(count * _YEAR / (np.ptp(times) + np.median(np.diff(times)))))
