"""Whether the states of a gadget can be listed, without building it."""

from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.planning.task import Task

__all__ = ["check_enumerable"]


def check_enumerable(task: Task) -> None:
    """Refuse at once a task whose gadget, before any pass, is sure to reach too many states."""
    model = task.model
    limits = task.limits
    if isinstance(model, PlainModel):
        return
    states = model.spaces.state_count
    advice = "use --oracle exact, or --passes pin"
    if task.construction == "sequential":
        choices = model.spaces.action_count * (states if model.has_choices else 1)
    else:
        choices = task.unchanged_joint_actions
    if task.construction in ("indices", "scopes"):
        what = "the gadget has {} joint actions"
        limits.check("actions", choices, what, f"{advice}, or an nfa- algorithm")
    if task.construction == "direct":
        limits.check("cells", states**2 * choices, "the gadget has up to {} transitions", advice)
    elif isinstance(task.construction, str):
        limits.check("states", states * choices, "the gadget reaches over {} states", advice)
