"""The problem as UCRL2 sees it: one state factor, one action factor and one reward."""

from dataclasses import replace

import numpy as np

from fmdp_compile.errors import InputError
from fmdp_compile.estimation.knowledge import Knowledge, Prior
from fmdp_compile.model.dbn import Situation
from fmdp_compile.model.factors import MAX_SIZE, VALUE, Factor, all_assignments, strides_of
from fmdp_compile.model.spaces import RewardScale, Spaces
from fmdp_compile.model.steps import Steps
from fmdp_compile.model.trees import FALSE, TRUE, tabulate
from fmdp_compile.simulation.legality import legal_pairs

__all__ = ["FlatView", "View"]


class View:
    """How an algorithm sees the problem. Most see it as it is."""

    def __init__(self, knowledge: Knowledge) -> None:
        self.knowledge = knowledge

    def inputs(self, inputs: np.ndarray) -> np.ndarray:
        return inputs

    def steps(self, steps: Steps) -> Steps:
        return steps

    def situation(self, situation: Situation) -> Situation:
        return situation

    actions: np.ndarray | None = None
    """If it numbers the joint actions, the real action of each number."""


class FlatView(View):
    """Numbers the joint states and the joint actions."""

    def __init__(self, spaces: Spaces) -> None:
        if max(spaces.state_count, spaces.action_count) > MAX_SIZE:
            raise InputError(
                f"ucrl2 ignores the factors, and takes at most {MAX_SIZE:,} states and actions; "
                "use another --algorithm"
            )
        self._real = spaces
        self._state_strides, self._action_strides = map(strides_of, (spaces.states, spaces.actions))
        self.actions = all_assignments(spaces.actions)
        flat = Spaces(
            (Factor.numbered("state", spaces.state_count),),
            (Factor.numbered("action", spaces.action_count),),
            ("reward",),
            RewardScale((spaces.scale.to_own(0),), spaces.scale.width),
        )
        super().__init__(Knowledge(flat, (Prior(2, ((0, 1),)),) * 2))

    def inputs(self, inputs: np.ndarray) -> np.ndarray:
        state_factors = len(self._real.states)
        actions = inputs[:, state_factors:] @ self._action_strides
        return np.column_stack([self.state(inputs[:, :state_factors]), actions.astype(VALUE)])

    def steps(self, steps: Steps) -> Steps:
        inputs, rewards = self.inputs(steps.inputs), steps.rewards.mean(axis=1, keepdims=True)
        return replace(
            steps, inputs=inputs, successors=self.state(steps.successors), rewards=rewards
        )

    def state(self, state: np.ndarray) -> np.ndarray:
        return (state @ self._state_strides[:, None]).astype(VALUE)

    def situation(self, situation: Situation) -> Situation:
        state, starts, preconditions = situation
        if preconditions:
            legal = legal_pairs(self._real, preconditions, all_assignments(self._real.states))
            inputs = self.knowledge.spaces.inputs
            preconditions = (tabulate(inputs, lambda pair: TRUE if legal[pair] else FALSE),)
        return Situation(
            self.state(state),
            starts and starts._replace(states=self.state(starts.states)),
            preconditions,
        )
