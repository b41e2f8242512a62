"""``episode.npz``: the model behind an episode's files, in which an answer is graded later."""

from pathlib import Path

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.layout import Layout
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.plain import Model, PlainModel
from fmdp_compile.core.model.spaces import RewardScale, Spaces
from fmdp_compile.core.model.trees import FALSE
from fmdp_compile.core.storage.archive import pack, unpack
from fmdp_compile.core.storage.json_data import JsonObject
from fmdp_compile.formats.serial import dbn_from_data, dbn_to_data
from fmdp_compile.planning.auto import GRADING_ALLOWANCE
from fmdp_compile.planning.exact.grid import affordable
from fmdp_compile.planning.task import Task

__all__ = ["EPISODE_FILE", "episode_file", "own_states", "read_episode"]

EPISODE_FILE = "episode.npz"
_FORMAT = 1


def episode_file(task: Task) -> dict[str, bytes]:
    """The file by its name; or nothing, if the model is too large to grade a policy in."""
    model = task.model
    if model.spaces.state_count > task.limits.states:
        return {}
    objective = task.objective
    added = task.gadget.dbn.states[len(model.spaces.states) :] if task.has_files else ()
    header = {
        "objective": [objective.horizon, objective.discount, objective.total],
        "own_states": [factor.name for factor in added],
    }
    if isinstance(model, PlainModel):
        return {
            EPISODE_FILE: pack("episode", _FORMAT, header | {"dbn": dbn_to_data(model.dbn)}, {})
        }
    if not affordable(model, GRADING_ALLOWANCE.work, task.limits):
        return {}
    spaces = model.spaces
    # A DBN without dynamics holds the factors, the preconditions and the starts.
    frame = DBN(
        "episode",
        spaces.states,
        spaces.actions,
        {factor.name: FALSE for factor in spaces.states},
        dict.fromkeys(spaces.rewards, FALSE),
        model.preconditions,
    )
    frame.start_at(model.start)
    scale = [spaces.scale.lows, spaces.scale.width]
    about = {"dbn": dbn_to_data(frame), "scale": scale, "sequential": model.sequential}
    arrays = {
        "target": model.layout.target,
        "parents": model.layout.parents,
        "floors": model.floors,
    }
    if model.radii is not None:
        arrays["radii"] = model.radii
    return {EPISODE_FILE: pack("episode", _FORMAT, header | about, arrays)}


def read_episode(folder: Path, limits: Limits) -> Task:
    """The model and the objective of the episode in a folder."""
    path = folder / EPISODE_FILE
    header, arrays = unpack(path, "episode", _FORMAT)
    try:
        return Task(
            _model(header, arrays), objective=Objective(*header["objective"]), limits=limits
        )
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the episode is damaged ({error!r})") from None


def own_states(folder: Path) -> set[str]:
    """The state factors that the gadget in a folder has beside the real ones."""
    header, _ = unpack(folder / EPISODE_FILE, "episode", _FORMAT)
    return set(header.get("own_states", ()))


def _model(header: JsonObject, arrays: dict[str, np.ndarray]) -> Model:
    dbn = dbn_from_data(dict(header["dbn"]))
    if not arrays:
        return PlainModel(dbn, learned=True)
    lows, width = header["scale"]
    scale = RewardScale(tuple(lows), width)
    rules = tuple(dbn.preconditions)
    spaces = Spaces(tuple(dbn.states), tuple(dbn.actions), tuple(dbn.rewards), scale, rules)
    layout = Layout(spaces, arrays["target"], arrays["parents"])
    if arrays["floors"].shape != (layout.cell_count,):
        raise ValueError("its tables do not fit its scopes")
    return OptimisticModel(
        layout,
        arrays["floors"],
        dbn.initial_state,
        sequential=header["sequential"],
        radii=arrays.get("radii"),
        starts=dbn.starts,
        preconditions=rules,
    )
