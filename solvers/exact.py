"""The ``exact`` oracle: dynamic programming on the model itself."""

import logging
import math

from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.planning.auto import Allowance
from fmdp_compile.planning.exact.iteration import solve_model
from fmdp_compile.planning.exact.known import sharpened, solve_exactly
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.task import Task

__all__ = ["ExactOracle"]

log = logging.getLogger("fmdp_compile.solvers")


class ExactOracle(Oracle):
    summary = "solves the model directly, over all its states"
    any_model = True
    takes = ()
    solves_model = True

    def plan(self, task: Task) -> Plan:
        return self.plan_within(task, Allowance(math.inf))

    def plan_within(self, task: Task, allowance: Allowance) -> Plan:
        """Plan, or raise `LimitError` if a DBN takes more than the `allowance`."""
        model, objective = task.model, task.objective
        if isinstance(model, PlainModel):
            solution = solve_exactly(
                model.dbn,
                objective,
                task.limits,
                everywhere=model.learned or model.dbn.starts_anywhere,
                certified=not task.learning,
                **allowance._asdict(),
            )
            about = {
                "method": solution.method,
                "states": solution.states,
                "bounds": solution.bounds,
            }
            return _checked(
                Plan.worth(task, solution.policy, solution.value, exact=solution.exact, **about)
            )
        start = task.warm_start.get("values")
        solved = solve_model(
            model, objective=objective, tolerance=task.tolerance, values=start, limits=task.limits
        )
        bounds = None
        exact = solved.converged
        if not task.learning:  # an episode needs no more than its share of the regret allows
            solved, bounds, exact = sharpened(model, solved, objective, task.limits)
        warm_start = {"values": solved.values}
        return _checked(
            Plan.worth(
                task, solved.policy, solved.gain, exact=exact, warm_start=warm_start, bounds=bounds
            )
        )


def _checked(plan: Plan) -> Plan:
    if not plan.exact:
        known = " beyond {:.8g} to {:.8g}".format(*plan.bounds) if plan.bounds else ""
        log.warning("the optimum could not be certified%s, so the answer is approximate", known)
    return plan
