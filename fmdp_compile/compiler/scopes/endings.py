"""Endings, as the paper's algorithms see them: a terminal state keeps itself, and pays 0."""

import logging

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.factors import VALUE, strides_of
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import ENDS, NEXT_MISSING, Steps, concatenate
from fmdp_compile.core.simulation.rows import group_rows

__all__ = ["absorbing"]

log = logging.getLogger(__name__)

_MOST_ACTIONS = 256
_REPEATS = 20
"""What happens after the end is known and not sampled, so it may be counted many times."""


def absorbing(spaces: Spaces, steps: Steps) -> Steps:
    """The steps, and for each that ends a trial, those that each action would take from there."""
    if steps.marks is None or not steps.marks.any():
        return steps
    unseen = steps.marked(NEXT_MISSING)
    if unseen.any():
        log.warning(
            "a row with no next state, as at the end of a log or an episode, is left out "
            "with its reward; --algorithm trees uses it"
        )
        steps = steps.select(~unseen)
    last = steps.select(steps.marked(ENDS))
    if not len(last.inputs):
        return steps
    if (np.abs(spaces.scale.to_unit(np.zeros(len(spaces.rewards))) - 0.5) > 0.5 + 1e-9).any():
        raise InputError(
            "a trial that has ended pays 0, so the range of the rewards must include 0"
        )
    firsts, numbers = group_rows(last.successors)
    joint = np.linspace(0, spaces.action_count - 1, min(spaces.action_count, _MOST_ACTIONS)).round()
    actions = joint[:, None] // strides_of(spaces.actions) % spaces.sizes[len(spaces.states) :]
    states = np.repeat(last.successors[firsts], len(actions), axis=0)
    inputs = np.hstack([states, np.tile(actions, (len(firsts), 1)).astype(VALUE)])
    weights = _REPEATS * np.repeat(np.bincount(numbers, last.weights), len(actions))
    return concatenate(
        [steps, Steps(inputs, states, np.zeros((len(states), len(spaces.rewards))), weights)]
    )
