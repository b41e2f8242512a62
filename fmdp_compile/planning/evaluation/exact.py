"""A policy's exact value, where that is cheap."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fmdp_compile.core.errors import LimitError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.simulation.legality import check_legal, every_choice
from fmdp_compile.core.simulation.program import Program
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.planning.auto import GRADING_ALLOWANCE
from fmdp_compile.planning.exact.grid import affordable
from fmdp_compile.planning.exact.iteration import solve_model
from fmdp_compile.planning.exact.known import MOST_ITERATIONS, bounds_of, narrowed
from fmdp_compile.planning.exact.layers import net_of
from fmdp_compile.planning.explicit import explore
from fmdp_compile.planning.policies.base import Policy, TablePolicy
from fmdp_compile.planning.policies.baselines import RandomPolicy

__all__ = ["exact_value"]

_QUERIES, _PLANNER_STATES = 400_000, 300
"""The most states, times stages, that a policy is asked about; and an outside planner."""


def exact_value(
    dbn: DBN, policy: Policy, objective: Objective, limits: Limits, *, strict: bool = True
) -> float | None:
    """The value from the start, or None if that would take long. A total may be infinite.

    If `strict`, an illegal action in a state that the policy reaches is refused.
    """
    limits = GRADING_ALLOWANCE.within(limits)
    try:
        if (
            policy.consults_planner
            and len(explore(dbn, narrowed(limits, 100_000)).states) > _PLANNER_STATES
        ):
            return None
        if isinstance(policy, RandomPolicy):
            return _of_random(dbn, objective, limits)
        try:
            return _on_reached(
                dbn, policy, objective, narrowed(limits, GRADING_ALLOWANCE.cells / 30), strict
            )
        except LimitError:
            value = _factored(dbn, policy, objective, limits)
            if value is not None:
                return value
        return _on_reached(dbn, policy, objective, limits, strict)
    except LimitError:
        return None


def _factored(dbn: DBN, policy: Policy, objective: Objective, limits: Limits) -> float | None:
    if dbn.preconditions or dbn.is_layered or objective.kind == "total":
        return None
    count = math.prod(factor.size for factor in dbn.states)
    if count * (policy.horizon or 1) > _QUERIES and not isinstance(policy, TablePolicy):
        return None
    model = OptimisticModel.from_dbn(dbn, narrowed(limits, GRADING_ALLOWANCE.work / 100))
    if not affordable(model, GRADING_ALLOWANCE.work, limits):
        return None
    solved = solve_model(
        model,
        objective=objective,
        policy=policy.tabulate(),
        iterations=MOST_ITERATIONS,
        limits=limits,
    )
    tight = solved.converged and bounds_of(model, solved, objective)[1]
    return model.spaces.scale.to_own(solved.gain, objective.weight) if tight else None


def _of_random(dbn: DBN, objective: Objective, limits: Limits) -> float:
    from scipy import sparse

    from fmdp_compile.planning.exact.objectives import chain_value

    program = Program(dbn)

    mdp = explore(dbn, limits, options=partial(every_choice, program, 20_000))
    shares = 1 / np.diff(mdp.first)[mdp.owners]
    mixing = sparse.csr_array((shares, np.arange(len(shares)), mdp.first))
    chain = replace(
        mdp,
        first=np.arange(len(mdp.first)),
        actions=mdp.actions[mdp.first[:-1]],
        rewards=net_of(mixing @ mdp.rewards, mixing @ abs(mdp.rewards)),
        transitions=mixing @ mdp.transitions,
        endings=mixing @ mdp.endings,
    )
    return chain_value(chain, objective)


def _on_reached(
    dbn: DBN, policy: Policy, objective: Objective, limits: Limits, strict: bool
) -> float:
    """List only the choices that the policy makes, at any stage."""
    program = Program(dbn)
    stages = min(policy.horizon or 1, objective.horizon or 1)
    times = range(1, stages + 1) if objective.horizon and policy.horizon else [None]
    picks: list[np.ndarray] = []
    listed = asked = 0

    def options(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal listed, asked
        asked = asked + len(states) * len(times)
        if asked > _QUERIES:
            raise LimitError("too many states to ask about")
        actions = (
            policy.choose_staged(states, times).transpose(1, 0, 2).reshape(-1, len(dbn.actions))
        )
        owners = np.repeat(np.arange(len(states)), len(times))
        firsts, numbers = group_rows(np.column_stack([owners, actions]))
        inputs = np.hstack([states[owners[firsts]], actions[firsts]])
        if strict:
            check_legal(program, inputs)
        picks.append(listed + numbers.reshape(len(states), -1))
        listed += len(firsts)
        return inputs, np.bincount(owners[firsts])

    mdp = explore(dbn, limits, options=options)
    from fmdp_compile.planning.exact.objectives import chain_value, staged_value

    if len(times) == 1:
        return chain_value(mdp, objective)
    chosen = np.vstack(picks).T

    def earlier(stage: int, values: np.ndarray) -> np.ndarray:
        backed_up: np.ndarray = (mdp.rewards + mdp.transitions @ values)[
            chosen[min(stage, stages - 1)]
        ]
        return backed_up

    return staged_value(mdp, earlier, objective)
