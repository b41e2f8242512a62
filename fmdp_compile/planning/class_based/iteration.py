"""Least-squares policy iteration (Lagoudakis and Parr, 2003), from the relaxation's policy.

Its rounds need not improve, so each policy is simulated, and the next round starts from the last
that is not clearly worse than the best.
"""

from typing import NamedTuple

import numpy as np

from fmdp_compile.model.objective import Objective
from fmdp_compile.objects.population import Act, Outlook, Population
from fmdp_compile.planning.class_based.evaluation import ValueFit
from fmdp_compile.planning.class_based.relaxation import relaxed_values
from fmdp_compile.policies.class_based import gains_of
from fmdp_compile.policies.rollout import is_clear

__all__ = ["QUICK", "THOROUGH", "ClassPlan", "Effort", "plan_by_classes"]

_RUN = 200
"""The most steps of a simulated run."""
_FEWEST_RUNS, _MOST_RUNS = 2, 500
_PATIENCE = 0.999
"""The relaxation's discount, under the average reward."""
_EAGERNESS = 1, 5, 25
"""The relaxation misses what an object does for its neighbours, so its values are also tried at
these multiples. Otherwise a fleet that is all ill can be a fixed point: no one cure would pay."""


class Effort(NamedTuple):
    """The `rounds`, and about how many steps of objects each simulates."""

    rounds: int
    steps: int


QUICK, THOROUGH = Effort(3, 100_000), Effort(5, 400_000)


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

    alone = np.zeros((1, len(relaxed), population.outlook(starts[:1]).context.shape[2]))
    alone[0, :, 0] = discount * relaxed
    firsts = [tried(scale * alone) for scale in (_EAGERNESS if population.links else [1])]
    plans = sorted(firsts, key=lambda plan: plan.value)
    for _ in range(effort.rounds):
        act = _greedy(population, (kept := _kept(plans)).ahead)
        plans.append(tried(fit.ahead(act, kept.visited, effort.steps // 4, random)))
    return _kept(plans)


def _kept(plans: list[ClassPlan]) -> ClassPlan:
    best = max(plans, key=lambda plan: plan.value)
    return next(plan for plan in reversed(plans) if not is_clear(best.scores - plan.scores))


def _greedy(population: Population, ahead: np.ndarray) -> Act:
    def act(states: np.ndarray, outlook: Outlook, steps_left: int | None) -> np.ndarray:
        return population.select(states, gains_of(outlook, ahead, steps_left))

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
    random, paid, visited = np.random.default_rng(seed), [], []
    for step in range(length):
        visited.append(states)
        outlook = population.outlook(states)
        actions = act(states, outlook, objective.horizon and objective.horizon - step)
        paid.append(outlook.rewards[outlook.taken(actions)].sum(axis=1))
        states = outlook.draw(actions, random)
    if objective.is_average:
        return np.mean(paid[length // 4 :], axis=0), np.vstack(visited)
    weights = objective.discount ** np.arange(length)
    return weights @ paid * objective.weight / weights.sum(), np.vstack(visited)
