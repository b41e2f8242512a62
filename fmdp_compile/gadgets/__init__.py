"""From an optimistic model to a DBN with small scopes and the same optimal policy.

`joint`, `sequential`, `shared` and `direct` assemble one from `parts`, `workspace` and `lookup`.
`lowering` and `starting` compile away what file formats lack: same-step parents, endings and
several starts.
"""

from enum import StrEnum

import numpy as np

from fmdp_compile.errors import InputError
from fmdp_compile.gadgets.direct import direct_gadget
from fmdp_compile.gadgets.gadget import Gadget
from fmdp_compile.gadgets.joint import joint_gadget, joint_period
from fmdp_compile.gadgets.lowering import embed_starts, lower, pay_late
from fmdp_compile.gadgets.notes import header
from fmdp_compile.gadgets.sequential import sequential_gadget, sequential_period
from fmdp_compile.gadgets.shared import shared_gadget, shared_period
from fmdp_compile.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.model.objective import AVERAGE, Objective
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.model.plain import Model, PlainModel
from fmdp_compile.model.shared import SharedModel
from fmdp_compile.model.trees import TRUE

__all__ = ["Construction", "Gadget", "build_gadget", "period_of"]

_BYTES_A_LEAF, _BYTES_A_CELL = 120, 400
"""What emitted RDDL takes for a probability and for a workspace cell, to refuse before building."""


class Construction(StrEnum):
    """The kinds of gadget."""

    INDICES = "indices"
    SCOPES = "scopes"
    SEQUENTIAL = "sequential"
    DIRECT = "direct"
    SHARED = "shared"


def period_of(model: Model, construction: Construction) -> int:
    """The period of a gadget, without building it."""
    if isinstance(model, PlainModel):
        return lower(model.dbn).period
    match construction:
        case Construction.SEQUENTIAL:
            return sequential_period(model)
        case Construction.DIRECT:
            return 1
        case Construction.SHARED if isinstance(model, SharedModel):
            return shared_period(model)
        case _:
            return joint_period(model.spaces, large_factors=construction is Construction.SCOPES)


def build_gadget(
    model: Model,
    construction: Construction = Construction.INDICES,
    *,
    preconditions: bool = True,
    objective: Objective = AVERAGE,
    limits: Limits = DEFAULT_LIMITS,
) -> Gadget:
    """Build a gadget, whose optimal gain times its period is the model's optimistic gain.

    Under any other `objective`, its optimal value under its own is the model's. `preconditions`
    is about the gadget's own choices: those of the real actions are always stated.
    """
    if isinstance(model, PlainModel):
        aimed = model.dbn.copy(period=1, own=None, discount=1.0)
        aimed.aim(objective)
        return Gadget(lower(aimed), model.spaces)
    if model.radii is not None:
        raise InputError(
            "ucrl2's own confidence set is an L1 ball, which no gadget expresses; use "
            "--bounds tight, or --oracle exact without --emit"
        )
    size, advice = _bytes_of(model, construction), "observe more steps, use --always"
    limits.check("output", size, "the gadget would take about {} bytes", advice)
    match construction:
        case Construction.SEQUENTIAL:
            gadget = sequential_gadget(model)
        case Construction.DIRECT:
            gadget = direct_gadget(model)
        case Construction.SHARED if isinstance(model, SharedModel):
            gadget = shared_gadget(model)
        case _:
            gadget = joint_gadget(model, large_factors=construction is Construction.SCOPES)
    dbn = gadget.dbn
    dbn.preconditions = [tree for tree in dbn.preconditions if preconditions and tree != TRUE]
    dbn.preconditions += map(gadget.at_real_step, model.preconditions)
    dbn.notes[:0] = header(dbn, model, objective)
    embed_starts(dbn, model.start)
    dbn.aim(objective)
    pay_late(dbn, dbn.period - 1)
    return gadget


def _bytes_of(model: OptimisticModel, construction: Construction) -> float:
    """About how large the gadget's RDDL is."""
    if construction is Construction.SHARED and isinstance(model, SharedModel):
        tables = (table for own in model.all_tables for table in own.values())
        return _BYTES_A_LEAF * sum(table.size * (table.shape[-1] - 1) for table in tables)
    layout = model.layout
    size = _BYTES_A_LEAF * float(np.sum(layout.rows * layout.width * (layout.width - 1.0)))
    if construction in (Construction.INDICES, Construction.SCOPES):
        workspaces = np.count_nonzero(layout.strides[layout.first[:-1]])
        size += _BYTES_A_CELL * 2 * len(model.spaces.inputs) * workspaces
    return size
