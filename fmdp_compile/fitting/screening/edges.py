"""``--bin auto``: which continuous columns matter, and where to cut them.

Columns are chosen by forward selection. Sensors change slowly, so a correlation is judged by
Bartlett's variance for two autocorrelated series. The edges are then those of an oblivious
regression tree, which cuts all its cells at one edge and so gives a grid.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import History, Steps
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.fitting.screening.lags import WINDOW
from fmdp_compile.fitting.screening.sample import numeric_columns, ranks
from fmdp_compile.logs.recoding import recoded

__all__ = ["settled", "split_gains"]

_LEVEL = 0.01
"""The probability that a column which does not matter is chosen."""
_TRIAL_BINS = 3
"""A chosen column has so many bins while the next is sought."""
_MOST_ACTIONS = 4
_STEPS_A_PAIR, _MOST_CELLS = 10, 400
"""The grid has a cell for every so many steps of each action, and no more than can be listed."""
_LEAST_GAIN = 0.02
"""An edge must add this share to what the grid explains, for each time that it grows e-fold."""


def settled(history: History, sample: Steps, needed: Collection[str], *, moves: bool) -> History:
    """The history in coarser bins. An unsettled column that is not `needed` may be left out."""
    spaces, states = history.spaces, history.spaces.states
    rough = [k for k, factor in enumerate(states) if factor.name in history.unsettled]
    chosen = _selected(spaces, sample, [k for k in rough if states[k].name in needed], moves)
    chosen = chosen if chosen or len(rough) < len(states) else rough[:1]
    cuts = _cuts(spaces, sample, chosen, [k for k in rough if k in chosen], moves)
    kept = [k for k in range(len(states)) if k in cuts or k not in rough]
    factors = [
        Factor.binned(states[k].name, [states[k].edges[cut] for cut in cuts[k]])
        if k in cuts
        else states[k]
        for k in kept
    ]
    ignored = tuple(factor.name for k, factor in enumerate(states) if k not in kept)
    recipe = history.recipe._replace(ignored=history.recipe.ignored + ignored)
    coarse = recoded(history, factors, lambda values: _cut(values, kept, cuts))
    return replace(coarse, recipe=recipe, unsettled=())


def _cut(values: np.ndarray, columns: list[int], cuts: dict[int, list[int]]) -> np.ndarray:
    """Cut c lies between the values c and c + 1."""
    parts = [np.searchsorted(cuts[k], values[:, k]) if k in cuts else values[:, k] for k in columns]
    return np.column_stack([np.zeros((len(values), 0), int), *parts])


def _rewards(steps: Steps, moves: bool) -> np.ndarray:
    """The reward; and the sum of the next few, which shows what acts late or through the state."""
    paid = steps.rewards.mean(axis=1)
    if not moves or steps.ages is None:
        column: np.ndarray = paid[:, None]
        return column
    ahead = np.zeros(len(paid))
    for lag in range(1, min(WINDOW + 1, len(paid))):
        ahead[:-lag] += (paid - paid.mean())[lag:] * (steps.ages[lag:] - lag == steps.ages[:-lag])
    return np.column_stack([paid, ahead])


def _indicators(taken: np.ndarray) -> np.ndarray:
    one_hot: np.ndarray = (
        taken[:, None] == np.argsort(-np.bincount(taken), kind="stable")[:_MOST_ACTIONS]
    )
    return one_hot


def _within(cells: np.ndarray, table: np.ndarray) -> np.ndarray:
    means = np.array([np.bincount(cells, column) for column in table.T]) / np.bincount(cells)
    left = table - means.T[cells]
    significant: np.ndarray = left * (np.abs(left) > 1e-9 * np.abs(table).max(axis=0))
    return significant


def _selected(spaces: Spaces, steps: Steps, chosen: list[int], moves: bool) -> list[int]:
    """The columns that predict the reward or a chosen one's next value; then those of the operator,
    whose effect could otherwise pass for the action's."""
    count = len(spaces.states)
    inputs = steps.inputs
    taken = group_rows(inputs[:, count:])[1]
    paid = _rewards(steps, moves)
    owners, numbers = numeric_columns(spaces.states, inputs)
    places = np.column_stack([ranks(column) for column in numbers.T]) - 0.5
    owners = 3 * owners
    candidates = np.hstack([places, places**2, places**3])
    thirds = {
        k: np.unique(np.quantile(inputs[:, k], np.arange(1, _TRIAL_BINS) / _TRIAL_BINS)).tolist()
        for k, factor in enumerate(spaces.states)
        if factor.ordered and factor.size > _TRIAL_BINS
    }

    def effects(cells: np.ndarray) -> np.ndarray:
        moving = chosen if moves else []
        following = numeric_columns([spaces.states[k] for k in moving], steps.successors[:, moving])
        left = _within(cells, np.column_stack([paid, ranks(paid[:, 0]), following[1]]))
        return np.hstack([left, *(left * indicator[:, None] for indicator in _indicators(taken).T)])

    passes: list[tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]] = [
        (taken, effects),
        (0 * taken, lambda cells: _within(cells, 1.0 * _indicators(taken))),
    ]
    for given, outcomes in passes:
        while free := [j for j, k in enumerate(owners) if k not in chosen]:
            cells = group_rows(np.column_stack([given, _cut(inputs, chosen, thirds)]))[1]
            scores = _bartlett(outcomes(cells), _within(cells, candidates[:, free]))
            if scores.max() ** 2 < 2 * math.log(scores.size / _LEVEL):
                break
            chosen = [*chosen, owners[free[scores.max(axis=0).argmax()]]]
    return sorted(chosen)


