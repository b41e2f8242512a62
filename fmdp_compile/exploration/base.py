"""The interface of a way to explore."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from fmdp_compile.exploration.timer import Timer
from fmdp_compile.model.dbn import DBN, Situation
from fmdp_compile.model.plain import Model
from fmdp_compile.model.spaces import Spaces
from fmdp_compile.parts import Part
from fmdp_compile.pessimism.scoring import Scoring
from fmdp_compile.planning.planner import Planner
from fmdp_compile.policies.base import Policy
from fmdp_compile.policies.baselines import RandomPolicy

__all__ = ["Exploration", "Posed", "TakesMasks", "random_play"]


class Posed(NamedTuple):
    """An episode's `model`. Given the policy planned in it and the last episode's length, `play`
    says what to play and for how long. `real` puts a policy in the problem's own factors.
    If the model has a bonus, `without_bonus` gives it as it was learned."""

    model: Model
    play: Callable[[Policy, int], tuple[Policy, Timer]]
    real: Callable[[Policy], Policy] = lambda policy: policy
    without_bonus: Callable[[], DBN] | None = None


@runtime_checkable
class TakesMasks(Protocol):
    """A policy that tries actions out, and so needs to know all that are legal right now."""

    def choose_among(
        self, state: np.ndarray, legal: np.ndarray, steps_left: int | None
    ) -> np.ndarray:
        """An action for one state, given the `legal` ones as rows of value indices."""


class Exploration(Part, ABC):
    """It works with an estimator of one `estimator_kind`."""

    estimator_kind: ClassVar[type]
    violated_assumption: ClassVar[str | None] = None

    def unplanned(
        self, estimator: Any, situation: Situation, steps: int
    ) -> tuple[Policy, Timer] | None:
        """What to play after so many `steps`, if it is too early for a plan."""
        if (left := estimator.settings.episode_rule.random_start - steps) <= 0:
            return None
        seed = [estimator.settings.seed, 13, steps]
        return random_play(estimator.knowledge.spaces, situation, seed, left)

    @abstractmethod
    def pose(self, estimator: Any, situation: Situation, number: int) -> Posed:
        """The episode that has this `number`, from 0."""

    def deployable(
        self,
        estimator: Any,
        situation: Situation,
        scoring_in: Callable[[DBN], Scoring],
        planner: Planner,
        **task: Any,
    ) -> Any:
        """The `Chosen` policy to keep, if that is another than the last episode's."""
        return None


def random_play(
    spaces: Spaces, situation: Situation, seed: Sequence[int], length: int
) -> tuple[Policy, Timer]:
    """So many legal actions at random."""
    spaces = replace(spaces, preconditions=situation.preconditions)
    return RandomPolicy(spaces, np.random.default_rng(seed)), Timer((length, length))
