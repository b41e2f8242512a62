"""What an oracle's policy is worth in the optimistic model, beside the optimum."""

from typing import NamedTuple

from fmdp_compile.errors import LimitError
from fmdp_compile.limits import Limits
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.model.policy import Policy
from fmdp_compile.planning.exact.grid import backup_work, check_fits
from fmdp_compile.planning.exact.iteration import solve_model

__all__ = ["Grade", "affordable", "grade"]

_GRADING_WORK = 1.5e8


class Grade(NamedTuple):
    """Exact gains, with rewards in [0, 1]."""

    policy: float
    optimum: float


def affordable(model: OptimisticModel, work: float, limits: Limits) -> bool:
    """Whether the model fits the limits, and an exact backup takes at most `work` operations."""
    try:
        check_fits(model, limits)
    except LimitError:
        return False
    return backup_work(model) <= work


def grade(model: OptimisticModel, policy: Policy, limits: Limits) -> Grade | None:
    """Grade the policy's real actions, with the best scopes and directions for them.

    None if the model is too large, or if a gain depends on the starting state.
    """
    if not affordable(model, _GRADING_WORK, limits):
        return None
    best = solve_model(model, limits=limits)
    own = solve_model(model, values=best.values, policy=policy.tabulate(), limits=limits)
    return Grade(own.gain, best.gain) if own.converged and best.converged else None
