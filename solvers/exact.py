"""The ``exact`` oracle: relative value iteration on the optimistic model itself."""

import logging

from fmdp_compile.planning.exact.iteration import solve_model
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.task import Task

__all__ = ["ExactOracle"]

log = logging.getLogger("fmdp_compile.solvers")


class ExactOracle(Oracle):
    summary = "solves the optimistic model directly, over all its states"

    def plan(self, task: Task) -> Plan:
        start = task.warm_start.get("values")
        solved = solve_model(task.model, tolerance=task.tolerance, values=start, limits=task.limits)
        if not solved.converged:
            log.warning(
                "value iteration stopped at a span of %.1g, so its answer is approximate",
                solved.span,
            )
        return Plan(solved.policy, solved.gain, solved.converged, {"values": solved.values})
