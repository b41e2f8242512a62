"""Several start states, for formats that have one: two first steps draw it, and pay nothing."""

from dataclasses import replace

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.situation import Starts
from fmdp_compile.core.model.trees import (
    FALSE,
    TRUE,
    Constant,
    Copy,
    Distribution,
    distribution,
    restrict,
    switch,
    when,
)
from fmdp_compile.formats.lowering import late_rewards

__all__ = ["START", "draw_start", "restore_starts", "running_state"]

START = "start"
"""The part of the two factors that draw the start."""
_DRAWING, _PLACING, _RUNNING = range(3)


def draw_start(dbn: DBN) -> DBN:
    """An equal DBN with one start state. Its horizon is two steps longer."""
    states, probabilities = dbn.start
    flat = dbn.copy(starts=None, horizon=dbn.horizon + _RUNNING)
    phase = flat.add_state(Factor.numbered(flat.unused_name("start_step"), 3), START)
    number = flat.add_state(Factor.numbered(flat.unused_name("start_number"), len(states)), START)
    flat.transitions[phase.name] = when(phase, _DRAWING, Constant(_PLACING), Constant(_RUNNING))
    flat.transitions[number.name] = when(phase, _DRAWING, distribution(probabilities), FALSE)
    for factor, column in zip(dbn.states, states.T.tolist(), strict=True):
        placed = switch(number, dict(enumerate(map(Constant, column))))
        steps = Copy(factor.name), placed, dbn.transitions[factor.name]
        flat.transitions[factor.name] = switch(phase, dict(enumerate(steps)))
    flat.rewards = {name: when(phase, _RUNNING, tree, FALSE) for name, tree in dbn.rewards.items()}
    flat.preconditions = [when(phase, _RUNNING, tree, TRUE) for tree in dbn.preconditions]
    if dbn.own and dbn.own.horizon:
        flat.own = replace(dbn.own, horizon=dbn.own.horizon + _RUNNING)
    flat.rewards = late_rewards(flat, _RUNNING)
    return flat


def running_state(dbn: DBN) -> np.ndarray:
    """The initial state, but past any steps that draw the start."""
    state = dbn.initial_state
    added = [k for k, factor in enumerate(dbn.states) if dbn.parts[factor.name] == START]
    if added:
        state[added[0]] = _RUNNING
    return state


def restore_starts(dbn: DBN, source: str) -> None:
    """Undo `draw_start` in a DBN that has been read from `source`, if it was done."""
    added = [factor for factor in dbn.states if dbn.parts[factor.name] == START]
    if len(added) != 2:
        return
    phase, number = added
    others = [factor for factor in dbn.states if factor not in added]
    drawn = restrict(dbn.transitions[number.name], {phase.name: _DRAWING})
    placed = [
        [
            restrict(dbn.transitions[f.name], {phase.name: _PLACING, number.name: k}, f.size)
            for f in others
        ]
        for k in range(number.size)
    ]
    values = [leaf.value for row in placed for leaf in row if isinstance(leaf, Constant)]
    if not isinstance(drawn, Distribution) or len(values) < number.size * len(others):
        raise InputError(f"{source}: {phase.name} and {number.name} no longer draw a start state")
    dbn.network.remove_factors([phase.name, number.name])
    running = {phase.name: _RUNNING, number.name: 0}
    for factor in dbn.states:
        dbn.transitions[factor.name] = restrict(dbn.transitions[factor.name], running, factor.size)
    dbn.rewards = {name: restrict(tree, running) for name, tree in dbn.rewards.items()}
    dbn.preconditions = [restrict(tree, running) for tree in dbn.preconditions]
    dbn.start_at(
        Starts(np.array(values, VALUE).reshape(number.size, -1), np.array(drawn.probabilities))
    )
    if dbn.own and dbn.own.horizon:
        dbn.own = replace(dbn.own, horizon=dbn.own.horizon - _RUNNING)
    if dbn.own is None or dbn.own.horizon:
        dbn.horizon -= _RUNNING
    dbn.rewards = late_rewards(dbn, -_RUNNING)