def _bartlett(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each sum of products, over its standard deviation among all circular shifts of one series."""
    powers = [np.abs(np.fft.rfft(table, axis=0)) ** 2 for table in (first, second)]
    standardised: np.ndarray = (
        np.abs(first.T @ second) * len(first) / np.sqrt(2 * powers[0].T @ powers[1] + 1e-300)
    )
    return standardised


def split_gains(cells: np.ndarray, values: np.ndarray, size: int, left: np.ndarray) -> np.ndarray:
    """By target and cut: the fall in the squares of residuals that sum to 0 in each cell, less
    twice what probability would give (Mallows's Cp)."""
    shape = cells.max() + 1, size
    keys = cells * size + values
    sizes = np.bincount(cells)[:, None]

    def below(weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(keys, weights, math.prod(shape)).reshape(shape).cumsum(axis=1)[:, :-1]

    balance = below(None) * (sizes - below(None)) / sizes
    gains = []
    for column in left.T:
        noise = np.bincount(cells, column**2)[:, None] / np.maximum(sizes - 1, 1)
        gain = below(column) ** 2 / np.maximum(balance, 1e-9) - 2 * noise
        gains.append((gain * (balance > 0)).sum(axis=0))
    return np.array(gains)


def _cuts(
    spaces: Spaces, steps: Steps, chosen: list[int], rough: list[int], moves: bool
) -> dict[int, list[int]]:
    """Each kind of target has one vote: the reward, what follows it, the action, and the state."""
    inputs = steps.inputs
    cuts = {k: list[int]() for k in rough}
    taken = group_rows(inputs[:, len(spaces.states) :])[1]
    kinds = [(taken, column[:, None]) for column in _rewards(steps, moves).T]
    kinds.append((0 * taken, 1.0 * _indicators(taken)))
    kinds += [(taken, 1.0 * steps.successors[:, rough])] * (moves and bool(rough))
    explained = np.zeros(len(kinds))
    most = min(_MOST_CELLS, len(inputs) / _STEPS_A_PAIR / (taken.max() + 1))
    while rough:
        grid = _cut(inputs, chosen, cuts)
        options = []
        groups = [group_rows(np.column_stack([given, grid]))[1] for given, _ in kinds]
        left = [_within(cells, table) for cells, (_, table) in zip(groups, kinds, strict=True)]
        cells = math.prod(len(cut) + 1 for cut in cuts.values())
        for k in [k for k in rough if not cuts[k]] or rough:
            growth = (len(cuts[k]) + 2) / (len(cuts[k]) + 1)
            size = spaces.states[k].size
            if cuts[k] and cells * growth > most:
                continue
            pairs = zip(groups, left, strict=True)
            gains = np.array([split_gains(g, inputs[:, k], size, x).sum(axis=0) for g, x in pairs])
            gains = np.maximum(gains, 0)
            whole = explained + gains.max(axis=1) + 1e-300
            votes = (gains / whole[:, None]).sum(axis=0) / math.log(growth)
            cut = int(votes.argmax()) if votes.any() else (size - 1) // 2
            if not cuts[k] or votes[cut] >= _LEAST_GAIN:
                options.append((votes[cut], k, cut, gains[:, cut]))
        if not options:
            break
        _, k, cut, gain = max(options, key=lambda scored: scored[0])
        cuts[k] = sorted([*cuts[k], cut])
        explained = explained + gain
    return cuts
