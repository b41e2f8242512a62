"""Least-squares policy iteration (Lagoudakis and Parr, 2003), from the relaxation's policy.

Its rounds need not improve, so each policy is simulated, and the next round starts from the last
that is not clearly worse than the best.

The relaxation is Lagrangian (Whittle, 1988; Hawkins, 2003). Each object is planned for alone, among
average neighbours, and pays a price λ for acting. The price is the one at which all of them
together act as often as they may.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmdp_compile.core.model.objective import Objective
from fmdp_compile.planning.class_based.evaluation import ValueFit
from fmdp_compile.planning.exact.chains import discounted_values
from fmdp_compile.planning.exact.objectives import optimise
from fmdp_compile.planning.explicit import ExplicitMDP
from fmdp_compile.planning.objects.population import Act, Forecast, Population
from fmdp_compile.planning.policies.class_based import gains_of
from fmdp_compile.planning.policies.rollout import is_clear

__all__ = ["QUICK", "THOROUGH", "ClassPlan", "Effort", "plan_by_classes"]

_RUN = 200
"""The most steps of a simulated run."""
_FEWEST_RUNS, _MOST_RUNS = 2, 500
_PATIENCE = 0.999
"""The relaxation's discount, under the average reward."""
_EAGERNESS = 1, 5, 25
"""The relaxation misses what an object does for its neighbours, so its values are also tried at
these multiples. Otherwise a fleet that is all ill can be a fixed point: no one cure would pay."""

_MOST_PRICES = 12


class Effort(NamedTuple):
    """The `rounds`, and about how many steps of objects each simulates."""

    rounds: int
    steps: int


QUICK = Effort(3, 100_000)
THOROUGH = Effort(5, 400_000)


class ClassPlan(NamedTuple):
    """The argument of `gains_of`; the policy's score in each run; the states that it visited; and
    the means to evaluate another."""

    ahead: np.ndarray
    scores: np.ndarray
    visited: np.ndarray
    fit: ValueFit

    @property
    def value(self) -> float:
        return float(self.scores.mean())


