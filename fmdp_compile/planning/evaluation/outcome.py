"""An episode's model, from its task to the graded policy and the files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fmdp_compile.core.model.factors import VALUE, decode
from fmdp_compile.core.model.objective import AVERAGE, Objective
from fmdp_compile.core.storage.folder import OutputFolder
from fmdp_compile.planning.auto import A_GLANCE, A_GRADE
from fmdp_compile.planning.evaluation.grading import best_constant, grade
from fmdp_compile.planning.oracle import Plan
from fmdp_compile.planning.planner import Planner
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.stored import policy_files, settle
from fmdp_compile.planning.policies.tree import TreePolicy
from fmdp_compile.planning.task import Task

__all__ = ["Outcome", "conclude", "publish"]


@dataclass(frozen=True)
class Outcome:
    """A policy, with gains per real step in the problem's own units; None where unknown.

    `optimistic_gain` is the optimum of the optimistic model, unless `gain_is_estimate`.
    `policy_gain` is the policy's exact gain in that model. If the `objective` that it was planned
    for is not the average reward, the two values take their place. `approximate` means that the
    oracle does not promise an optimal policy. One that `explores` is not for deployment.
    `violated_assumption` says why the 1 − δ statement does not cover the run. If it does, the
    models were optimistic; and if the run `has_regret_bound`, that holds too.
    """

    policy: Policy | None = None
    oracle: str = "none"
    approximate: bool = False
    optimistic_gain: float | None = None
    gain_is_estimate: bool = False
    policy_gain: float | None = None
    optimistic_value: float | None = None
    policy_value: float | None = None
    explores: bool = True
    objective: Objective = AVERAGE
    violated_assumption: str | None = None
    constant_action: dict[str, Any] | None = None
    """The best action to take for ever. Its gain or value shows what a grade is worth."""
    constant_gain: float | None = None
    constant_value: float | None = None
    has_regret_bound: bool = False

    def as_json(self) -> dict[str, object]:
        hidden = ("policy", "objective", "violated_assumption", "has_regret_bound")
        return {name: value for name, value in vars(self).items() if name not in hidden} | {
            "planned_for": self.objective.name,
            "guarantee": self.violated_assumption is None,
            "guarantee_note": self.violated_assumption or self._promise,
        }

    @property
    def _promise(self) -> str:
        if self.has_regret_bound:
            return "with probability 1 − δ, the regret bound holds if the problem is communicating"
        return "optimism alone: with probability 1 − δ, no model's optimum is below the true one"


def conclude(
    task: Task,
    plan: Plan,
    planner: Planner,
    real: Callable[[Policy], Policy] = lambda policy: policy,
    *,
    graded: bool = True,
) -> Outcome:
    """Settle a plan's policy, release its planner, and unless told not to, grade it."""
    failures = planner.failures
    try:
        policy = settle(planner.kept(plan), task.limits)
    finally:
        plan.policy.close()
    solver = str(plan.solver if planner.failures == failures else planner.fallback_name)
    optimum, own = plan.optimum(task), None
    exact = plan.exact and (optimum is not None or task.objective.is_average)
    estimate = optimum is not None and not exact
    if exact and solver == "exact" and not task.learning:
        own = optimum
    elif graded and not policy.consults_planner and (found := grade(task, policy)):
        own, estimate = found.policy, False
        optimum = optimum if exact and optimum is not None and not task.learning else found.optimum
    key = "gain" if task.objective.is_average else "value"
    values: dict[str, Any] = {f"optimistic_{key}": optimum, f"policy_{key}": own}
    allowance = A_GLANCE if solver == "exact" else A_GRADE
    if graded and own is not None and (constant := best_constant(task, allowance)):
        spaces = task.model.spaces
        held = TreePolicy(spaces.states, spaces.actions, [[value] for value in constant[1]])
        played, start = real(held), np.zeros((1, len(real(policy).states)), VALUE)
        values[f"constant_{key}"] = constant[0]
        values["constant_action"] = decode(played.actions, played.choose_many(start)[0])
    values |= {"gain_is_estimate": estimate, "objective": task.objective}
    return Outcome(real(policy), solver, not exact, **values)


def publish(
    folder: OutputFolder,
    task: Task,
    outcome: Outcome,
    report: Mapping[str, object],
    more: Mapping[str, str | bytes] | None = None,
) -> list[str]:
    """Write the policy, any `more` and the manifest beside the episode's files, and list all."""
    if not task.has_files:
        folder.begin()
    policy = policy_files(outcome.policy, task.limits) if outcome.policy else {}
    folder.write({**policy, **(more or {})}, report)
    return [str(path) for path in folder.files]
