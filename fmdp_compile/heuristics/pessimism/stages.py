"""A policy's visits and values in a listed model, step by step or all at once.

With Pπ and rπ the policy's chain, the arrivals follow d′ = dPπ forward, and the values V = w·rπ +
PπV′ backward, where w is what the step counts for. With no last step, each is one sparse linear
system.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmdp_compile.planning.evaluation.scoring import Scoring
from fmdp_compile.planning.exact.chains import discounted_values, discounted_visits

__all__ = ["Stage", "Tables", "stages_of"]

_ALMOST_ONE = 1 - 1e-7
"""The discount that stands for none. It keeps the equations regular, whatever the chain."""
_MOST_STAGES = 64
_MEMORY = 1_000
"""Under the average reward, the most steps over which two states are told apart."""


class Tables(NamedTuple):
    """For each pair of a state and an action: its reward, and the probability of each next
    state."""

    rewards: np.ndarray
    moves: sparse.csr_array

    def back_up(self, ahead: np.ndarray, weight: float = 1.0) -> np.ndarray:
        values: np.ndarray = weight * self.rewards + self.moves @ ahead
        return values

    def select(self, pairs: np.ndarray) -> "Tables":
        return Tables(self.rewards[pairs], self.moves[pairs])


class Stage(NamedTuple):
    """One step of a trial; or where there is no last step, all of them.

    Each state has so many `arrivals`, picks a pair by `mixing`, and is paid `weight` times its
    reward. `values` are the states' from here on, and `ahead` the next states'. Under the average
    reward they are relative to the `gain`.
    """

    mixing: sparse.csr_array
    arrivals: np.ndarray
    weight: float
    values: np.ndarray
    ahead: np.ndarray
    gain: float | None = None


def stages_of(
    tables: Tables, shares: list[sparse.csr_array], start: np.ndarray, scoring: Scoring
) -> list[Stage]:
    """The stages of the policy with these `shares` of the pairs, by steps left from 1 up."""
    weights = scoring.weights
    if weights is None:
        stage = _stationary(tables, shares[-1], start, scoring)
        if scoring.objective.kind != "total" or stage.arrivals.sum() <= scoring.cut / 2:
            return [stage]
        weights = scoring.cut_total
    left = (scoring.objective.horizon or len(weights)) - np.arange(len(weights))
    mixings = [shares[min(steps, len(shares)) - 1] for steps in left.tolist()]
    chains = {id(mixing): mixing @ tables.moves for mixing in {id(m): m for m in mixings}.values()}
    arrivals = [start]
    for mixing, weight in zip(mixings, weights[1:], strict=False):
        reached = arrivals[-1] @ chains[id(mixing)]
        if reached.sum() * weight < 1e-12 * weights[0]:
            break
        arrivals.append(reached)
    stages = []
    ahead = np.zeros(len(start))
    for step, mixing in reversed(list(enumerate(mixings))):
        values = weights[step] * (mixing @ tables.rewards) + chains[id(mixing)] @ ahead
        if step < len(arrivals):
            stages.append(Stage(mixing, arrivals[step], weights[step], values, ahead))
        ahead = values
    return _merged(stages[::-1])


def _merged(stages: list[Stage]) -> list[Stage]:
    """After the first, neighbours that act alike become one stage, until few are left. Visits
    stay exact, and what lies ahead is their mean."""
    size = -(-len(stages) // _MOST_STAGES)
    merged = stages[:1]
    for _, run in groupby(enumerate(stages[1:]), lambda x: (x[0] // size, id(x[1].mixing))):
        block = [stage for _, stage in run]
        counts = [stage.arrivals.sum() for stage in block]
        steps = np.dot(counts, [stage.weight for stage in block])
        arrivals = np.sum([stage.weight * stage.arrivals for stage in block], axis=0)
        ahead = np.dot(counts, [stage.ahead for stage in block]) / steps
        merged.append(
            block[0]._replace(arrivals=arrivals, weight=1.0, ahead=ahead) if block[1:] else block[0]
        )
    return merged


def _stationary(
    tables: Tables, mixing: sparse.csr_array, start: np.ndarray, scoring: Scoring
) -> Stage:
    objective = scoring.objective
    rewards = mixing @ tables.rewards
    discount = min(objective.discount, 1 - 1e-10 if objective.total else _ALMOST_ONE)
    chain = mixing @ tables.moves
    arrivals = discounted_visits(chain, start, discount)
    if not objective.is_average:
        values = discounted_values(chain, rewards, discount)
        return Stage(mixing, arrivals, 1.0, values, discount * values)
    arrivals /= arrivals.sum()
    gain = float(arrivals @ rewards)
    values = discounted_values(chain, rewards - gain, discount)
    # A state that is never left would be infinitely better or worse than the others.
    bound = _MEMORY * np.ptp(rewards)
    values = np.clip(values - arrivals @ values, -bound, bound)
    return Stage(mixing, arrivals, 1.0, values, values, gain)
