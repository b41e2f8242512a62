"""The value of an oracle's policy in the model that it was planned in, beside the optimum."""

import math
from typing import NamedTuple

from fmdp_compile.errors import LimitError
from fmdp_compile.limits import Limits
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.objective import Objective
from fmdp_compile.model.plain import PlainModel
from fmdp_compile.planning.auto import A_GRADE
from fmdp_compile.planning.exact.grid import affordable
from fmdp_compile.planning.exact.iteration import solve_model
from fmdp_compile.planning.exact.known import solve_exactly
from fmdp_compile.planning.task import Task
from fmdp_compile.policies.base import Policy

__all__ = ["Grade", "cheap_optimum", "grade"]


class Grade(NamedTuple):
    """Exact gains or values, in the problem's own units."""

    policy: float
    optimum: float


def cheap_optimum(dbn: DBN, objective: Objective, limits: Limits) -> float | None:
    """The exact optimum, if it is finite and takes a few seconds at most."""
    try:
        found = solve_exactly(dbn, objective, limits, work=A_GRADE.work, cells=A_GRADE.cells)
    except LimitError:
        return None
    return found.value if found.exact and math.isfinite(found.value) else None


def grade(task: Task, policy: Policy) -> Grade | None:
    """Grade the policy's real actions, with the best scopes and directions for them.

    None if the model is too large, or if a gain depends on the starting state.
    """
    model, objective, limits = task.model, task.objective, task.limits
    if isinstance(model, PlainModel):
        from fmdp_compile.evaluation.exact import exact_value

        optimum = cheap_optimum(model.dbn, objective, limits)
        own = (
            None
            if optimum is None
            else exact_value(model.dbn, policy, objective, limits, strict=False)
        )
        return None if own is None or optimum is None or math.isinf(own) else Grade(own, optimum)
    if not affordable(model, A_GRADE.work, limits):
        return None
    best = solve_model(model, objective=objective, limits=limits)
    fixed = solve_model(
        model, objective=objective, values=best.values, policy=policy.tabulate(), limits=limits
    )
    if fixed.converged and best.converged:
        return Grade(task.to_own(fixed.gain), task.to_own(best.gain))
    return None
