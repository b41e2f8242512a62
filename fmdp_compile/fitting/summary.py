"""One pass over a log: two halves of it, where its trials start, and what it earned."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.situation import Starts
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import ENDS, NEXT_MISSING, History, Steps
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.fitting.halving import balanced_halves
from fmdp_compile.heuristics.off_policy import Estimate
from fmdp_compile.heuristics.trees.tally import Rows, Tally
from fmdp_compile.learning.trials import Trials
from fmdp_compile.planning.evaluation.scoring import Scoring

__all__ = ["LogSummary", "summarise"]

_BLOCK = 100
"""A trial goes to one half whole, unless it is longer than this."""
_BATCHES = 30
"""Parts of one long run, whose means give its standard error."""
_FEWEST_TRIALS = 10
"""With fewer trials, none of which ends, a log is taken as one long run."""
_LONG_TRIAL = 500
"""The mean reward of a longer trial is taken for the long-run average."""
_TAIL = 5
"""Where rows are not in order, the longest trial is taken for this many times the mean."""
_MOST_STARTS = 50_000
_FEWEST_CLUSTERS = 10
"""Fewer episodes are not taken for clusters, and fewer clusters are not kept whole in a half."""
_STEPS, _PAID, _COUNTED, _ENDED = range(4)
"""The running sums of a trial or a block."""


@dataclass(frozen=True)
class LogSummary:
    """`logged` is what the log earned by the `scoring`. `balanced` is the `rows` by their
    importance, as the `halves` are. No policy can earn beyond the `bounds`, by the rewards seen.

    `clusters` is their number; 0 if the steps are taken as independent. If the log `is_cut`, its
    trials stop too soon to show what the operator earns, and `logged` is only a first guess.
    """

    steps: int
    rows: Rows
    halves: tuple[Rows, Rows]
    scoring: Scoring
    logged: Estimate
    balanced: Rows
    bounds: tuple[float, float]
    clusters: int
    is_cut: bool


class _Earnings:
    """Running sums by trial and by block."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._parts: tuple[list[np.ndarray], list[np.ndarray]] = [], []
        self._units = 0

    def add(self, steps: Steps, ages: np.ndarray) -> np.ndarray:
        """Returns the number of each step's block."""
        rewards = steps.weights * steps.rewards.mean(axis=1)
        horizon = self._objective.horizon
        counted = rewards * self._objective.discount**ages * (ages < (horizon or math.inf))
        columns = steps.weights, rewards, counted, steps.weights * steps.marked(ENDS)
        for parts, fresh in zip(self._parts, (ages == 0, ages % _BLOCK == 0), strict=True):
            numbers = np.cumsum(fresh)
            sums = np.column_stack([np.bincount(numbers, column) for column in columns])
            if parts:
                parts[-1][-1] += sums[0]
            fresh_sums = sums[1:] if parts or fresh[0] else sums
            if len(fresh_sums):
                parts.append(fresh_sums)
        numbers, self._units = self._units + numbers, self._units + int(numbers[-1])
        added: np.ndarray = numbers
        return added

    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """By trial, and by block."""
        return np.vstack(self._parts[0]), np.vstack(self._parts[1])


