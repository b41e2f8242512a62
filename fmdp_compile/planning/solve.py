"""The optimal gain or value of a known problem."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from fmdp_compile.errors import LimitError
from fmdp_compile.gadgets import Construction
from fmdp_compile.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.objective import AVERAGE, Objective
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.model.plain import Model, PlainModel
from fmdp_compile.model.policy import Policy
from fmdp_compile.planning.evaluation.trials import evaluate_policy, require_finite
from fmdp_compile.planning.exact.known import solve_exactly, solve_explicitly
from fmdp_compile.planning.grading import cheap_optimum
from fmdp_compile.planning.oracle import Oracle, Plan, PlannerOptions
from fmdp_compile.planning.planner import Planner
from fmdp_compile.planning.stored import settle_in
from fmdp_compile.planning.task import Task

__all__ = ["Solution", "known_objective", "planned", "solve"]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Solution:
    """`gain`, or under any other objective `value`, from the start, in the problem's own units.

    If `approximate`, that is the worth of the policy found, give or take `standard_error`, and
    the optimum may stand beside it. A `policy` may cover only the states that can be reached.
    """

    method: str
    gain: float | None = None
    value: float | None = None
    approximate: bool = False
    optimal_gain: float | None = None
    states: int | None = None
    policy: Policy | None = None
    optimal_value: float | None = None
    standard_error: float = 0.0
    objective: Objective = AVERAGE

    def as_json(self) -> dict[str, object]:
        report = {key: value for key, value in vars(self).items() if key != "policy"}
        return report | self.objective.as_json()


def _solution(
    method: str, objective: Objective, worth: float, optimum: float | None, **more: Any
) -> Solution:
    key = "gain" if objective.is_average else "value"
    more |= {key: worth, f"optimal_{key}": optimum}
    return Solution(method, objective=objective, **more)


def known_objective(problem: DBN, horizon: int | str | None, discount: float | None) -> Objective:
    """The objective that the options ask for, with a word if that passes over the file's own."""
    objective = problem.objective(horizon, discount)
    if problem.own and horizon is None and discount is None:
        log.warning(
            "%s has its own horizon and discount (the %s), which are ignored for the %s; "
            "--horizon own uses them",
            *(problem.name, problem.own.name, objective.name),
        )
    return objective


def solve(
    problem: DBN,
    *,
    horizon: int | str | None = None,
    discount: float | None = None,
    oracle: str | Oracle = "auto",
    planner: PlannerOptions | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Solution:
    """Solve a problem. ``auto`` is exact where the limits allow, and says so where they do not.

    >>> from fmdp_compile import load_problem
    >>> round(solve(load_problem("sysadmin-ring:3")).gain, 7)
    0.9329149
    """
    objective = known_objective(problem, horizon, discount)
    if oracle not in ("auto", "exact", "vi"):
        return _by_oracle(problem, objective, oracle, planner, limits)
    try:
        found = (solve_explicitly if oracle == "vi" else solve_exactly)(problem, objective, limits)
    except LimitError as error:
        # The user set no limit of their own, so an answer labelled approximate is better than none.
        if oracle != "auto" or problem.origin or limits != DEFAULT_LIMITS:
            raise
        log.warning("auto chose approx, so the answer is approximate: %s", error)
        return _by_oracle(problem, objective, "approx", None, limits, seek_optimum=False)
    worth = require_finite(problem, found.worth)
    return _solution(
        found.method, objective, worth, worth, states=found.states, policy=found.policy
    )


@contextmanager
def planned(
    problem: DBN,
    objective: Objective,
    oracle: str | Oracle,
    options: PlannerOptions | None,
    limits: Limits,
    seed: int = 0,
) -> Iterator[tuple[Task, Plan]]:
    """An oracle's plan for a known problem. Any planner's process ends with the block."""
    with closing(Planner(oracle, None, options)) as planner:
        planner.check()
        model: Model = PlainModel(problem)
        if not (planner.any_model or problem.is_layered):
            with suppress(LimitError):
                model = OptimisticModel.from_dbn(problem, limits)
        task = Task(model, Construction.DIRECT, seed=seed, limits=limits, objective=objective)
        plan = planner.plan(task)
        with closing(plan.policy):
            yield task, plan


def _by_oracle(
    problem: DBN,
    objective: Objective,
    oracle: str | Oracle,
    options: PlannerOptions | None,
    limits: Limits,
    *,
    seek_optimum: bool = True,
) -> Solution:
    with planned(problem, objective, oracle, options, limits) as (task, plan):
        policy, optimum = settle_in(problem, plan.policy, limits), plan.optimum(task)
        if plan.exact and optimum is not None:
            return _solution(str(plan.solver), objective, optimum, optimum, policy=policy)
        result = evaluate_policy(problem, policy, objective, limits)
    return _solution(
        f"{plan.solver}, its policy {result.method}",
        objective,
        require_finite(problem, result.value),
        cheap_optimum(problem, objective, limits) if seek_optimum else None,
        approximate=True,
        policy=policy,
        standard_error=result.standard_error,
    )
