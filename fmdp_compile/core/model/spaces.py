"""The factored spaces that a learner is told about."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.signature import Signature
from fmdp_compile.core.model.trees import Tree

__all__ = ["RewardScale", "Spaces"]


@dataclass(frozen=True)
class RewardScale:
    """Maps each reward factor into [0, 1]. One shared `width` keeps their mean meaningful.

    `tops` has the most that each can then be, if some cannot reach 1.
    """

    lows: tuple[float, ...]
    width: float = 1.0
    tops: tuple[float, ...] | None = field(default=None, compare=False)

    @classmethod
    def covering(cls, ranges: Sequence[tuple[float, float]]) -> Self:
        """The scale for factors with these ranges: the identity, if they lie in [0, 1]."""
        if all(low >= 0 and high <= 1 + 1e-12 for low, high in ranges):
            return cls((0.0,) * len(ranges))
        width = max(high - low for low, high in ranges)
        tops = tuple(float((high - low) / (width or 1)) for low, high in ranges)
        lows = tuple(float(low) for low, _ in ranges)
        return cls(lows, float(width) or 1.0, tops if width and min(tops) < 1 - 1e-12 else None)

    def to_shares(self, rewards: np.ndarray) -> np.ndarray:
        """The same as `to_unit`, but as shares of each factor's own range."""
        unit = self.to_unit(rewards)
        return unit if self.tops is None else unit / np.maximum(self.tops, 1e-300)

    def to_unit(self, rewards: np.ndarray) -> np.ndarray:
        """Scale rewards that have a column for each factor."""
        if self.width == 1 and not any(self.lows):
            return rewards
        shares: np.ndarray = (rewards - self.lows) / self.width
        return shares

    def to_own(self, gain: float, steps: float = 1) -> float:
        """A mean of scaled rewards, or their total over `steps`, in the problem's own units."""
        if not any(self.lows):
            return float(gain * self.width)
        return float(gain * self.width + steps * sum(self.lows) / len(self.lows))


@dataclass(frozen=True)
class Spaces:
    """All that a learner knows at the start: the factors, the rewards' range, what is legal."""

    states: tuple[Factor, ...]
    actions: tuple[Factor, ...]
    rewards: tuple[str, ...]
    scale: RewardScale
    preconditions: tuple[Tree, ...] = field(default=(), compare=False)
    range_stated: bool = field(default=True, compare=False)
    observed: tuple[Factor, ...] = ()
    """What a step draws beside the next state, such as a demand. Steps list it after that."""
    signature: Signature | None = field(default=None, compare=False, repr=False)
    shares_draws: bool = field(default=False, compare=False, repr=False)
    """Whether the system is known not to draw each next value on its own. Only reports read it."""

    def __post_init__(self) -> None:
        if not (self.states and self.actions and self.rewards):
            raise InputError("a problem needs a state factor, an action factor and a reward")
        names = [factor.name for factor in self.inputs]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"two factors are named {twice!r}")

    @cached_property
    def inputs(self) -> tuple[Factor, ...]:
        """The state factors, then the action factors (the paper's X). Scopes index this."""
        return self.states + self.actions

    @cached_property
    def targets(self) -> tuple[str, ...]:
        """The names of whatever has a scope: the state factors, then the reward factors."""
        return tuple(factor.name for factor in self.states) + self.rewards

    @cached_property
    def sizes(self) -> np.ndarray:
        """The size of each input."""
        return np.array([factor.size for factor in self.inputs], np.int64)

    @cached_property
    def widths(self) -> np.ndarray:
        """Each target's number of outcomes. A reward r counts as 1 − r misses and r hits."""
        return np.array([f.size for f in self.states] + [2] * len(self.rewards), np.int64)

    @cached_property
    def state_count(self) -> int:
        return math.prod(factor.size for factor in self.states)

    @cached_property
    def action_count(self) -> int:
        return math.prod(factor.size for factor in self.actions)

    def names(self, scope: Iterable[int]) -> list[str]:
        """The names of the inputs in a scope."""
        return [self.inputs[index].name for index in scope]
