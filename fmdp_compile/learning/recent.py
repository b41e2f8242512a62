"""The learner's last steps, which the passes ``pin`` and ``shape`` fit their values to."""

import numpy as np

from fmdp_compile.core.model.factors import VALUE, strides_of
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import Steps
from fmdp_compile.core.simulation.rows import distinct_rows

__all__ = ["Recent"]

_KEPT = 10_000
_STRETCH = 500
"""A pair counts once in so many steps, or the commonest states would crowd out all others."""
_MOST_PAIRS = 3_000
"""Older ones tell of policies that have since been improved on."""


class Recent:
    def __init__(self, spaces: Spaces) -> None:
        self._spaces = spaces
        self._steps = np.empty((_KEPT, len(spaces.inputs)), VALUE)
        """Step t is in row t modulo their number."""
        self._count = 0

    def observe(self, steps: Steps) -> None:
        inputs = steps.inputs[-_KEPT:]
        self._count += len(steps.inputs)
        self._steps[np.arange(self._count - len(inputs), self._count) % _KEPT] = inputs

    def rows(self, joint_actions: np.ndarray | None) -> np.ndarray:
        """Pairs of a state and an action; or for a model with `joint_actions`, their numbers."""
        steps = self._steps[np.arange(max(0, self._count - _KEPT), self._count) % _KEPT]
        stretches = np.array_split(steps, 1 + len(steps) // _STRETCH)
        rows = np.vstack([distinct_rows(stretch) for stretch in stretches])[-_MOST_PAIRS:]
        if joint_actions is None:
            return rows
        spaces = self._spaces
        states, actions = np.hsplit(rows, [len(spaces.states)])
        strides = strides_of(spaces.actions)
        numbers = np.zeros(spaces.action_count, VALUE)
        numbers[joint_actions @ strides] = np.arange(len(joint_actions))
        return np.column_stack([states @ strides_of(spaces.states), numbers[actions @ strides]])
