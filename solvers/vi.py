"""The ``vi`` oracle. Like an external planner, it sees only the emitted files."""

import math

import numpy as np

from fmdp_compile.formats import read_model
from fmdp_compile.gadgets import Construction
from fmdp_compile.planning.exact.explicit import explore
from fmdp_compile.planning.exact.multichain import policy_iteration
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.task import Task

__all__ = ["FileOracle", "check_enumerable"]


def check_enumerable(task: Task) -> None:
    """Refuse at once a gadget whose reachable states are sure to be too many."""
    model, limits = task.model, task.limits
    spaces, advice = model.spaces, "use --oracle exact"
    choices = spaces.action_count * (1 if model.plain else spaces.state_count)
    if task.construction in (Construction.INDICES, Construction.SCOPES):
        scopes = [model.scopes(target) for target in range(len(spaces.targets))]
        if task.preconditions or task.construction is Construction.SCOPES:
            choices *= math.prod(map(len, scopes))
        else:
            choices *= len(spaces.inputs) ** sum(max(map(len, group)) for group in scopes)
        limits.check(
            "actions", choices, "the gadget has {} joint actions", f"{advice} or an nfa- algorithm"
        )
    if task.construction is Construction.DIRECT:
        transitions = spaces.state_count**2 * choices
        limits.check("cells", transitions, "the gadget has up to {} transitions", advice)
    else:
        limits.check(
            "states", spaces.state_count * choices, "the gadget reaches over {} states", advice
        )


class FileOracle(Oracle):
    summary = "reads the emitted RDDL back, and solves it exactly over its reachable states"

    def plan(self, task: Task) -> Plan:
        check_enumerable(task)
        dbn = read_model(task.files("rddl"), limits=task.limits)
        mdp = explore(dbn, task.limits)
        gains, policy = policy_iteration(mdp)
        real = len(task.model.spaces.states)
        resting = np.flatnonzero((mdp.states[:, real:] == dbn.initial_state[real:]).all(axis=1))
        actions = {
            mdp.states[s, :real].tobytes(): task.read_back(
                mdp.states[s, :real], mdp.actions[policy[s]]
            )
            for s in resting
        }
        table = task.table_policy(lambda state: actions.get(state.tobytes()))
        return Plan(table, gains[0] * dbn.period, exact=True)
