"""An adapter for Gymnasium environments."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.factors import encode
from fmdp_compile.formats.domains.define import define_spaces
from fmdp_compile.learning.gym.binning import Bins, action_values, cuts_by_name, state_factors
from fmdp_compile.learning.gym.rddl import rddl_actions, rddl_signature, shares_draws
from fmdp_compile.learning.gym.spaces import SpaceLayout
from fmdp_compile.learning.learner import Learner

__all__ = ["GymAdapter"]

RewardRule = Callable[[Mapping[str, int], Mapping[str, Any]], float]
_MASK = "action_mask"


class GymAdapter:
    """Gives a `Learner` its `spaces`, and runs it in a Gymnasium environment.

    ``Discrete``, ``MultiDiscrete``, ``MultiBinary``, ``Box``, ``Tuple`` and ``Dict`` spaces are
    understood. A mask of the legal actions comes from ``action_masks()``, or from ``action_mask``
    in the observation or the info. In pyRDDLGym, actions that ``max_allowed_actions`` or a
    precondition ties together fold into one factor, ``action``.

    Args:
        env: A single environment, not a vector of them.
        reward_range: The least and the greatest reward. Only ``trees`` needs none.
        rewards: Terms of the reward by name, as functions of the state and the action.
        bins: For the real numbers of an observation: a number of bins for all, or for each one a
            number or a list of edges, in order or by name. With a number, the bins are equally
            common in 2,000 random steps, which are taken at once and not learned from. A real
            action takes so many evenly spaced levels, or those of its list; in order, the actions
            come after the observation.
        limits: The limit on joint actions.

    Attributes:
        spaces: The factors, for a `Learner`.
        returns: After `run`, the total of each trial that it finished.

    Raises:
        InputError: If a space cannot be made into finite factors.

    >>> import gymnasium
    >>> adapter = GymAdapter(gymnasium.make("CartPole-v1"), bins=[1, 1, 4, [-0.5, 0, 0.5]])
    >>> [(factor.name, factor.size) for factor in adapter.spaces.inputs]
    [('state_2', 4), ('state_3', 4), ('action', 2)]
    """

    def __init__(
        self,
        env: Any,
        *,
        reward_range: tuple[float, float] | None = None,
        rewards: Mapping[str, RewardRule] | None = None,
        bins: Bins | None = None,
        limits: Limits = DEFAULT_LIMITS,
    ) -> None:
        if hasattr(env, "num_envs"):
            raise InputError(
                "a learner takes one step at a time; pass one environment, not a vector"
            )
        self.env = env
        self._rewards = rewards
        self.returns: list[float] = []
        self._seen = SpaceLayout(env.observation_space, "state", (_MASK,))
        self._taken = SpaceLayout(env.action_space, "action")
        cuts, levels = cuts_by_name(self._seen, self._taken, bins)
        actions = action_values(self._taken, levels)
        self._rddl = rddl_actions(env.unwrapped, actions, limits)
        if reward_range and reward_range[0] <= reward_range[1]:  # a trial that has ended pays 0
            reward_range = min(reward_range[0], 0), max(reward_range[1], 0)
        spaces = define_spaces(
            states={"": 1},
            actions={"action": list(self._rddl.joint)} if self._rddl else actions,
            rewards=list(rewards or ["reward"]),
            reward_range=reward_range,
        )
        states = state_factors(env, self._seen, cuts)
        self.spaces = replace(
            spaces,
            states=states,
            signature=rddl_signature(env.unwrapped),
            shares_draws=shares_draws(env.unwrapped),
        )
        # pyRDDLGym reports an enumerated fluent by its literal, though its space has the index.
        self._objects = getattr(getattr(env.unwrapped, "model", None), "object_to_index", {})

    def state(self, observation: Any) -> dict[str, Any]:
        """Turn an observation into a state.

        Args:
            observation: A member of the environment's observation space.

        Returns:
            Each state factor's value. A binned factor has its raw number.
        """
        by_name = self._seen.split(observation)
        values = ((factor, by_name[factor.name]) for factor in self.spaces.states)
        return {
            f.name: self._objects[v] if isinstance(v, str) else v if f.edges else int(v)
            for f, v in values
        }

    def action(self, action: Mapping[str, Any]) -> Any:
        """Turn the learner's action into the environment's.

        Args:
            action: Each action factor's value.

        Returns:
            A member of the action space.
        """
        return self._taken.assemble(self._rddl.joint[action["action"]] if self._rddl else action)

    def legal(
        self, state: Mapping[str, int], info: Mapping[str, Any], observation: Any = None
    ) -> Sequence[bool] | np.ndarray | None:
        """Find the joint actions that are legal now.

        Args:
            state: The state that the environment is in.
            info: What came with it from ``reset`` or ``step``.
            observation: The observation itself, which may hold the mask.

        Returns:
            A mask for `Learner.act`, or None if the environment gives none.

        Raises:
            InputError: If the environment's mask does not fit its actions.
        """
        if self._rddl:
            return self._rddl.legal(state)
        mask = observation.get(_MASK) if isinstance(observation, Mapping) else None
        mask = info.get(_MASK) if mask is None else mask
        if getattr(self.env.unwrapped, "masks_joint_actions", False):
            return None if mask is None else np.asarray(mask) != 0
        if mask is None and self._asks_for_masks:
            mask = self._asks_for_masks()
        sizes = [factor.size for factor in self.spaces.actions]
        return None if mask is None else self._taken.joint_mask(mask, sizes)

    @cached_property
    def _asks_for_masks(self) -> Callable[[], Any] | None:
        env = self.env
        while not hasattr(env, "action_masks") and hasattr(env, "env"):
            env = env.env
        return getattr(env, "action_masks", None)

    def run(self, learner: Learner, steps: int, *, seed: int | None = None) -> np.ndarray:
        """Learn from a reset on.

        The environment is reset when it terminates or truncates, and at the learner's horizon.
        To one of the paper's algorithms, asked for the average reward, a termination is a step
        to the next trial's first state.

        Args:
            learner: A learner on `spaces`.
            steps: How many steps to take.
            seed: For the first reset.

        Returns:
            The environment's reward at each step.

        Raises:
            InputError: If a trial is over at its start, or goes on from outside the spaces.
        """
        earned = np.empty(steps)
        self.returns = []
        first = 0
        observation, info = self._reset(seed)
        learner.new_trial()
        state = self.state(observation)
        for time in range(steps):
            action = learner.act(state, self.legal(state, info, observation))
            last = learner.steps_left == 1
            observation, *scalars, info = self.env.step(self.action(action))
            earned[time], terminated, truncated = (np.asarray(scalar).item() for scalar in scalars)
            split = self._rewards and [rule(state, action) for rule in self._rewards.values()]
            reached: dict[str, Any] | None
            reached = start = self.state(observation)
            if terminated or truncated or last:
                self.returns.append(float(earned[first : time + 1].sum()))
                observation, info = self._reset(None)
                first = time + 1
                reached = self._if_known(start)
                start = self.state(observation)
            if terminated and not learner.sees_endings:
                reached = start
                terminated = False
            ends = {"terminated": terminated, "truncated": truncated}
            learner.observe(state, action, split or earned[time], reached, **ends)
            state = start
        return earned

    def _reset(self, seed: int | None) -> tuple[Any, Mapping[str, Any]]:
        observation, info = self.env.reset(seed=seed)
        env = self.env.unwrapped
        if hasattr(env, "sampler") and getattr(env, "done", False):
            raise InputError(
                "the environment's trial is over at its start, so there is no step to take"
            )
        return observation, info

    def _if_known(self, state: dict[str, Any]) -> dict[str, Any] | None:
        """A trial's last state may lie outside the spaces, as when it breaks an invariant."""
        try:
            encode(self.spaces.states, state)
        except InputError:
            return None
        return state
