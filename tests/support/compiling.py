"""Random models with what the passes must serve, and the optimum of what they leave."""

from dataclasses import replace

import numpy as np

from fmdp_compile import Task, load_problem, solve
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.situation import Starts
from fmdp_compile.core.model.trees import FALSE, TRUE, when

from support import reference
from support.problems import random_model

OBJECTIVES = {
    "average": Objective(),
    "horizon": Objective(3),
    "discount": Objective(None, 0.6),
    "both": Objective(3, 0.8),
}


def constrained_model(seed, candidates, *, sequential=False):
    """Odd seeds have a precondition, and every third has two start states."""
    model = random_model(seed, 1 + seed % 2, candidates, sequential)
    spaces = model.spaces
    if seed % 2:
        rule = when(spaces.states[0], 1, when(spaces.actions[0], 1, FALSE, TRUE), TRUE)
        model = replace(model, preconditions=(rule,))
    if seed % 3 == 2:
        states = np.array([model.initial, np.ones_like(model.initial)])
        model = replace(model, starts=Starts(states, np.array([0.7, 0.3])))
    return model


def brute_force(model, objective):
    if objective.is_average:
        return reference.optimistic_gain(model)
    return reference.optimistic_value(model, objective.horizon or 60, objective.discount)


def optimum_of_files(task: Task):
    """What the written RDDL is worth, in the model's units."""
    dbn = load_problem(*task.files("rddl"))
    if task.objective.is_average:
        return solve(dbn, oracle="vi", horizon="none").gain * dbn.period
    solved = solve(
        dbn, oracle="vi", horizon="own" if task.objective.horizon else "none", discount=dbn.discount
    )
    return solved.value + task.gadget.offset
