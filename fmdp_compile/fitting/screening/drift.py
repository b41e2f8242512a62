"""Outcomes that change with time. The period adjusts the comparison, and no policy reads it.

The reward loses each period's fixed effect, fitted beside one for each state and action. The steps
are weighted so that the actions no longer go by the period.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.steps import History, Steps
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.fitting.screening.dependence import surprises
from fmdp_compile.fitting.screening.lags import WINDOW
from fmdp_compile.fitting.screening.outcomes import Outcomes
from fmdp_compile.fitting.screening.sample import REWARD, FailedCheck, sample_of
from fmdp_compile.fitting.screening.weighting import operator_of, weighted
from fmdp_compile.logs.recoding import mapped

__all__ = ["Drift", "period_effects", "without_drift"]

_STEPS_A_PERIOD, _MOST_PERIODS = 200, 48
_WAVES = 8
"""Cosines over the log's span, which a trend or a season correlates with."""
_UNITS, _MOST_TIMES = 20, 400
"""With this many steps at each time, what they have in common is tested too."""
_STRATA = 8
_LEAST_OVERLAP = 0.1
"""The share of the actions' variation that must lie within periods."""


class Drift(NamedTuple):
    """The adjusted `history`, the outcomes that were found to drift, and the periods' `edges`.
    `shocks` are the outcomes in which units share the luck of each time, which is no drift."""

    history: History
    outcomes: list[str]
    edges: np.ndarray
    failed_checks: list[FailedCheck]
    shocks: Sequence[str] = ()

    def strata(self, steps: Steps) -> np.ndarray | None:
        """A few periods, within which steps are compared if the drift could not be taken out."""
        if set(self.outcomes) <= {REWARD}:
            return None
        stratum: np.ndarray | None = _periods(self.edges, steps) * _STRATA // (len(self.edges) + 1)
        return stratum


def without_drift(
    history: History,
    sample: Steps,
    tested: list[int] | None,
    random: np.random.Generator,
    *,
    rewards: bool,
) -> Drift:
    """Tests the reward, and any `tested` factors. It may change the `rewards`."""
    spaces = history.spaces
    times = sample.context["time"]
    # The first steps of a long trial differ for want of a past, which is a matter for lags.
    ages = sample.ages if tested is not None and sample.ages is not None else np.zeros(len(times))
    rows = (ages >= WINDOW) | (np.median(ages) < 2 * WINDOW)
    coarse = _edges(times, min(len(times) // _STEPS_A_PERIOD, _MOST_PERIODS))
    fine = _edges(times, _MOST_TIMES)
    drift = Drift(history, [], coarse, [])
    for edges in [coarse, *([fine] if len(times) >= _UNITS * len(np.unique(times)) else [])]:
        periods = _periods(edges, sample)
        outcomes = Outcomes(spaces, sample, tested)
        if edges is coarse:
            places = (periods + 0.5) / (len(edges) + 1)
            candidates = np.cos(np.pi * np.outer(places, np.arange(1, _WAVES + 1)))
        else:
            errors = outcomes.surprises()
            candidates = errors - surprises(
                periods, errors
            )  # the mean of the period's earlier ones
            candidates[np.unique(periods, return_index=True)[1]] = 0
        if not (len(edges) and (names := outcomes.scores(candidates, random, rows))):
            continue
        if REWARD in names and rewards:
            history = _levelled(history, sample, edges)
            sample = sample_of(history)
        if edges is coarse and "propensity" not in sample.context:
            history = _balanced(history, sample, edges)
        failed_checks = _overlap(sample.inputs[:, len(spaces.states) :], periods)
        drift = drift._replace(history=history, failed_checks=failed_checks)
        drift = (
            drift._replace(outcomes=[*names])
            if edges is coarse
            else drift._replace(shocks=[*names])
        )
    return drift


def _edges(times: np.ndarray, count: int) -> np.ndarray:
    """The times at which periods start, for up to so many with about equal shares of the steps."""
    distinct = np.unique(times)
    if len(distinct) <= count:
        return distinct[1:]
    cuts = np.unique(np.sort(times)[len(times) * np.arange(1, count) // max(count, 1)])
    inner: np.ndarray = cuts[cuts > distinct[0]]
    return inner


def _periods(edges: np.ndarray, steps: Steps) -> np.ndarray:
    return np.searchsorted(edges, steps.context["time"], side="right")


def period_effects(groups: np.ndarray, periods: np.ndarray, paid: np.ndarray) -> np.ndarray:
    """Those of least squares with an effect for each group too. Their mean over the steps is 0."""
    from scipy import sparse

    counts = sparse.csr_array((np.ones(len(paid)), (groups, periods)))
    sizes = np.bincount(groups)
    system = np.diag(np.bincount(periods)) - (counts.T @ (counts / sizes[:, None])).toarray()
    within = paid - (np.bincount(groups, paid) / sizes)[groups]
    effects = np.linalg.lstsq(system, np.bincount(periods, within), rcond=1e-9)[0]
    centred: np.ndarray = effects - effects[periods].mean()
    return centred


def _levelled(history: History, sample: Steps, edges: np.ndarray) -> History:
    groups = group_rows(sample.inputs)[1]
    paid = sample.rewards.mean(axis=1)
    effects = period_effects(groups, _periods(edges, sample), paid)

    def level(steps: Steps) -> Steps:
        rewards = steps.rewards - effects[_periods(edges, steps), None]
        return replace(steps, rewards=rewards).noting(paid=steps.paid)

    return mapped(history, level)


def _balanced(history: History, sample: Steps, edges: np.ndarray) -> History:
    spaces = history.spaces

    def known(steps: Steps) -> np.ndarray:
        period = _periods(edges, steps).astype(VALUE)
        return np.column_stack([steps.inputs[:, : len(spaces.states)], period])

    factors = [*spaces.states, Factor.numbered("period", len(edges) + 1)]
    return weighted(history, sample, operator_of(spaces, sample, factors, known))


def _overlap(actions: np.ndarray, periods: np.ndarray) -> list[FailedCheck]:
    """By Gini's impurity of the actions, within periods and in all."""
    taken = group_rows(actions)[1]
    firsts, cells = group_rows(np.column_stack([periods, taken]))
    within = 1 - (np.bincount(cells) ** 2 / np.bincount(periods)[periods[firsts]]).sum() / len(
        taken
    )
    if within >= _LEAST_OVERLAP * (1 - ((np.bincount(taken) / len(taken)) ** 2).sum()):
        return []
    finding = "The outcomes change with time, and the actions were hardly ever mixed at one time."
    return [
        FailedCheck(
            finding, "that what changed along with the actions was their effect", grave=True
        )
    ]
