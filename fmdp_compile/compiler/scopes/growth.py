"""Whether a factor's bound on scope size is too small, and the two rules that raise it."""

import itertools
import logging
import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from fmdp_compile.compiler.estimator import EstimatorOptions
from fmdp_compile.compiler.knowledge import Knowledge
from fmdp_compile.compiler.scopes.counts import Counts
from fmdp_compile.compiler.scopes.posterior import best_tables
from fmdp_compile.compiler.scopes.tight_bounds import evidence, rounding
from fmdp_compile.core.model.factors import VALUE
from fmdp_compile.core.model.layout import Layout, Scope, padded
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.steps import Batches

__all__ = ["better_scopes", "can_grow", "double", "grow", "warn_if_too_small"]

log = logging.getLogger(__name__)


_CONCENTRATIONS = 4.0 ** np.arange(-1, 6)
_FEW = 100
"""Up to this many larger scopes of one size are all tried."""
_GAP = 0.02
"""The paper's ε, as a share of the rewards' range."""


def can_grow(knowledge: Knowledge) -> bool:
    """Whether some bound may still be raised."""
    inputs = len(knowledge.counted.inputs)
    return any(p.searched or (p.grows and p.size < inputs) for p in knowledge.priors)


def grow(knowledge: Knowledge, batches: Batches, options: EstimatorOptions) -> Knowledge:
    """Raise the bounds that may grow, one step at a time, until none is too small.

    Lists that come from a search are made anew.
    """
    if any(prior.searched for prior in knowledge.priors):
        assert options.propose, "candidates that are searched for need a search"
        return options.propose(knowledge, batches)
    targets = [target for target, prior in enumerate(knowledge.priors) if prior.grows]
    targets = [target for target in targets if not knowledge.priors[target].doubles]
    while True:
        targets = list(better_scopes(knowledge, targets, batches, options))
        if not targets:
            return knowledge
        sizes = [prior.size + (target in targets) for target, prior in enumerate(knowledge.priors)]
        knowledge = knowledge.resized(sizes)


def double(
    knowledge: Knowledge,
    batches: Batches,
    options: EstimatorOptions,
    gain_of: Callable[[OptimisticModel], float],
) -> Knowledge:
    """The paper's rule: plan in the empirical models for m and for 2m, and double m if their gains
    differ by more than ε. Here ε has room for the noise of the larger model."""
    inputs = len(knowledge.counted.inputs)
    while True:
        sizes = [min(2 * p.size, inputs) if p.doubles else p.size for p in knowledge.priors]
        wider = knowledge.resized(sizes)
        if wider == knowledge:
            return knowledge
        small, _ = _empirical(knowledge, batches, options)
        large, noise = _empirical(wider, batches, options)
        if noise >= 1 or abs(gain_of(large) - gain_of(small)) <= _GAP + noise:
            return knowledge
        knowledge = wider


def _empirical(
    knowledge: Knowledge, batches: Batches, options: EstimatorOptions
) -> tuple[OptimisticModel, float]:
    """Each target's likeliest scope with its posterior mean; and √(the most rows / the steps)."""
    counts = _counted(knowledge.candidates(options.limits), batches)
    counts.keep(best_tables(counts.layout, evidence(counts).marginal))
    layout = counts.layout
    weights = counts.cells + 0.5
    totals = np.repeat(
        np.add.reduceat(weights, layout.row_starts), np.repeat(layout.width, layout.rows)
    )
    model = OptimisticModel(layout, weights / totals, np.zeros(len(layout.spaces.states), VALUE))
    return model, math.sqrt(layout.rows.max() / (1 + counts.cells.sum() / len(layout)))


def warn_if_too_small(knowledge: Knowledge, batches: Batches, options: EstimatorOptions) -> bool:
    """Name each factor for which the data refute the bound that the user chose, if there is any."""
    targets = [target for target, prior in enumerate(knowledge.priors) if prior.guessed]
    better = better_scopes(knowledge, targets, batches, options)
    for target, scope in better.items():
        label = knowledge.label(target)
        size = knowledge.priors[target].size
        log.warning(
            "the scope size %d is too small for %s: {%s} explains it significantly better; "
            "raise it with --scope-size %s=%d, or use --scope-size auto",
            *(size, label, ", ".join(knowledge.counted.names(scope)), label, len(scope)),
        )
    return bool(better)


