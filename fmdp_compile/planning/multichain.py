"""Exact solutions of an explicit MDP, which may be periodic and multichain.

Relative value iteration need not converge on such a model, and gadgets are both. Howard's
multichain policy iteration (Puterman, Markov Decision Processes, section 9.2) always does.
"""

import numpy as np

from fmdp_compile.core.errors import OracleError
from fmdp_compile.planning.exact.chains import gain_and_bias
from fmdp_compile.planning.explicit import ExplicitMDP

__all__ = ["improve", "policy_iteration"]

_MOST_ROUNDS = 1_000
_WARM_UP = 60


def _best_total(mdp: ExplicitMDP, horizon: int) -> np.ndarray:
    """Each state's best expected total over `horizon` steps."""
    values = np.zeros(len(mdp.states))
    for _ in range(horizon):
        values = mdp.best(mdp.rewards + mdp.transitions @ values)
    return values


def improve(
    mdp: ExplicitMDP, policy: np.ndarray, values: np.ndarray, margin: float | np.ndarray
) -> np.ndarray:
    """Each state's first best choice by `values`, unless that of `policy` is within `margin`."""
    best = mdp.best(values)
    numbers = np.arange(len(values))
    winners = np.where(values >= np.repeat(best, np.diff(mdp.first)), numbers, len(numbers))
    return np.where(
        values[policy] >= best - margin, policy, np.minimum.reduceat(winners, mdp.first[:-1])
    )


def policy_iteration(mdp: ExplicitMDP) -> tuple[np.ndarray, np.ndarray]:
    """The optimal gain from each state, and each state's choice in a policy that attains it."""
    owners = mdp.owners
    seen = set()

    policy = improve(
        mdp, mdp.first[:-1], mdp.rewards + mdp.transitions @ _best_total(mdp, _WARM_UP), 0
    )
    for _ in range(_MOST_ROUNDS):
        gain, bias = gain_and_bias(mdp.transitions[policy], mdp.rewards[policy])
        margin = 1e-10 * abs(mdp.rewards[policy]).max() + 1e-14 * float(np.abs(bias).max())
        ahead = mdp.transitions @ gain
        better = improve(mdp, policy, ahead, margin)
        if np.array_equal(better, policy):
            keeps_gain = ahead >= ahead[policy][owners] - margin
            values = np.where(keeps_gain, mdp.rewards + mdp.transitions @ bias, -np.inf)
            better = improve(mdp, policy, values, margin)
        seen.add(hash(policy.tobytes()))
        if hash(better.tobytes()) in seen:  # policies that differ within the margin may take turns
            return gain, policy
        policy = better
    raise OracleError(f"policy iteration did not settle in {_MOST_ROUNDS:,} rounds")
