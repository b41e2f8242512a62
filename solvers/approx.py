"""The ``approx`` oracle: fitted relative value iteration, and a lazy greedy policy."""

import numpy as np

from fmdp_compile.planning.approximate.fitted import fit
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.task import Task

__all__ = ["ApproxOracle"]


class ApproxOracle(Oracle):
    summary = "approximate: fits a value function on the learned scopes, for any number of states"

    def plan(self, task: Task) -> Plan:
        fitted = fit(task.model, np.random.default_rng(task.seed), task.warm_start, task.limits)
        return Plan(fitted.policy, fitted.gain, exact=False, warm_start=fitted.warm_start)
