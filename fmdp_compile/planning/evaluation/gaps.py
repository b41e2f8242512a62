"""Action gaps, V*(s) − Q*(s, a). Their sum over a run is its pseudo-regret.

Under the average reward, V* is the optimal bias. The pseudo-regret then differs from the expected
regret by at most the span of that bias, and has none of the noise of the rewards.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fmdp_compile.core.errors import LimitError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import strides_of
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.planning.exact.iteration import backup_of
from fmdp_compile.planning.exact.known import Exact
from fmdp_compile.planning.explicit import ExplicitMDP, effects_of

__all__ = ["action_gaps", "optimal_values"]


def action_gaps(
    dbn: DBN,
    found: Exact,
    objective: Objective,
    inputs: np.ndarray,
    ages: np.ndarray,
    limits: Limits,
) -> np.ndarray | None:
    """The gap of each step, in the problem's own units; None if some gap has no bound, or if the
    steps have too many outcomes to list."""
    mdp = found.model
    if isinstance(mdp, OptimisticModel):
        return _factored(mdp, found.values, objective, inputs, ages, limits)
    firsts, taken = group_rows(inputs)
    try:
        rewards, moves = effects_of(dbn, mdp.states, inputs[firsts], limits)
    except LimitError:
        return None
    visited = inputs[firsts, : len(dbn.states)]
    states = group_rows(np.vstack([mdp.states, visited]))[1][len(mdp.states) :][taken]

    def gaps_under(discount: float) -> np.ndarray | None:
        aim = replace(objective, discount=discount)
        gaps = np.zeros(len(inputs))
        values = np.zeros(len(mdp.states)) if aim.horizon else optimal_values(found, aim)
        if values is None:
            return None
        for steps in _stages(aim, ages):
            action_values = rewards + discount * (moves @ values)
            values = mdp.best(mdp.rewards + discount * (mdp.transitions @ values))
            gaps[steps] = values[states[steps]] - action_values[taken[steps]]
        return np.maximum(gaps, 0)

    if objective.kind != "total":
        return gaps_under(objective.discount)
    # A loop at no cost makes the equations singular, so a total is the limit of two discounts.
    near = gaps_under(1 - 1e-10)
    nearer = gaps_under(1 - 1e-12)
    assert near is not None and nearer is not None
    return nearer if abs(near.sum() - nearer.sum()) <= 1e-4 * (1 + near.sum()) else None


def optimal_values(found: Exact, objective: Objective) -> np.ndarray | None:
    """V* in the problem's own units, without a horizon; None if the states' gains differ."""
    mdp = found.model
    if not isinstance(mdp, ExplicitMDP):
        scaled: np.ndarray | None = found.values * mdp.spaces.scale.width
        return scaled
    from fmdp_compile.planning.exact.chains import discounted_values, gain_and_bias

    chain, rewards = mdp.transitions[found.values], mdp.rewards[found.values]
    if objective.is_average:
        gain, bias = gain_and_bias(chain, rewards)
        return bias if np.ptp(gain) <= 1e-9 * abs(rewards).max() else None
    return discounted_values(chain, rewards, objective.discount)


def _stages(objective: Objective, ages: np.ndarray) -> Iterator[np.ndarray]:
    """The steps that have 1 left in their trial, then 2, and so on; without a horizon, all."""
    if not objective.horizon:
        return iter([np.arange(len(ages))])
    order = np.argsort(ages, kind="stable")
    return reversed(np.split(order, np.searchsorted(ages[order], range(1, objective.horizon))))


def _factored(
    model: OptimisticModel,
    values: np.ndarray,
    objective: Objective,
    inputs: np.ndarray,
    ages: np.ndarray,
    limits: Limits,
) -> np.ndarray:
    """A backup with one fixed action gives that action's value in every state."""
    spaces = model.spaces
    count = len(model.spaces.states)
    states = inputs[:, :count] @ strides_of(spaces.states)
    actions = inputs[:, count:] @ strides_of(spaces.actions)
    fixed = np.zeros(spaces.state_count, np.int64)
    gaps = np.zeros(len(inputs))
    held = backup_of(model, fixed, limits)
    free = backup_of(model, None, limits)
    values = 0 * values if objective.horizon else values
    for steps in _stages(objective, ages):
        ahead = objective.discount * values
        values = free(objective.discount * values)
        while len(steps):  # each round serves one action of every state
            fixed[states[steps]] = actions[steps]
            done = fixed[states[steps]] == actions[steps]
            served = steps[done]
            gaps[served] = (values - held(ahead))[states[served]]
            steps = steps[~done]
    return np.maximum(gaps, 0) * spaces.scale.width
