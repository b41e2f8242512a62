"""A planner's policy CSV, as a policy of the real problem."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from fmdp_compile.core.errors import LimitError, OracleError
from fmdp_compile.core.model.factors import VALUE, all_assignments
from fmdp_compile.core.simulation.legality import rules_of
from fmdp_compile.core.simulation.rows import distinct_rows
from fmdp_compile.core.storage.table import Table
from fmdp_compile.planning.auto import WARNING_ALLOWANCE
from fmdp_compile.planning.explicit import explore
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.table_csv import open_policy, read_stages
from fmdp_compile.planning.readback import describe, real_stages
from fmdp_compile.planning.task import Task

__all__ = ["read_answer"]

_Stage = dict[tuple[int, ...], tuple[int, ...]]


def read_answer(task: Task, path: Path) -> Policy:
    """The state columns are the gadget's if they are all there, and otherwise the real ones. So are
    the action columns. A state may be left out only if the gadget cannot reach it."""
    dbn = task.gadget.dbn
    names = [factor.name for factor in (*task.model.spaces.inputs, *dbn.inputs)]
    table = open_policy(path, names, typed=True)
    is_whole = all(factor.name in table.header for factor in dbn.inputs)
    has_own_states = len(dbn.states) > len(task.model.spaces.states)
    read = _of_the_gadget if is_whole and has_own_states else _of_real_states
    states, tables = read(task, table)
    _check_covered(task, states)
    _check_legal(task, states, tables)
    return task.reached_policy(states, tables)


def _rows(stages: list[_Stage], width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's state, action and steps left."""
    states = [state for stage in stages for state in stage]
    if not states:
        raise OracleError("the planner returned a partial policy, with no row")
    actions = [action for stage in stages for action in stage.values()]
    lefts = np.repeat(np.arange(1, len(stages) + 1), [len(stage) for stage in stages])
    return np.array(states, VALUE).reshape(-1, width), np.array(actions, VALUE), lefts


def _of_the_gadget(task: Task, table: Table) -> tuple[np.ndarray, np.ndarray]:
    dbn = task.gadget.dbn
    stages = read_stages(table, dbn.states, dbn.actions)
    states, choices, lefts = _rows(stages, len(dbn.states))
    horizon = task.objective.horizon
    if not horizon:
        first = lefts == len(stages)
        return real_stages(task.gadget, None, states[first], choices[first])
    return real_stages(task.gadget, horizon, states, choices, lefts if len(stages) > 1 else None)


def _of_real_states(task: Task, table: Table) -> tuple[np.ndarray, np.ndarray]:
    spaces = task.model.spaces
    choices = task.gadget.dbn.actions
    is_whole = all(factor.name in table.header for factor in choices)
    stages = read_stages(table, spaces.states, choices if is_whole else spaces.actions)
    listed = [state for state in stages[0] if all(state in stage for stage in stages)]
    states = np.array(listed, VALUE).reshape(-1, len(spaces.states))

    def action(stage: _Stage, state: tuple[int, ...]) -> np.ndarray:
        row = np.array(stage[state])
        return task.read_back(np.array(state), row) if is_whole else row

    return states, np.array([[action(stage, state) for state in listed] for stage in stages])


def _check_covered(task: Task, states: np.ndarray) -> None:
    spaces = task.model.spaces
    if len(states) == spaces.state_count:
        return
    task.limits.check("states", spaces.state_count, "the policy would list {} states")
    needed = all_assignments(spaces.states)
    with suppress(LimitError):
        mdp = explore(task.gadget.dbn, WARNING_ALLOWANCE.within(task.limits))
        needed = distinct_rows(mdp.states[:, : len(spaces.states)])
    listed = set(map(tuple, states.tolist()))
    missing = [state for state in needed if tuple(state.tolist()) not in listed]
    if missing:
        raise OracleError(
            f"the planner returned a partial policy: {len(missing)} of {len(needed)} states "
            f"have no action, such as {describe(spaces.states, missing[0])}"
        )


def _check_legal(task: Task, states: np.ndarray, tables: np.ndarray) -> None:
    spaces = task.model.spaces
    rules = rules_of(spaces.states, spaces.actions, task.model.preconditions)
    for actions in tables:
        legal = rules.checks(np.hstack([states, actions]).astype(VALUE)).all(axis=1)
        if not legal.all():
            row = legal.argmin()
            raise OracleError(
                f"the planner chose an illegal action ({describe(spaces.actions, actions[row])}) "
                f"at {describe(spaces.states, states[row])}"
            )
