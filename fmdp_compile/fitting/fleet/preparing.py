"""What `fit` adds for a fleet: the counts that matter, who was there when, and what it earned."""

import logging
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.factors import strides_of
from fmdp_compile.core.model.fleet import Count, Coupling, Trait
from fmdp_compile.core.model.objective import AVERAGE, Objective
from fmdp_compile.core.model.steps import ENDS, History, concatenate
from fmdp_compile.fitting.fleet.analysis import ABSENT, Roster
from fmdp_compile.fitting.parents import structure_of
from fmdp_compile.fitting.screening.sample import FailedCheck
from fmdp_compile.fitting.summary import LogSummary
from fmdp_compile.heuristics.off_policy import Estimate
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.logs.neighbours import counts_in, traits_of, with_counts
from fmdp_compile.logs.panel import read_links
from fmdp_compile.logs.recoding import without
from fmdp_compile.planning.evaluation.scoring import Scoring

__all__ = ["coupling_of", "roster_of", "summary_of_fleet", "with_neighbours"]

log = logging.getLogger(__name__)

_USED = 0.98
"""If the operator used less of a budget that is one number, the rest may not have been there."""
_BATCHES = 12
"""Runs of periods, whose means give the standard error of what the log earned."""


def coupling_of(
    history: History,
    budget: Any,
    by: str | None,
    links: Any,
    *,
    directed: bool,
    encoding: str | None,
) -> Coupling | None:
    """What the options say; None if the units are independent."""
    if directed and links is None:
        raise InputError("--directed goes with --links")
    if by is not None and budget is None:
        raise InputError("--budget-by goes with --budget")
    if budget is None and links is None:
        return None
    if not history.units:
        raise InputError("--budget and --links need --unit and --time")
    column = None
    if isinstance(budget, str):
        column, budget = budget, None
    whole = isinstance(budget, Integral) and not isinstance(budget, bool)
    if budget is not None and not (whole and budget >= 1):
        raise InputError(f"--budget is a number of units from 1 up, or a column, not {budget!r}")
    if history.spaces.action_count < 2:
        raise InputError(f"{history.name}: it shows one action only, so no unit can be ranked")
    linked = (
        None if links is None else read_links(links, history, directed=directed, encoding=encoding)
    )
    return Coupling(budget and int(budget), linked, column=column, by=by)


def with_neighbours(
    history: History, coupling: Coupling, fitted: Callable[[History, Coupling], Dynamics]
) -> tuple[History, Coupling, list[str], list[FailedCheck]]:
    """Offer the model each count, and keep those that it reads; with what to say of that."""
    doubled = _counted_already(history, _offered(history, coupling))
    if doubled:
        log.warning(
            "%s: %s only count neighbours, as --links does, and are left out",
            history.name,
            listing(doubled),
        )
        history = without(history, doubled)
    spaces = history.spaces
    wide = _offered(history, coupling)
    structure = structure_of(fitted(with_counts(history, wide, wide.counts), wide))
    scopes = {factor.name: structure.parents[factor.name] for factor in spaces.states}
    scopes["the reward"] = [name for term in structure.reward_terms for name in term]
    scopes["the ending"] = structure.ending

    def effects(count: Count) -> list[str]:
        return [name for name, scope in scopes.items() if {count.name, f"{count.name}'"} & {*scope}]

    actions = {factor.name for factor in spaces.actions}
    kept = [count for count in wide.counts if effects(count) and count.trait.factor not in actions]
    note = [
        f"The policy also reads {e.name}, since that predicts {listing(effects(e))}." for e in kept
    ]
    failed_checks = [
        FailedCheck(
            f"The neighbours' actions ({count.name}) predict {listing(effects(count))} within the "
            "period, which the model leaves out.",
            "that an action changes its own unit alone, within the period",
        )
        for count in wide.counts
        if effects(count) and count.trait.factor in actions
    ]
    if not kept:
        note.append("No effect of the neighbours' states was found, so the links are not used.")
        return history, coupling._replace(links=None), note, failed_checks
    coupling = coupling._replace(traits=tuple(dict.fromkeys([Trait(), *(e.trait for e in kept)])))
    return with_counts(history, coupling, kept), coupling, note, failed_checks


def _offered(history: History, coupling: Coupling) -> Coupling:
    traits = [Trait(), *(trait for factor in history.spaces.inputs for trait in traits_of(factor))]
    return coupling._replace(traits=tuple({trait.name: trait for trait in traits}.values()))


def _counted_already(history: History, coupling: Coupling) -> list[str]:
    """The state columns that equal a count. As a unit's own, they would not follow others."""
    counts = counts_in(history, coupling, coupling.counts)
    inputs = concatenate(list(history.batches())).inputs
    return [
        factor.name
        for factor, column in zip(history.spaces.states, inputs.T, strict=False)
        if factor.size > 2
        and any(np.array_equal(factor.numbers[column], count) for count in counts)
    ]


def roster_of(
    history: History, coupling: Coupling, idle: np.ndarray, aim: Objective, room: Limits
) -> Roster:
    """A unit whose last row ends it stays on the roster, and earns nothing."""
    steps = concatenate(list(history.batches()))
    spaces = history.spaces
    units, periods = steps.context["unit"], steps.context["period"]
    shape = periods.max() + 1, len(history.units)
    what = f"{history.name} has {{}} units times periods"
    room.check("cells", shape[0] * shape[1], what, "give longer periods")
    states = np.full(shape, ABSENT, np.int64)
    for step in np.flatnonzero(steps.marked(ENDS) & (np.diff(units, append=-1) != 0)):
        states[periods[step] :, units[step]] = spaces.state_count
    states[periods, units] = steps.inputs[:, : len(spaces.states)] @ strides_of(spaces.states)
    groups = np.zeros(shape, np.int32)
    groups[periods, units] = steps.context.get("group", 0)
    limits = np.zeros((shape[0], groups.max() + 1), np.int64)
    limits[periods, groups[periods, units]] = steps.context.get(
        "budget", coupling.budget or shape[1]
    )
    used = np.zeros_like(limits)
    acted = (steps.inputs[:, len(spaces.states) :] != idle).any(axis=1)
    np.add.at(used, (periods, groups[periods, units]), acted)
    used = np.minimum(used, limits)
    is_in_doubt = coupling.budget and used.sum() < _USED * limits.sum()
    rated = {derived.name for derived in history.recipe.derived if derived.table}
    rating = next((k for k, factor in enumerate(spaces.states) if factor.name in rated), None)
    return Roster(
        states,
        groups,
        limits,
        used if is_in_doubt else None,
        history.units,
        coupling,
        idle,
        aim,
        rating,
    )


def summary_of_fleet(summary: LogSummary, history: History, roster: Roster) -> LogSummary:
    """The units are the ones at hand, and no sample, so the error is that of time alone."""
    paid = np.zeros(len(roster.states))
    for steps in history.batches():
        np.add.at(paid, steps.context["period"], steps.rewards.mean(axis=1))
    table = np.column_stack([paid, (roster.states != ABSENT).sum(axis=1)])
    sums = np.array([part.sum(axis=0) for part in np.array_split(table, min(_BATCHES, len(paid)))])
    mean = sums[:, 0].sum() / sums[:, 1].sum()
    misses = (sums[:, 0] - mean * sums[:, 1]) / sums[:, 1].mean()
    error = misses.std(ddof=1) / len(sums) ** 0.5 if len(sums) > 2 else summary.logged.error
    scoring = Scoring(AVERAGE, summary.scoring.starts, periods=len(paid))
    return replace(
        summary, scoring=scoring, logged=Estimate(float(mean), float(error)), is_cut=False
    )
