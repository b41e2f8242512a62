"""The ``vi`` oracle. Like an external planner, it sees only the emitted files."""

import math
from dataclasses import replace

import numpy as np

from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.formats.reading import read_model
from fmdp_compile.planning.exact.certificate import certify
from fmdp_compile.planning.explicit import explore
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.task import Task

__all__ = ["FileOracle", "check_enumerable", "exact_plan"]


def check_enumerable(task: Task) -> None:
    """Refuse at once a gadget whose reachable states are sure to be too many."""
    model, limits = task.model, task.limits
    if isinstance(model, PlainModel):
        return
    spaces = model.spaces
    advice = "use --oracle exact"
    choices = spaces.action_count * (1 if not model.has_choices else spaces.state_count)
    if task.construction in ("indices", "scopes"):
        scopes = [model.scopes(target) for target in range(len(spaces.targets))]
        if task.preconditions or task.construction == "scopes":
            choices *= math.prod(map(len, scopes))
        else:
            choices *= len(spaces.inputs) ** sum(max(map(len, group)) for group in scopes)
        limits.check(
            "actions", choices, "the gadget has {} joint actions", f"{advice} or an nfa- algorithm"
        )
    if task.construction == "direct":
        transitions = spaces.state_count**2 * choices
        limits.check("cells", transitions, "the gadget has up to {} transitions", advice)
    elif isinstance(task.construction, str):
        limits.check(
            "states", spaces.state_count * choices, "the gadget reaches over {} states", advice
        )


def exact_plan(task: Task, policy: Policy, optimum: float) -> Plan:
    """The plan of one who solved the gadget exactly."""
    period = task.gadget.dbn.period if task.objective.is_average else 1
    return Plan.worth(task, policy, optimum * period, exact=True)


class FileOracle(Oracle):
    summary = "reads the emitted RDDL back, and solves it exactly over its reachable states"
    any_model = True
    takes = ()

    def plan(self, task: Task) -> Plan:
        check_enumerable(task)
        dbn = read_model(task.files("rddl"), limits=task.limits)
        dbn.ending = None  # the bit alone will do, and the file's objective is in terms of it
        objective = task.objective.stretched(dbn.period)
        mdp = explore(dbn, task.limits)
        optimum, stages, bounds, exact = certify(mdp, objective)
        real = len(task.model.spaces.states)
        resting = np.flatnonzero((mdp.states[:, real:] == dbn.initial_state[real:]).all(axis=1))
        if objective.horizon:
            stages = stages[dbn.period - 1 :: dbn.period]
        choices, places = np.unique(stages[:, resting], return_inverse=True)
        actions = np.array([task.gadget.real_action(mdp.actions[choice]) for choice in choices])
        policy = task.reached_policy(mdp.states[resting, :real], actions[places])
        plan = exact_plan(task, policy, optimum)
        if bounds:
            period = dbn.period if objective.is_average else 1
            bounds = task.to_own(period * bounds[0]), task.to_own(period * bounds[1])
        method = "vi, on the emitted RDDL"
        return replace(plan, method=method, states=len(mdp.states), bounds=bounds, exact=exact)
