"""Models of the same rows under Bayesian-bootstrap weights. They differ where the data are thin.

In the Bayesian bootstrap each step gets a random weight of mean 1 and variance 1, so the spread of
a fitted quantity over the members stands for its posterior spread.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fmdp_compile.core.model.steps import NEXT_MISSING
from fmdp_compile.core.model.tabulating import MOST_CELLS, cell_count
from fmdp_compile.core.simulation.kernels import map_threads
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.rewards import Reward, recounted
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.heuristics.trees.structure import StructureSearch
from fmdp_compile.heuristics.trees.tally import Rows

__all__ = ["Ensemble", "draw_member", "ensemble_around", "fit_parts"]


_TEMPERING = 1.5
"""The bootstrap adds noise, so members seek structure with the counts divided by this."""
_MOST_WORK = 2_000_000
"""Rows times inputs times factors, past which members share the structure of the best model."""


Learned = TypeVar("Learned")


class Ensemble(NamedTuple, Generic[Learned]):
    """The `best` model is fitted to the rows as they are. It is the one to read and to emit."""

    best: Learned
    members: list[Learned]


def fit_parts(search: StructureSearch, rows: Rows) -> tuple[Dynamics, list[Reward]]:
    """The best moves and rewards of some rows, for `ensemble_around`."""
    moves = search.thinned(search.moves(rows), rows)
    return moves, search.rewards(moves, rows)


def ensemble_around(
    search: StructureSearch,
    rows: Rows,
    moves: Dynamics,
    rewards: Sequence[Reward],
    members: int,
    seed: Sequence[int],
) -> Ensemble[Dynamics]:
    """The best model with these `moves` and `rewards`, and so many members, in antithetic pairs."""
    spaces = search.knowledge.spaces
    best = search.with_weak_effects(replace(moves, reward=rewards[0]), rows, every=False)
    work = len(rows.values) * len(spaces.inputs) * sum(map(bool, [*moves.rules, True]))
    small = cell_count(spaces.inputs, range(len(spaces.inputs))) <= MOST_CELLS // 5
    recount = None if small and work <= _MOST_WORK else _recounter(search, best, rows)

    def member(number: int) -> Dynamics:
        drawn = _resampled(rows, seed, number)
        if recount:
            return recount(drawn)
        fewer = drawn.reweighted(drawn.weights / _TEMPERING)
        searched = search.again(replace(moves, reward=rewards[number // 2 % len(rewards)]), fewer)
        return search.with_weak_effects(searched, drawn, every=True)

    return Ensemble(best, map_threads(member, range(members), 1_000 * work))


def _recounter(search: StructureSearch, best: Dynamics, rows: Rows) -> Callable[[Rows], Dynamics]:
    """Fits the numbers of `best` to other weights of `rows`."""
    seen = rows.marks & NEXT_MISSING == 0
    inputs = len(best.spaces.inputs)
    counters = {
        k: rule.recounter(rows.values, rows.values[:, inputs + k].astype(np.int64))
        for k, rule in enumerate(best.rules)
        if isinstance(rule, Rule) and rule.is_random
    }

    def recount(drawn: Rows) -> Dynamics:
        weights = drawn.weights * seen
        usable = search.usable(drawn)
        rules = [counters[k](weights) if k in counters else r for k, r in enumerate(best.rules)]
        ending = best.ending and best.ending.counted(usable.values, usable.ends, usable.weights)
        reward = best.reward and recounted(best.reward, usable)
        return replace(best, rules=rules, ending=ending, reward=reward)

    return recount


def draw_member(
    search: StructureSearch, best: Dynamics, rows: Rows, seed: Sequence[int], number: int
) -> Dynamics:
    """One member that can be written as a DBN: the trees of `best`, with numbers and weak effects
    of its own. Members 2k and 2k + 1 are an antithetic pair."""
    drawn = _resampled(rows, seed, number)
    return search.with_weak_effects(_recounter(search, best, rows)(drawn), drawn, every=False)


def _resampled(rows: Rows, seed: Sequence[int], number: int) -> Rows:
    return rows.resampled(np.random.default_rng([*seed, number // 2]), (-1) ** number)
