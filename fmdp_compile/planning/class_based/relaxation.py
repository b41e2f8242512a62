"""The Lagrangian relaxation of a budget (Whittle, 1988; Hawkins, 2003).

Each object is planned for alone, among average neighbours, and pays a price λ for acting. The price
is the one at which all of them together act as often as they may.
"""

import numpy as np
from scipy import sparse

from fmdp_compile.model.objective import Objective
from fmdp_compile.objects.population import Population
from fmdp_compile.planning.exact.explicit import ExplicitMDP
from fmdp_compile.planning.exact.objectives import discounted_values, optimise

__all__ = ["relaxed_values"]

_MOST_PRICES = 12


def relaxed_values(
    population: Population, states: np.ndarray, discount: float, random: np.random.Generator
) -> np.ndarray:
    """The value of each local state, for objects that start as in these `states`."""
    mdp = _one_object(population, states, random)
    outlook = population.outlook(states)
    eager = np.where(outlook.rewards[outlook.rows] > -np.inf, 1.0, -1.0) * (
        np.arange(outlook.rows.shape[2]) > 0
    )
    allowed = float(np.mean(population.select(states, eager) > 0))
    start = np.bincount(states.ravel(), minlength=len(mdp.states)) / states.size
    acts, aim = 1.0 * (mdp.actions > 0), Objective(None, discount)

    def line(policy: np.ndarray) -> tuple[float, float]:
        """What a policy earns a step, and how often it acts."""
        visits = (1 - discount) * discounted_values(
            mdp.transitions[policy].T.tocsr(), start, discount
        )
        return visits @ mdp.rewards[policy], visits @ acts[policy]

    price, policy = 0.0, optimise(mdp, aim)[1][0]
    busy, idle = line(policy), line(mdp.first[:-1])
    # The dual is convex and piecewise linear, so Kelley's cutting planes find its least point.
    for _ in range(_MOST_PRICES if allowed < (eager > 0).any(axis=2).mean() else 0):
        if busy[1] <= max(allowed, idle[1]):
            break
        price = (busy[0] - idle[0]) / (busy[1] - idle[1])
        priced = ExplicitMDP(
            mdp.states, mdp.first, mdp.actions, mdp.rewards - price * acts, mdp.transitions
        )
        policy = optimise(priced, aim, policy)[1][0]
        if np.allclose(found := line(policy), busy) or np.allclose(found, idle):
            break
        busy, idle = (found, idle) if found[1] > allowed else (busy, found)
    return discounted_values(
        mdp.transitions[policy], (mdp.rewards - price * acts)[policy], discount
    )


def _one_object(
    population: Population, states: np.ndarray, random: np.random.Generator
) -> ExplicitMDP:
    """The mean effect of each action in each local state. One that never came up stays as it is."""
    size, parts = len(population.basis), []
    for some in population.covering(states, random):
        rows, rewards, moves, *_ = population.outlook(some)
        width, legal = rows.shape[2], rewards[rows] > -np.inf
        pairs = some[..., None] * width + np.arange(width)
        shape = size * width, len(rewards)
        tally = sparse.csr_array((np.ones(legal.sum()), (pairs[legal], rows[legal])), shape)
        parts.append((tally.sum(axis=1), tally @ rewards, tally @ moves))
    counts, rewards, moves = (sum(each[1:], each[0]) for each in zip(*parts, strict=True))
    unseen = np.flatnonzero(counts[::width] == 0)
    counts[unseen * width] = 1
    moves = moves + sparse.csr_array((np.ones(len(unseen)), (unseen * width, unseen)), moves.shape)
    pairs = np.flatnonzero(counts)
    first = np.searchsorted(pairs, np.arange(size + 1) * width)
    moves = sparse.csr_array(sparse.diags_array(1 / counts[pairs]) @ moves[pairs])
    return ExplicitMDP(np.arange(size), first, pairs % width, rewards[pairs] / counts[pairs], moves)
