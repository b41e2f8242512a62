"""The ``vi`` oracle. Like an external planner, it sees only the emitted files."""

from dataclasses import replace

import numpy as np

from fmdp_compile.core.model.objective import AVERAGE
from fmdp_compile.formats.reading import read_model
from fmdp_compile.planning.enumerable import check_enumerable
from fmdp_compile.planning.exact.certificate import certify
from fmdp_compile.planning.explicit import explore
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.readback import real_stages
from fmdp_compile.planning.task import Task

__all__ = ["FileOracle", "exact_plan"]


def exact_plan(task: Task, policy: Policy, optimum: float) -> Plan:
    """The plan of one who solved the gadget exactly."""
    return Plan.worth(task, policy, _in_the_model(task, optimum), exact=True)


def _in_the_model(task: Task, optimum: float) -> float:
    gadget = task.gadget
    return optimum * gadget.dbn.period if task.objective.is_average else optimum + gadget.offset


class FileOracle(Oracle):
    summary = "reads the emitted RDDL back, and solves it exactly over its reachable states"
    any_model = True
    takes = ()

    def plan(self, task: Task) -> Plan:
        if not (task.passes or task.target) or task.compilation.model is task.model:
            check_enumerable(task)
        dbn = read_model(task.files("rddl"), limits=task.limits)
        dbn.ending = None  # the bit alone will do, and the file's objective is in terms of it
        objective = task.gadget.dbn.own or AVERAGE
        mdp = explore(dbn, task.limits)
        optimum, stages, bounds, exact = certify(mdp, objective)

        rest = task.gadget.rest
        resting = np.flatnonzero((mdp.states[:, list(rest)] == list(rest.values())).all(axis=1))
        horizon = task.objective.horizon
        is_staged = bool(horizon) and len(stages) > 1
        lefts = np.arange(dbn.period, len(stages) + 1, dbn.period) if is_staged else [len(stages)]
        real_states, tables = real_stages(
            task.gadget,
            horizon,
            np.tile(mdp.states[resting], (len(lefts), 1)),
            mdp.actions[stages[np.subtract(lefts, 1)][:, resting].ravel()],
            np.repeat(lefts, len(resting)) if is_staged else None,
        )
        plan = exact_plan(task, task.reached_policy(real_states, tables), optimum)
        if bounds:
            low, high = (task.to_own(_in_the_model(task, bound)) for bound in bounds)
            bounds = low, high
        method = "vi, on the emitted RDDL"
        return replace(plan, method=method, states=len(mdp.states), bounds=bounds, exact=exact)
