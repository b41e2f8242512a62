"""The optimal gain, or finite-horizon value, of a known problem."""

import logging
import math
from contextlib import closing
from dataclasses import dataclass, replace

from fmdp_compile.errors import InputError, LimitError
from fmdp_compile.gadgets import Construction
from fmdp_compile.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.model.policy import Policy
from fmdp_compile.model.simulation import Simulator
from fmdp_compile.planning.exact.explicit import explore
from fmdp_compile.planning.exact.iteration import horizon_value, solve_model
from fmdp_compile.planning.grading import affordable, grade
from fmdp_compile.planning.oracle import Oracle, PlannerOptions
from fmdp_compile.planning.planner import Planner
from fmdp_compile.planning.stored import settle
from fmdp_compile.planning.task import Task

__all__ = ["Solution", "solve"]

log = logging.getLogger(__name__)

_TINY_WORK, _FEW_CELLS, _ITERATIONS = 3e6, 500_000, 3_000
_SIMULATED_STEPS = 20_000


@dataclass(frozen=True)
class Solution:
    """`gain`, or with a horizon `value`, from the initial state, in the problem's own units.

    If `approximate`, the gain is that of the policy found, and `optimal_gain` may stand beside it.
    A `policy` comes with it when the method covers every state.
    """

    method: str
    gain: float | None = None
    value: float | None = None
    approximate: bool = False
    optimal_gain: float | None = None
    states: int | None = None
    policy: Policy | None = None


def solve(
    problem: DBN,
    *,
    horizon: int | None = None,
    oracle: str | Oracle = "auto",
    planner: PlannerOptions | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Solution:
    """Solve a problem. ``auto`` is exact where the limits allow, and says so where they do not.

    >>> from fmdp_compile import load_problem
    >>> round(solve(load_problem("sysadmin-ring:3")).gain, 7)
    0.9329149
    """
    if oracle not in ("auto", "exact", "vi"):
        if horizon is not None:
            raise InputError("--horizon needs --oracle exact or vi")
        with closing(Planner(oracle, None, planner)) as chosen:
            return _by_oracle(problem, chosen, limits)
    try:
        return (_explicit if oracle == "vi" else _exactly)(problem, horizon, limits)
    except LimitError as error:
        # The user set no limit of their own, so an answer labelled approximate is better than none.
        if (
            oracle != "auto"
            or horizon is not None
            or problem.preconditions
            or problem.origin
            or limits != DEFAULT_LIMITS
        ):
            raise
        solution = _by_oracle(problem, Planner("approx"), limits)
        log.warning("auto chose approx, so the gain is approximate: %s", error)
        return solution


def _exactly(problem: DBN, horizon: int | None, limits: Limits) -> Solution:
    """Try the cheap ways first: a tiny model, few reachable states, then each in earnest."""
    if solution := _factored(problem, horizon, _TINY_WORK, limits):
        return solution
    try:
        return _explicit(problem, horizon, replace(limits, cells=min(limits.cells, _FEW_CELLS)))
    except LimitError:
        return _factored(problem, horizon, math.inf, limits) or _explicit(problem, horizon, limits)


def _factored(problem: DBN, horizon: int | None, work: float, limits: Limits) -> Solution | None:
    """Solve over all states, if a backup takes at most `work`, and the iteration converges."""
    spaces = problem.spaces()
    if problem.preconditions or spaces.state_count > limits.states:
        return None
    try:
        model = OptimisticModel.from_dbn(problem, limits)
    except LimitError:
        return None
    if not affordable(model, work, limits):
        return None
    method = "value iteration on the factored model"
    if horizon is not None:
        mean = spaces.scale.to_own(horizon_value(model, horizon, limits) / horizon)
        return Solution(method, value=mean * horizon, states=spaces.state_count)
    solved = solve_model(model, iterations=_ITERATIONS, limits=limits)
    if not solved.converged:
        return None
    gain = spaces.scale.to_own(solved.gain)
    return Solution(
        method, gain, optimal_gain=gain, states=spaces.state_count, policy=solved.policy
    )


def _explicit(problem: DBN, horizon: int | None, limits: Limits) -> Solution:
    mdp = explore(problem, limits)
    from fmdp_compile.planning.exact.multichain import best_total, policy_iteration

    if horizon is not None:
        value = float(best_total(mdp, horizon)[0])
        return Solution(
            "value iteration on the reachable states", value=value, states=len(mdp.states)
        )
    gain = float(policy_iteration(mdp)[0][0]) + 0.0
    return Solution(
        "policy iteration on the reachable states", gain, optimal_gain=gain, states=len(mdp.states)
    )


def _by_oracle(problem: DBN, planner: Planner, limits: Limits) -> Solution:
    if problem.preconditions:
        raise InputError(f"{problem.name} has preconditions, which need --oracle exact or vi")
    model = OptimisticModel.from_dbn(problem, limits)
    scale = model.spaces.scale
    plan = planner.plan(Task(model, Construction.DIRECT, limits=limits))
    try:
        policy = settle(plan.policy, limits)
        if plan.exact and plan.gain is not None:
            gain = scale.to_own(plan.gain)
            return Solution(str(plan.solver), gain, optimal_gain=gain, policy=policy)
        if graded := grade(model, policy, limits):
            own, optimum = map(scale.to_own, graded)
            return Solution(
                f"{plan.solver}, its policy evaluated exactly",
                own,
                None,
                True,
                optimum,
                None,
                policy,
            )
        method = f"{plan.solver}, its policy simulated for {_SIMULATED_STEPS:,} steps"
        return Solution(method, _simulated_gain(problem, policy), approximate=True, policy=policy)
    finally:
        plan.policy.close()


def _simulated_gain(problem: DBN, policy: Policy) -> float:
    simulator, state, time, total = Simulator(problem, 0), problem.initial_state, 0, 0.0
    while time < _SIMULATED_STEPS:
        steps = simulator.steps(simulator.play(state, policy, _SIMULATED_STEPS - time, time))
        state, time, total = (
            steps.successors[-1],
            time + len(steps.inputs),
            total + steps.rewards.sum(),
        )
    return total / (time * len(problem.rewards))