def better_scopes(
    knowledge: Knowledge, targets: Sequence[int], batches: Batches, options: EstimatorOptions
) -> dict[int, Scope]:
    """For each target that has one, a larger scope that refutes every scope within the bound.

    This is the tight elimination test, with the larger scopes as the mixture. Each is weighted
    as one of all the scopes of its size, so it does no harm that the data chose which to try.
    """
    inputs = len(knowledge.counted.inputs)
    priors = knowledge.priors
    targets = [target for target in targets if priors[target].size < inputs]
    if not targets:
        return {}
    candidates = knowledge.candidates(options.limits)
    within = candidates.select(np.flatnonzero(np.isin(candidates.target, targets)))[0]
    scores = evidence(_counted(within, batches), lone_tables=True)
    to_beat = {}
    larger = []
    bests = {}
    room = options.limits.cells // len(targets)
    for target in targets:
        tables = within.tables(target)
        to_beat[target] = (
            scores.maximum[tables].max() + math.log(2 * len(priors)) - math.log(options.delta)
        )
        bests[target] = best = within.scope(tables[scores.marginal[tables].argmax()])
        larger += [(target, scope) for scope in _extensions(knowledge, target, best, room)]
    if not larger:
        return {}
    beyond = Layout(
        knowledge.counted, np.array([t for t, _ in larger]), padded(s for _, s in larger)
    )
    refuting: dict[int, Scope] = {}
    count_of = cache(knowledge.count)
    counts = _counted(beyond, batches)
    scores = evidence(counts, lone_tables=True)
    for table, (target, scope) in enumerate(larger):
        marginal = scores.marginal[table]
        if scores.maximum[table] > to_beat[target]:
            marginal = max(marginal, _refined(counts, table, bests[target]))
        marginal -= rounding(float(counts.layout.view(counts.cells, table).sum()))
        weighted = marginal - math.log(count_of(len(scope)))
        if weighted > to_beat[target]:
            refuting[target], to_beat[target] = scope, weighted
    return refuting


def _extensions(knowledge: Knowledge, target: int, best: Scope, room: int) -> list[Scope]:
    """Scopes with one or two more parents. Two find parents that tell nothing apart, as in XOR."""
    scopes: list[Scope] = []
    spaces = knowledge.counted
    others = [index for index in range(len(spaces.inputs)) if index not in best]
    for extra in range(1, min(2, len(others)) + 1):
        if knowledge.count(len(best) + extra) <= _FEW:
            scopes += map(tuple, knowledge.scopes(len(best) + extra).tolist())
        elif extra == 1 or math.comb(len(others), extra) <= _FEW:
            scopes += [tuple(sorted(best + more)) for more in itertools.combinations(others, extra)]
    cells = (
        int(spaces.widths[target]) * math.prod(spaces.inputs[i].size for i in s) for s in scopes
    )
    return [
        scope
        for scope, total in zip(scopes, itertools.accumulate(cells), strict=True)
        if total <= room
    ]


def _refined(counts: Counts, table: int, smaller: Scope) -> float:
    """A table's log marginal likelihood, if its rows scatter around those of a smaller scope.

    A flat prior spends mass on every value, so that it hides an effect on a factor with many
    values, or one on a rare event. This prior spends it where the smaller scope's rows do: it is
    Dirichlet(c · base), where c is equally likely to be each of some concentrations.
    """
    from scipy.special import gammaln, logsumexp

    cells = counts.layout.view(counts.cells, table)
    scope = counts.layout.scope(table)
    pooled = cells.sum(tuple(k for k, i in enumerate(scope) if i not in smaller), keepdims=True)
    base = np.broadcast_to(pooled / np.maximum(pooled.sum(-1, keepdims=True), 1e-300), cells.shape)
    seen = cells > 0
    visits = cells.sum(-1)
    weight = _CONCENTRATIONS[:, None]
    by_concentration = (
        gammaln(cells[seen] + weight * base[seen]) - gammaln(weight * base[seen])
    ).sum(1)
    by_concentration += (gammaln(weight) - gammaln(visits[visits > 0] + weight)).sum(1)
    return float(logsumexp(by_concentration)) - math.log(len(by_concentration))


def _counted(layout: Layout, batches: Batches) -> Counts:
    counts = Counts(layout)
    for steps in batches():
        counts.add(steps)
    return counts