def summarise(history: History, objective: Objective, seed: int) -> LogSummary:
    """Read the log once, for its counts, its start states and its mean return."""
    spaces = history.spaces
    random = np.random.default_rng([seed, 6])
    halves = (Tally(spaces), Tally(spaces))
    trials = Trials()
    earnings = _Earnings(objective)
    clusters = _clusters(history)
    unweighted = Tally(spaces)
    coins = np.empty(0, np.int64)
    sides = (
        balanced_halves(history, clusters, random) if len(clusters) >= _FEWEST_CLUSTERS else None
    )
    ordered = False
    extremes: tuple[list[float], list[float]] = [], []
    for steps in history.batches():
        paid = steps.paid
        ends = steps.marked(ENDS)
        for seen, amounts in zip(extremes, (paid[~ends], paid[ends]), strict=True):
            seen += [amounts.min(), amounts.max()] if len(amounts) else []
        if objective.horizon == 1:  # each step is a trial, and what follows it does not matter
            steps = replace(
                steps, ages=None, marks=np.full(len(steps.inputs), NEXT_MISSING, np.int8)
            )
            steps = (
                replace(steps, successors=steps.successors * 0) if not spaces.observed else steps
            )
        trials.observe(replace(steps, successors=steps.successors[:, : len(spaces.states)]))
        blocks = None
        if steps.ages is not None:
            blocks = earnings.add(steps, steps.ages)
            ordered = True
        if len(clusters) >= _FEWEST_CLUSTERS:
            blocks = np.searchsorted(clusters, steps.context["cluster"]) + 1
        if blocks is not None and sides is not None:
            first = steps.weights * sides[blocks - 1]
        elif blocks is not None:
            # Of each two blocks a coin picks one, since a log may well alternate between policies.
            more = max(blocks.max() // 2 + 1 - len(coins), 0)
            coins = np.append(coins, random.integers(2, size=more))
            first = steps.weights * ((blocks + coins[blocks // 2]) % 2)
        else:
            first = random.binomial(steps.weights.astype(np.int64), 0.5).astype(float)
        steps, importance = replace(steps, context={}), steps.context.get("importance")
        for tally, weights in zip(halves, (first, steps.weights - first), strict=True):
            balanced = weights if importance is None else weights * importance
            tally.add(replace(steps, weights=balanced).select(weights > 0))
        if importance is not None:
            unweighted.add(steps)
    both = Tally(spaces)
    for half in halves:
        both.absorb(half)
    whole = unweighted if len(unweighted.rows().values) else both
    rows = whole.rows()
    starts = trials.starts(_MOST_STARTS)
    is_cut = False
    if not ordered or starts is None:
        count = whole.seen if objective.horizon == 1 else None
        longest = math.ceil(_TAIL * whole.seen / max(1, rows.weights @ rows.ends))
        scoring = Scoring(objective, _sources(spaces, rows, history.ends), count, longest=longest)
        logged = _pooled(rows, objective)
    elif history.ends or len(earnings.tables()[0]) >= _FEWEST_TRIALS:
        scoring, logged, is_cut = _by_trial(earnings.tables()[0], objective, starts)
    else:
        # Without trials to go by, a value is that from a state of the log, taken at random.
        scoring = Scoring(objective, _sources(spaces, rows, False))
        logged = _in_batches(earnings.tables()[1], rows, objective)
    pair = halves[0].rows(), halves[1].rows()
    bounds = _bounds(scoring, *extremes)
    balanced_rows = rows if whole is both else both.rows()
    return LogSummary(
        whole.seen, rows, pair, scoring, logged, balanced_rows, bounds, len(clusters), is_cut
    )


def _clusters(history: History) -> np.ndarray:
    if not {"cluster", "episode", "unit"} & history.roles.keys():
        return np.empty(0)
    labels = np.unique(np.concatenate([np.unique(s.context["cluster"]) for s in history.batches()]))
    if "cluster" in history.roles and len(labels) < 2:
        raise InputError(f"{history.name}: --cluster {history.roles['cluster'][0]} has one value")
    return labels if "cluster" in history.roles or len(labels) >= _FEWEST_CLUSTERS else labels[:0]


def _bounds(scoring: Scoring, going: list[float], ending: list[float]) -> tuple[float, float]:
    """The least and the most value, from the rewards of the steps that go on, and that end."""
    objective, weights = scoring.objective, scoring.weights
    steps = objective.weight if weights is None else weights.sum()
    steps = math.inf if weights is None and objective.kind == "total" else float(steps)

    def most(sign: int) -> float:
        per_step = max((sign * paid for paid in going), default=0.0)
        if not ending:
            return per_step and per_step * steps
        return (per_step * steps if per_step > 0 else 0) + max(0, *(sign * paid for paid in ending))

    return -float(most(-1)), float(most(1))


def _by_trial(
    table: np.ndarray, objective: Objective, starts: Starts
) -> tuple[Scoring, Estimate, bool]:
    """And whether any was cut. The last trial is left out if it is unfinished, since only the
    log's end cut it."""
    count = len(table)
    limit = objective.horizon or math.inf
    if (
        count > 1
        and not table[-1, _ENDED]
        and table[-1, _STEPS] < (limit if objective.total else min(limit, table[:-1, _STEPS].max()))
    ):
        table = table[:-1]
    lengths = np.minimum(table[:, _STEPS], limit).astype(int)
    is_cut = len(table) > 1 and bool(((table[:, _ENDED] == 0) & (lengths < limit)).any())
    if objective.is_average:
        mean = table[:, _PAID].sum() / lengths.sum()
        misses = table[:, _PAID] - lengths * mean
        logged = Estimate(float(mean), _mean(misses / lengths.mean()).error)
        is_cut &= bool(lengths.max() <= _LONG_TRIAL)
    else:
        logged = _mean(table[:, _COUNTED])
    return Scoring(objective, starts, count, int(lengths.max())), logged, is_cut


def _mean(samples: np.ndarray) -> Estimate:
    error = samples.std(ddof=1) / math.sqrt(len(samples)) if len(samples) > 1 else abs(samples[0])
    return Estimate(float(samples.mean()), float(error))


def _in_batches(blocks: np.ndarray, rows: Rows, objective: Objective) -> Estimate:
    """Neighbouring steps are alike, so the error comes from the means of long batches."""
    pooled = _pooled(rows, objective)
    if len(blocks) < _BATCHES // 6:
        return pooled
    batches = np.array(
        [part.sum(axis=0) for part in np.array_split(blocks, min(_BATCHES, len(blocks)))]
    )
    misses = batches[:, _PAID] * objective.weight - batches[:, _STEPS] * pooled.value
    return Estimate(pooled.value, _mean(misses / batches[:, _STEPS].mean()).error)


def _pooled(rows: Rows, objective: Objective) -> Estimate:
    """From the mean reward, as if steps were independent and trials ended at a steady rate."""
    total = rows.weights.sum()
    mean = np.average(rows.rewards, weights=rows.weights)
    variance = (rows.scatter.sum() + rows.weights @ (rows.rewards - mean) ** 2) / total
    going = 1 - rows.weights @ (rows.marks & ENDS) / total
    length = Objective(objective.horizon, objective.discount * going).weight if going else 1
    return Estimate(float(mean * length), length * math.sqrt(variance / total))


def _sources(spaces: Spaces, rows: Rows, ends: bool) -> Starts:
    """The log's states by weight; if trials end, by how much more they are left than entered."""
    going = rows.weights * (rows.marks == 0) * ends
    count = len(spaces.states)
    inputs = len(spaces.inputs)
    states = np.vstack([rows.values[:, :count], rows.values[:, inputs : inputs + count]])
    firsts, numbers = group_rows(states)
    weights = np.bincount(numbers, np.concatenate([rows.weights, -going]))
    chosen = np.flatnonzero(weights > 0)
    return Starts(states[firsts[chosen]], weights[chosen] / weights[chosen].sum())