def plan_by_classes(
    population: Population,
    starts: np.ndarray,
    objective: Objective,
    effort: Effort,
    random: np.random.Generator,
) -> ClassPlan:
    """A plan for runs from any of the `starts`, which are rows of local states."""
    length = min(objective.length() or _RUN, _RUN)
    runs = min(max(effort.steps // (length * starts.shape[1]), _FEWEST_RUNS), _MOST_RUNS)
    starts = starts[np.arange(runs) % len(starts)]
    seed = int(random.integers(1 << 62))
    discount = _PATIENCE if objective.is_average else min(1 - 1 / objective.weight, _PATIENCE)
    relaxed = relaxed_values(population, starts, max(discount, 1e-9), random)
    fit = ValueFit(population, relaxed, objective)

    def tried(ahead: np.ndarray) -> ClassPlan:
        act = _greedy(population, ahead)
        return ClassPlan(ahead, *_simulated(population, act, starts, objective, length, seed), fit)

    alone = np.zeros((1, len(relaxed), population.forecast(starts[:1]).context.shape[2]))
    alone[0, :, 0] = discount * relaxed
    firsts = [tried(scale * alone) for scale in (_EAGERNESS if population.links else [1])]
    plans = sorted(firsts, key=lambda plan: plan.value)
    for _ in range(effort.rounds):
        kept = _kept(plans)
        act = _greedy(population, kept.ahead)
        plans.append(tried(fit.ahead(act, kept.visited, effort.steps // 4, random)))
    return _kept(plans)


def _kept(plans: list[ClassPlan]) -> ClassPlan:
    best = max(plans, key=lambda plan: plan.value)
    kept: ClassPlan = next(
        plan for plan in reversed(plans) if not is_clear(best.scores - plan.scores)
    )
    return kept


def _greedy(population: Population, ahead: np.ndarray) -> Act:
    def act(states: np.ndarray, forecast: Forecast, steps_left: int | None) -> np.ndarray:
        return population.select(states, gains_of(forecast, ahead, steps_left))

    return act


def _simulated(
    population: Population,
    act: Act,
    states: np.ndarray,
    objective: Objective,
    length: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The scores of some runs, with common random numbers; and the states that they visit."""
    random = np.random.default_rng(seed)
    paid = []
    visited = []
    for step in range(length):
        visited.append(states)
        forecast = population.forecast(states)
        actions = act(states, forecast, objective.horizon and objective.horizon - step)
        paid.append(forecast.rewards[forecast.taken(actions)].sum(axis=1))
        states = forecast.draw(actions, random)
    if objective.is_average:
        return np.mean(paid[length // 4 :], axis=0), np.vstack(visited)
    weights = objective.discount ** np.arange(length)
    return weights @ paid * objective.weight / weights.sum(), np.vstack(visited)


def relaxed_values(
    population: Population, states: np.ndarray, discount: float, random: np.random.Generator
) -> np.ndarray:
    """The value of each local state, for objects that start as in these `states`."""
    mdp = _one_object(population, states, random)
    forecast = population.forecast(states)
    eager = np.where(forecast.rewards[forecast.rows] > -np.inf, 1.0, -1.0) * (
        np.arange(forecast.rows.shape[2]) > 0
    )
    allowed = float(np.mean(population.select(states, eager) > 0))
    start = np.bincount(states.ravel(), minlength=len(mdp.states)) / states.size
    acts = 1.0 * (mdp.actions > 0)
    aim = Objective(None, discount)

    def line(policy: np.ndarray) -> tuple[float, float]:
        """What a policy earns a step, and how often it acts."""
        visits = (1 - discount) * discounted_values(
            mdp.transitions[policy].T.tocsr(), start, discount
        )
        return visits @ mdp.rewards[policy], visits @ acts[policy]

    price = 0.0
    policy = optimise(mdp, aim)[1][0]
    busy = line(policy)
    idle = line(mdp.first[:-1])
    # The dual is convex and piecewise linear, so Kelley's cutting planes find its least point.
    for _ in range(_MOST_PRICES if allowed < (eager > 0).any(axis=2).mean() else 0):
        if busy[1] <= max(allowed, idle[1]):
            break
        price = (busy[0] - idle[0]) / (busy[1] - idle[1])
        priced = ExplicitMDP(
            mdp.states, mdp.first, mdp.actions, mdp.rewards - price * acts, mdp.transitions
        )
        policy = optimise(priced, aim, policy)[1][0]
        tangent = line(policy)
        if np.allclose(tangent, busy) or np.allclose(tangent, idle):
            break
        busy, idle = (tangent, idle) if tangent[1] > allowed else (busy, tangent)
    return discounted_values(
        mdp.transitions[policy], (mdp.rewards - price * acts)[policy], discount
    )


def _one_object(
    population: Population, states: np.ndarray, random: np.random.Generator
) -> ExplicitMDP:
    """The mean effect of each action in each local state. One that never came up stays as it is."""
    size = len(population.basis)
    parts = []
    for some in population.covering(states, random):
        rows, rewards, moves, *_ = population.forecast(some)
        width = rows.shape[2]
        legal = rewards[rows] > -np.inf
        pairs = some[..., None] * width + np.arange(width)
        shape = size * width, len(rewards)
        tally = sparse.csr_array((np.ones(legal.sum()), (pairs[legal], rows[legal])), shape)
        parts.append((tally.sum(axis=1), tally @ rewards, tally @ moves))
    counts, rewards, moves = (sum(column[1:], column[0]) for column in zip(*parts, strict=True))
    unseen = np.flatnonzero(counts[::width] == 0)
    counts[unseen * width] = 1
    moves = moves + sparse.csr_array((np.ones(len(unseen)), (unseen * width, unseen)), moves.shape)
    pairs = np.flatnonzero(counts)
    first = np.searchsorted(pairs, np.arange(size + 1) * width)
    moves = sparse.csr_array(sparse.diags_array(1 / counts[pairs]) @ moves[pairs])
    return ExplicitMDP(np.arange(size), first, pairs % width, rewards[pairs] / counts[pairs], moves)
