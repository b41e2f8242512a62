"""An episode's model, from its task to the graded policy and the files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from fmdp_compile.estimation.settings import Settings
from fmdp_compile.formats import FILE_NAMES
from fmdp_compile.gadgets import Construction
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.model.policy import Policy
from fmdp_compile.planning.grading import grade
from fmdp_compile.planning.oracle import Plan
from fmdp_compile.planning.planner import Planner
from fmdp_compile.planning.stored import POLICY_FILES, policy_files, settle
from fmdp_compile.planning.task import Task
from fmdp_compile.storage.folder import OutputFolder

__all__ = ["Outcome", "conclude", "new_planner", "new_task", "planned_files", "publish"]


def new_planner(settings: Settings) -> Planner:
    """The planner that the settings ask for, if it can run."""
    oracle = "auto" if settings.oracle == "none" else settings.oracle  # and it is never asked
    planner = Planner(oracle, settings.fallback, settings.planner)
    planner.check()
    return planner


def new_task(model: OptimisticModel, settings: Settings, **more: Any) -> Task:
    """The task of planning in `model`, with the algorithm's gadget."""
    construction = Construction("scopes" if settings.large_factors else settings.parts.gadget)
    return Task(
        model,
        construction,
        dialect=settings.dialect,
        preconditions=settings.preconditions,
        spudd_init=settings.spudd_init,
        limits=settings.limits,
        **more,
    )


def planned_files(settings: Settings) -> list[str]:
    """The files that a run is sure to write, to check the folder before the work."""
    policies = POLICY_FILES if settings.oracle != "none" else ()
    return [*(name for form in settings.emit for name in FILE_NAMES[form]), *policies]


@dataclass(frozen=True)
class Outcome:
    """A policy, with gains per real step in the problem's own units; None where unknown.

    `optimistic_gain` is the optimum of the optimistic model, unless `gain_is_estimate`.
    `policy_gain` is the policy's exact gain in that model. `approximate` means that the oracle
    does not promise an optimal policy.
    """

    policy: Policy | None = None
    oracle: str = "none"
    approximate: bool = False
    optimistic_gain: float | None = None
    gain_is_estimate: bool = False
    policy_gain: float | None = None

    def as_json(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "policy"}


def conclude(task: Task, plan: Plan, planner: Planner, real: Callable[[Policy], Policy]) -> Outcome:
    """Settle a plan's policy, release its planner, and grade it."""
    failures = planner.failures
    try:
        policy = settle(plan.policy, task.limits)
    finally:
        plan.policy.close()
    to_own = task.model.spaces.scale.to_own
    solver = str(plan.solver if planner.failures == failures else planner.fallback_name)
    gain = None if plan.gain is None else to_own(plan.gain)
    outcome = Outcome(
        real(policy), solver, not plan.exact, gain, gain is not None and not plan.exact
    )
    if plan.exact and solver == "exact" and not task.learning:
        return replace(outcome, policy_gain=gain)
    if policy.consults_planner or not (graded := grade(task.model, policy, task.limits)):
        return outcome
    optimum = (
        gain if plan.exact and gain is not None and not task.learning else to_own(graded.optimum)
    )
    return replace(
        outcome, optimistic_gain=optimum, gain_is_estimate=False, policy_gain=to_own(graded.policy)
    )


def publish(
    folder: OutputFolder, task: Task, outcome: Outcome, report: Mapping[str, object]
) -> list[str]:
    """Write the policy and the manifest beside the episode's own files, and list them all."""
    if not task.has_files:
        folder.begin()
    folder.write(policy_files(outcome.policy, task.limits) if outcome.policy else {}, report)
    return [str(path) for path in folder.files]
