"""Writes steps as a log that `read_log` reads back."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import ENDS, Steps
from fmdp_compile.core.storage.atomic import refuse_foreign
from fmdp_compile.core.storage.cells import csv_line
from fmdp_compile.planning.policies.table_csv import assignment_lines

__all__ = ["action_column", "check_replaceable", "log_lines"]


def _column(role: str, name: str) -> str:
    return name if name == role else f"{role}_{name}"


def action_column(name: str) -> str:
    """The column of an action factor."""
    return _column("action", name.removeprefix("action_"))


def _header(spaces: Spaces) -> str:
    states = [factor.name for factor in spaces.states]
    actions = [action_column(factor.name) for factor in spaces.actions]
    rewards = [_column("reward", name) for name in spaces.rewards]
    return csv_line([*states, *actions, *(f"next_{name}" for name in states), *rewards]).rstrip(
        "\n"
    )


def check_replaceable(path: Path, spaces: Spaces, *, force: bool) -> None:
    """Refuse to overwrite anything but an earlier trajectory of the same problem."""
    refuse_foreign(path, _header(spaces).encode(), force=force)


def log_lines(spaces: Spaces, batches: Iterable[Steps], length: int | None = None) -> Iterator[str]:
    """The text of a log, a batch at a time. A step's reward is the mean of its reward columns.

    If there are trials, they are cut at this `length`, and two columns say where they are over.
    """
    yield _header(spaces) + (",terminated,truncated\n" if length else "\n")
    for steps in batches:
        values = assignment_lines(
            spaces.inputs + spaces.states, np.hstack([steps.inputs, steps.successors])
        )
        amounts, places = np.unique(steps.rewards, return_inverse=True)
        texts = np.array([repr(amount) for amount in amounts.tolist()], object)
        rewards = map(",".join, texts[places.reshape(steps.rewards.shape)].tolist())
        if length and steps.ages is not None:
            ends = steps.marked(ENDS)
            over = np.array(["0,0", "0,1", "1,0"])[np.where(ends, 2, steps.ages + 1 == length)]
            rewards = map("{},{}".format, rewards, over)
        yield "".join(map("{},{}\n".format, values, rewards))
