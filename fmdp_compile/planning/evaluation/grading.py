"""The value of an oracle's policy in the model that it was planned in, beside the optimum."""

import math
from typing import Any, NamedTuple

from fmdp_compile.core.errors import LimitError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import all_assignments
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.core.model.trees import TRUE, restrict
from fmdp_compile.planning.auto import GRADING_ALLOWANCE, Allowance
from fmdp_compile.planning.evaluation.exact import exact_value
from fmdp_compile.planning.exact.grid import affordable
from fmdp_compile.planning.exact.iteration import solve_model
from fmdp_compile.planning.exact.known import MOST_ITERATIONS, Exact, solve_exactly
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.tree import TreePolicy
from fmdp_compile.planning.task import Task

__all__ = ["Grade", "best_constant", "cheap_optimum", "cheap_solution", "grade"]

_MOST_CONSTANTS = 16
"""Each takes an exploration of a plain model."""


class Grade(NamedTuple):
    """Exact gains or values, in the problem's own units."""

    policy: float
    optimum: float


def cheap_solution(
    dbn: DBN, objective: Objective, limits: Limits, allowance: Allowance = GRADING_ALLOWANCE
) -> Exact | None:
    """The exact solution, if it is finite and within the `allowance`."""
    try:
        solution = solve_exactly(dbn, objective, limits, **allowance._asdict())
    except LimitError:
        return None
    return solution if solution.exact and math.isfinite(solution.value) else None


def cheap_optimum(dbn: DBN, objective: Objective, limits: Limits) -> float | None:
    """The exact optimum, if it is finite and takes a few seconds at most."""
    solution = cheap_solution(dbn, objective, limits)
    return solution and solution.value


def best_constant(task: Task, allowance: Allowance) -> tuple[float, list[int]] | None:
    """The grade of the best action to take for ever, among those always legal, and that action.
    None if
    there is none, or if grading them all takes more than the `allowance`."""
    model, objective, spaces = task.model, task.objective, task.model.spaces
    work = allowance.work / spaces.action_count
    limits = allowance.within(task.limits)
    if isinstance(model, PlainModel):
        if spaces.action_count > _MOST_CONSTANTS:
            return None
    elif not affordable(model, work, task.limits):
        return None
    graded = []
    names = [factor.name for factor in spaces.actions]
    for action in all_assignments(spaces.actions).tolist():
        fixed = dict(zip(names, action, strict=True))
        if any(restrict(tree, fixed) != TRUE for tree in model.preconditions):
            continue
        policy = TreePolicy(spaces.states, spaces.actions, [[value] for value in action])
        if isinstance(model, PlainModel):
            value = exact_value(model.dbn, policy, objective, limits)
        else:
            given: dict[str, Any] = {"policy": policy.tabulate(), "iterations": MOST_ITERATIONS}
            solved = solve_model(model, objective=objective, limits=task.limits, **given)
            value = task.to_own(solved.gain) if solved.span < 1e-6 * objective.weight else None
        if value is None:
            return None
        graded += [(value, action)] * math.isfinite(value)
    return max(graded, key=lambda entry: entry[0], default=None)


def grade(task: Task, policy: Policy) -> Grade | None:
    """Grade the policy's real actions, with the best scopes and directions for them.

    None if the model is too large, or if a gain depends on the starting state.
    """
    model, objective, limits = task.model, task.objective, task.limits
    if isinstance(model, PlainModel):
        optimum = cheap_optimum(model.dbn, objective, limits)
        value = (
            None
            if optimum is None
            else exact_value(model.dbn, policy, objective, limits, strict=False)
        )
        return (
            None if value is None or optimum is None or math.isinf(value) else Grade(value, optimum)
        )
    if not affordable(model, GRADING_ALLOWANCE.work, limits):
        return None
    best = solve_model(model, objective=objective, limits=limits)
    fixed = solve_model(
        model, objective=objective, values=best.values, policy=policy.tabulate(), limits=limits
    )
    if fixed.converged and best.converged:
        return Grade(task.to_own(fixed.gain), task.to_own(best.gain))
    return None
