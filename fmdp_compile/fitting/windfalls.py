"""Keeps a rare large reward to the states and actions where the log shows it.

A sum of terms can fit a dozen such steps exactly, and also pay at some pair that was never tried.
A planner finds that pair, and the policy then waits there for a reward that never comes.
"""

import numpy as np

from fmdp_compile.estimation.trees.dynamics import Dynamics
from fmdp_compile.estimation.trees.tally import Rows
from fmdp_compile.estimation.trees.terms import Terms
from fmdp_compile.model.factors import all_assignments, strides_of
from fmdp_compile.model.trees import Constant, Tree, tabulate

__all__ = ["unseen_windfalls"]

_RARE, _MOST_PAIRS = 0.01, 50_000


def unseen_windfalls(dynamics: Dynamics, rows: Rows) -> Tree | None:
    """A reward that takes back, at each untried pair, what the model pays above the usual most."""
    spaces, reward = dynamics.spaces, dynamics.reward
    inputs, count = len(spaces.inputs), spaces.state_count * spaces.action_count
    if not isinstance(reward, Terms) or count > _MOST_PAIRS:
        return None
    if any(test.column >= inputs for term in reward.terms for test in term):
        return None
    usual = np.quantile(rows.rewards, 1 - _RARE, weights=rows.weights, method="inverted_cdf")
    pairs = rows.values[:, :inputs] @ strides_of(spaces.inputs)
    lucky = np.bincount(pairs, rows.weights * (rows.rewards > usual), count)
    # By Good and Turing, this is the share of such rewards that fall on pairs not yet seen to pay.
    if 2 * np.sum(lucky == 1) >= lucky.sum():
        return None
    excess = np.maximum(reward.predict(all_assignments(spaces.inputs)) - usual, 0)
    excess[pairs] = 0
    if excess.max() <= 1e-6 * np.ptp(rows.rewards):
        return None
    table = excess.reshape(spaces.sizes, order="F")
    return tabulate(spaces.inputs, lambda row: Constant(0.0 - float(table[row])))
