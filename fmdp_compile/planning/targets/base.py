"""What a target is. It takes exact passes while they suffice, and otherwise ``pin``."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from fmdp_compile.compiler.counting import real_actions
from fmdp_compile.compiler.passes.base import Compilation, Keeps, Pass
from fmdp_compile.compiler.passes.fold import Fold
from fmdp_compile.compiler.passes.pin import Pin
from fmdp_compile.compiler.passes.prune import Prune
from fmdp_compile.compiler.passes.repairs import LookAhead
from fmdp_compile.compiler.passes.shape import Shape
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.parts import Part
from fmdp_compile.formats.writing import Format, format_of

if TYPE_CHECKING:
    from fmdp_compile.planning.task import Task

__all__ = ["EXACT", "Target", "look_ahead", "paths"]

log = logging.getLogger(__name__)

EXACT = (Fold(), Prune())


class Target(Part):
    """The files that one planner does best with."""

    form = "rddl"
    shapes = False
    """Whether the planner looks only a few steps ahead, and so needs ``shape``."""
    reads_horizon = False
    """Whether only the files can tell it how far to look."""

    needs_noop = False
    """Whether doing nothing must be legal. Only its bits then keep a gadget's choices legal."""

    def format(self, task: Task) -> Format:
        return format_of(self.form, task.dialect, task.spudd_init)

    def obstacle(self, task: Task, model: OptimisticModel) -> str | None:
        """Why exact passes do not suffice for a model that has choices, if they do not."""
        return "it takes no choices but the real actions"

    def passes(self, task: Task) -> list[Pass]:
        """The passes to run, unless the user names others."""
        model = task.model
        if not isinstance(model, OptimisticModel):
            return []
        passes: list[Pass] = []
        if model.has_choices:
            obstacle = self.obstacle(task, model)
            passes = [Pin()] if obstacle else [*EXACT]
            if obstacle:
                note = "the target %s needs the pass pin, which gives up the guarantee: %s"
                log.warning(note, self.name, obstacle)
        if self.shapes and task.objective.kind != "total":
            passes.append(Shape())
        return passes

    def repairs(self, task: Task, compilation: Compilation) -> list[Pass]:
        """What must follow those passes, for the planner to read the files rightly."""
        return []

    def asked_for(self, task: Task) -> list[Pass]:
        """What the planner's options call for even under ``--passes none``."""
        steps = task.planner.horizon
        return [look_ahead(task, steps)] if steps and self.reads_horizon else []

    def command(self, task: Task) -> list[str] | None:
        """The words that run the planner by hand, in the folder of the files."""
        return None


def paths(model: OptimisticModel) -> int:
    """The ways through one real step of a gadget: actions, scopes, directions and outcomes."""
    return real_actions(model) * model.scope_choices * model.spaces.state_count**2


def look_ahead(task: Task, steps: int) -> LookAhead:
    """A horizon of so many small steps. That changes any objective but the average reward."""
    return LookAhead(steps, Keeps.OPTIMUM if task.objective.is_average else Keeps.NEITHER)
