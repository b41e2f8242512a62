"""The total of a trial, where a planner needs it to be finite, or a file needs a horizon."""

import math
from collections.abc import Callable

import numpy as np

from fmdp_compile.core.errors import LimitError, OracleError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.objective import LONGEST_TRIAL, Objective
from fmdp_compile.planning.auto import GRADING_ALLOWANCE, QUICK_ALLOWANCE
from fmdp_compile.planning.explicit import ExplicitMDP, explore

__all__ = ["has_paying_loop", "horizon_for_total", "plannable"]

_TOLERANCE = 1e-8
"""The share of a total that a horizon may leave out."""
_BLOCK = 50
"""The backups between two tests."""
_MOST_WORK = 5e9
"""The multiplications that the search for a horizon may take: some seconds."""


def plannable(model: DBN, objective: Objective, discounted: Objective, limits: Limits) -> Objective:
    """What to plan for in a learned model: the `objective`, or in place of a total that may have no
    bound, the `discounted` one. A model whose states are too many to list may have none."""
    if objective.kind != "total":
        return objective
    from fmdp_compile.planning.exact.totals import is_bounded  # late, as scipy is slow to load

    return objective if _is_shown(is_bounded, model, limits) else discounted


def has_paying_loop(model: DBN, limits: Limits) -> bool:
    """Whether a learned model is small, and lets some policy earn without bound."""
    from fmdp_compile.planning.exact.totals import pays_for_ever

    return _is_shown(pays_for_ever, model, limits)


def _is_shown(claim: Callable[[ExplicitMDP], bool], model: DBN, limits: Limits) -> bool:
    try:
        return claim(explore(model, QUICK_ALLOWANCE.within(limits), also=model.start.states))
    except (LimitError, OracleError):
        return False


def horizon_for_total(problem: DBN, limits: Limits) -> int:
    """A horizon under which the optimum is that of a whole trial. Raises `LimitError` if none is
    shown to be."""
    from fmdp_compile.planning.exact.objectives import optimise

    try:
        mdp = explore(problem, GRADING_ALLOWANCE.within(limits))
    except LimitError:
        raise _refusal(problem, "has too many states to tell how long that must be") from None
    least_ending = min(float(mdp.endings.min()), 0.5)
    if least_ending > 0:
        # Whatever the policy, a trial goes on for H steps with probability at most (1 − p)^H.
        steps = math.ceil(math.log(_TOLERANCE) / math.log1p(-least_ending))
        if steps <= limits.horizon:
            return max(steps, LONGEST_TRIAL)
    total = optimise(mdp, Objective(total=True))[0]
    if math.isinf(total):
        raise _refusal(problem, "has trials that may never end, whose total has no bound")
    most = min(limits.horizon, int(_MOST_WORK / max(mdp.transitions.nnz, 1)))
    steps_needed = _steps_until(mdp, total, most)
    if steps_needed is None:
        raise _refusal(problem, f"needs more than {most:,} steps")
    return steps_needed


def _steps_until(mdp: ExplicitMDP, total: float, most: int) -> int | None:
    """A horizon H, from the usual one up to the `most`, at which V_H has come to the `total`.

    V_0 = 0, and V_{H+1} = max(r + P V_H).
    """
    values = np.zeros(len(mdp.states))
    tolerance = _TOLERANCE * max(abs(total), float(abs(mdp.rewards).mean()))
    for horizon in range(_BLOCK, most + 1, _BLOCK):
        for _ in range(_BLOCK):
            earlier = values
            values = mdp.best(mdp.rewards + mdp.transitions @ values)
        is_still = np.allclose(values, earlier, rtol=1e-15, atol=0)
        gap = abs(mdp.at_start(values) - total)
        if gap <= tolerance and (is_still or horizon >= LONGEST_TRIAL):
            return max(horizon, LONGEST_TRIAL)
        # No later backup changes a value by more than this one did.
        if gap - tolerance > (most - horizon) * abs(values - earlier).max():
            return None
    return None


def _refusal(problem: DBN, cause: str) -> LimitError:
    return LimitError(
        f"a file needs a horizon in place of the total of a trial, and {problem.name} {cause}; "
        "give --horizon H or --discount G"
    )
