"""From the settings to a planner and its task."""

from typing import Any

from fmdp_compile.formats import format_of
from fmdp_compile.gadgets import Construction
from fmdp_compile.model.plain import Model
from fmdp_compile.model.shared import SharedModel
from fmdp_compile.planning.planner import Planner
from fmdp_compile.planning.task import Task
from fmdp_compile.policies.stored import POLICY_FILES
from fmdp_compile.settings import Settings

__all__ = ["new_planner", "new_task", "planned_files"]


def new_planner(settings: Settings) -> Planner:
    """The planner that the settings ask for, if it can run."""
    oracle = "auto" if settings.oracle == "none" else settings.oracle  # and it is never asked
    planner = Planner(oracle, settings.fallback, settings.planner)
    planner.check()
    return planner


def new_task(model: Model, settings: Settings, **more: Any) -> Task:
    """The task of planning in `model`, with the algorithm's gadget."""
    construction = Construction("scopes" if settings.large_factors else settings.parts.gadget)
    if construction is Construction.INDICES and isinstance(model, SharedModel):
        construction = Construction.SHARED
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
    return [*(name for form in settings.emit for name in format_of(form).files), *policies]
