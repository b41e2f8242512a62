"""Bounds on the optimum of an explicit MDP, in its own units and with rounding allowed for.

Let V be a policy's computed values. Potential-based shaping of the rewards by V gives
δ = r + γPV − V, and lowers every policy's value by V(start). Each δ is known to within a few
roundings of the numbers in its own row, so δ⁻ ≤ δ ≤ δ⁺. The policy's value under δ⁻ is a lower
bound. Its value E under δ⁺ is an upper bound if E satisfies Bellman's inequality, and where it does
not, the policy is improved. The shaped values are tiny, so this is also iterative refinement: a
huge reward costs precision only in the states that may meet it.

Under the average reward V is the bias, and shaping leaves the gain alone. A total has
its own module, `totals`.
"""

import math

import numpy as np
from scipy import sparse

from fmdp_compile.core.model.objective import Objective
from fmdp_compile.planning.exact.bounds import Bounds, Certified, is_tight
from fmdp_compile.planning.exact.chains import discounted_values, gain_and_bias
from fmdp_compile.planning.exact.objectives import optimise, soonest
from fmdp_compile.planning.exact.totals import solve_total
from fmdp_compile.planning.explicit import ExplicitMDP
from fmdp_compile.planning.multichain import improve

__all__ = ["certify"]

_EPSILON = float(np.finfo(float).eps)
_MOST_ROUNDS = 50


def certify(mdp: ExplicitMDP, objective: Objective) -> Certified:
    """As `optimise`, with bounds. An infinite total has none."""
    if objective.kind == "total":
        return solve_total(mdp, soonest(mdp))
    value, stages = optimise(mdp, objective)
    rounding = (4 + np.diff(mdp.transitions.indptr)) * _EPSILON
    if objective.horizon:
        bounds: Bounds | None = _staged(mdp, objective.discount, stages, rounding)
    else:
        bounds, stages = _stationary(mdp, objective, stages[0], rounding)
    if bounds is None:
        return Certified(value, stages, None, False)
    value = value if bounds[0] <= value <= bounds[1] else sum(bounds) / 2
    return Certified(value, stages, bounds, is_tight(bounds, abs(mdp.rewards[stages[-1]]).max()))


def _staged(mdp: ExplicitMDP, discount: float, stages: np.ndarray, rounding: np.ndarray) -> Bounds:
    """Backward induction, rounded down for the policy and up for the optimum."""
    ends = np.zeros((len(mdp.states), 2))
    signs = np.array([-1, 1])
    rewards = mdp.rewards[:, None] + np.outer(rounding * abs(mdp.rewards), signs)
    for policy in stages:
        backed = rewards + mdp.transitions @ (
            discount * (ends + rounding.max() * abs(ends) * signs)
        )
        ends = np.column_stack([backed[policy, 0], mdp.best(backed[:, 1])])
    return _at_start(mdp, ends[:, 0], ends[:, 1])


def _stationary(
    mdp: ExplicitMDP, objective: Objective, policy: np.ndarray, rounding: np.ndarray
) -> tuple[Bounds | None, np.ndarray]:
    owners, moves, average = mdp.owners, mdp.transitions, objective.is_average
    discount = objective.discount

    def solved(chain: sparse.csr_array, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gains and values."""
        return (
            gain_and_bias(chain, rewards)
            if average
            else (0 * rewards, discounted_values(chain, rewards, discount))
        )

    for _ in range(_MOST_ROUNDS):
        chain = moves[policy]
        values = solved(chain, mdp.rewards[policy])[1]
        shaped = mdp.rewards + objective.discount * (moves @ values) - values[owners]
        error = rounding * (abs(mdp.rewards) + moves @ abs(values) + abs(values)[owners])
        gains, extra = solved(chain, (shaped + 2 * error)[policy])
        excess = shaped + error + discount * (moves @ extra) - (extra + gains)[owners]
        if average:  # a choice counts first by the gain that it leads to
            rise = moves @ gains - gains[owners]
            noise = 1e-9 * (moves @ abs(gains) + abs(gains)[owners]) + rise[policy].clip(0)[owners]
            excess = np.where(abs(rise) > noise, np.copysign(math.inf, rise), excess)
        # What the policy's own choices show is the error of the linear solver.
        slack = 2 * max(0.0, float(np.nan_to_num(excess[policy], neginf=0).max()))
        if excess.max() > slack:
            policy = improve(mdp, policy, np.where(excess > slack, excess, -1.0), 0)
            continue
        low_gains, low_extra = solved(chain, (shaped - 2 * error)[policy])
        low, high = (low_gains, gains) if average else (values + low_extra, values + extra)
        slack *= 1 if average else 1 / (1 - discount)
        return _at_start(mdp, low - slack, high + slack), policy[None]
    return None, policy[None]


def _at_start(mdp: ExplicitMDP, low: np.ndarray, high: np.ndarray) -> Bounds:
    rounding = (4 + len(mdp.starts)) * _EPSILON
    return mdp.at_start(low - rounding * abs(low)), mdp.at_start(high + rounding * abs(high))
