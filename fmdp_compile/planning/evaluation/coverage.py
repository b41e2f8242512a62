"""Whether a policy, in a fitted model, keeps to what the model's log covers."""

import logging
from itertools import islice

import numpy as np

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.simulation.simulator import Simulator
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.rollout import roll_out

__all__ = ["warn_if_uncovered"]

log = logging.getLogger(__name__)

_FEW = 10
"""A state and an action with less support than this are barely covered."""
_SHARE = 0.1
"""The share of such steps that gets a warning."""
_TRIALS = 50
_LONGEST = 200


def warn_if_uncovered(dbn: DBN, policy: Policy, objective: Objective) -> None:
    """Simulate the policy, and warn if many of its steps have little support."""
    if dbn.support is None:
        return
    simulator = Simulator(dbn, 0)
    trials = 2 if policy.consults_planner else _TRIALS
    states = np.array([simulator.start(k).state for k in range(trials)])
    played = roll_out(simulator, policy, states, objective.horizon)
    thin = total = 0.0
    for step, (_, steps) in enumerate(
        islice(played, min(objective.length() or _LONGEST, _LONGEST))
    ):
        thin += objective.discount**step * (dbn.support.least(steps.inputs) < _FEW).sum()
        total += objective.discount**step * len(steps.inputs)
    if thin > _SHARE * total:
        log.warning(
            "the log does not cover this policy: in %.0f%% of its steps, the log has under %d like "
            "them. The value is the fitted model's, and may be far from the truth",
            *(100 * thin / total, _FEW),
        )
