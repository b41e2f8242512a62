"""Units that differ in a way that no column shows get a rating, from their own record.

Take the residuals e of one outcome under one action, or in one state under it. A unit's
random effect θ makes E[e] = θ·v, where v is the variance of e. Its variance τ² is estimated, and
tested, by the products of residuals that lie far apart in time, which no lag would explain. The
rating is the best linear unbiased predictor Σe / (Σv + 1/τ²) (Henderson, 1975), by its decile.

A step is rated by its unit's earlier steps alone, so the model learns honestly what a rating tells.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.recipe import Derived
from fmdp_compile.core.model.steps import History, Steps, concatenate
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.fitting.describing import action_name
from fmdp_compile.fitting.screening.outcomes import Outcomes
from fmdp_compile.logs.recoding import with_factor

__all__ = ["with_ratings"]

_RATINGS = 10
_BLOCKS, _GAP = 16, 3
"""The log's span is cut into blocks, and those at least so many apart are far apart."""
_LEVEL = 0.01
_MOST_KINDS = 8
"""The commonest actions are tested, and the commonest pairs of a state and an action."""


class _Effect(NamedTuple):
    """The evidence `z` of an effect with this `variance`, and each step's e and v."""

    z: float
    variance: float
    outcome: str
    step: int
    residuals: np.ndarray
    information: np.ndarray


def with_ratings(history: History, tested: list[int] | None) -> tuple[History, list[str]]:
    """The history with a rating for the strongest effect, if that is significant; and a note."""
    from scipy.special import ndtri

    steps = concatenate(list(history.batches()))
    count = 0
    effect = None
    for count, candidate in enumerate(_effects(history, steps, tested), 1):  # noqa: B007
        if effect is None or candidate.z > effect.z:
            effect = candidate
    if effect is None or effect.z < -ndtri(_LEVEL / count):
        return history, []

    units = steps.context["unit"]
    firsts = np.flatnonzero(np.diff(units, prepend=-1))
    owners = np.cumsum(np.diff(units, prepend=-1) != 0) - 1
    columns = np.column_stack([effect.residuals, effect.information])
    before = np.cumsum(columns, axis=0) - columns
    totals = np.add.reduceat(columns, firsts)

    def effects(sums: np.ndarray) -> np.ndarray:
        return np.asarray(sums[:, 0] / (sums[:, 1] + 1 / effect.variance))

    edges = np.quantile(effects(totals), np.arange(1, _RATINGS) / _RATINGS)
    ratings = np.digitize(effects(before - before[firsts[owners]]), edges)
    # A policy gets the final rating, so that is the one with which a unit starts when it is valued.
    ratings[firsts] = np.digitize(effects(totals - columns[firsts]), edges)
    final = np.digitize(effects(totals), edges) + 1

    who = history.roles["unit"][0]
    table = dict(zip((history.units[unit] for unit in units[firsts]), final.tolist(), strict=True))
    derived = Derived(f"{who}_rating", who, fill=int(np.digitize(0, edges)) + 1, table=table)
    factor = Factor(derived.name, tuple(str(k + 1) for k in range(_RATINGS)))
    rated = with_factor(history, factor, derived, lambda: [(steps, ratings, ratings)])
    spaces = history.spaces
    action = action_name(spaces.actions, steps.inputs[effect.step, len(spaces.states) :])
    note = (
        f"Units differ in {effect.outcome} after the action {action}, in a way that no column "
        f"shows. So each is rated from 1 to {_RATINGS} by its record, as "
        f"{rated.spaces.states[-1].name}. Fit again to bring the ratings up to date."
    )
    return rated, [note]


def _effects(history: History, steps: Steps, tested: list[int] | None) -> Iterator[_Effect]:
    outcomes = Outcomes(history.spaces, steps, tested)
    groups = outcomes.groups + 1
    sizes = np.maximum(np.bincount(groups), 1)
    periods = steps.context["period"]
    blocks = periods * _BLOCKS // (periods.max() + 1)
    cells = steps.context["unit"] * _BLOCKS + blocks
    is_far = np.triu(np.ones((_BLOCKS, _BLOCKS)), _GAP)

    def far_products(by_step: np.ndarray, power: int = 1) -> float:
        sums = (
            np.bincount(cells, by_step, len(history.units) * _BLOCKS).reshape(-1, _BLOCKS) ** power
        )
        return float((sums @ is_far * sums).sum())

    taken = group_rows(steps.inputs[:, len(history.spaces.states) :])[1]
    kinds = [
        (numbers == kind) & (groups > 0)
        for numbers in (taken, groups)
        for kind in np.argsort(-np.bincount(numbers), kind="stable")[:_MOST_KINDS]
    ]
    for counts in filter(np.any, kinds):
        in_block = np.maximum(np.bincount(blocks, counts), 1)
        for name, outcome in zip(outcomes.names, outcomes.table.T, strict=True):
            residuals = (outcome - (np.bincount(groups, outcome) / sizes)[groups]) * counts
            information = (np.bincount(groups, residuals**2) / sizes)[groups]
            # What all units share at some time is no unit's own.
            residuals -= (np.bincount(blocks, residuals) / in_block)[blocks] * (information > 1e-12)
            shared = far_products(residuals)
            if shared > 1e-9:
                z = shared / far_products(residuals, 2) ** 0.5
                variance = shared / far_products(information)
            else:
                z = variance = 0
            yield _Effect(z, variance, name, int(counts.argmax()), residuals, information)
