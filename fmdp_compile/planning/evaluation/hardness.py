"""The two measures of a problem that regret bounds are stated in."""

import math
from contextlib import suppress

import numpy as np

from fmdp_compile.core.errors import LimitError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.objective import AVERAGE
from fmdp_compile.planning.auto import QUICK_ALLOWANCE
from fmdp_compile.planning.evaluation.gaps import optimal_values
from fmdp_compile.planning.evaluation.grading import cheap_solution
from fmdp_compile.planning.explicit import ExplicitMDP, explore

__all__ = ["hardness"]

_MOST_STATES = 256
"""The diameter takes a shortest-path problem for each state."""


def hardness(dbn: DBN, limits: Limits) -> dict[str, float | bool | None]:
    """The span of the optimal bias, the diameter, and whether every reachable state can reach every
    other. Each is None where it would take long, for a gadget, and where trials end."""
    span = diameter = None
    if dbn.origin is None and dbn.ending is None:
        solution = cheap_solution(dbn, AVERAGE, limits, QUICK_ALLOWANCE)
        if solution:
            bias = optimal_values(solution, AVERAGE)
            if bias is not None:
                span = float(np.ptp(bias))
        with suppress(LimitError, np.linalg.LinAlgError):
            if solution:
                mdp = explore(dbn, QUICK_ALLOWANCE.within(limits))
                if len(mdp.states) <= _MOST_STATES:
                    diameter = max(_longest_wait(mdp, goal) for goal in range(len(mdp.states)))
    communicating = None if diameter is None else diameter < math.inf
    diameter = diameter if communicating else None
    return {"bias_span": span, "diameter": diameter, "communicating": communicating}


def _longest_wait(mdp: ExplicitMDP, goal: int) -> float:
    """The least expected time to the `goal` from the worst start, by policy iteration."""
    from fmdp_compile.planning.exact.components import towards
    from fmdp_compile.planning.multichain import improve

    policy = towards(mdp, np.ones(len(mdp.rewards), bool), mdp.owners == goal)
    if policy.min() < 0:
        return math.inf
    away = np.arange(len(policy)) != goal
    for _ in range(100):
        chain = mdp.transitions[policy].toarray() * away[:, None]
        waits = np.linalg.solve(np.eye(len(policy)) - chain, 1.0 * away)
        better = improve(mdp, policy, -(mdp.transitions @ waits), 1e-10 * waits.max())
        if np.array_equal(better, policy):
            break
        policy = better
    return float(waits.max())
