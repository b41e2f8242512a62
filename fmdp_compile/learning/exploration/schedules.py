"""When an episode ends."""

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from fmdp_compile.core.parts import Part

__all__ = ["Batched", "Doubling", "Geometric", "Schedule"]


@runtime_checkable
class Schedule(Part, Protocol):
    """An episode rule of your own, for ``Settings(schedule=…)``. A subclass overrides any method.

    An episode ends once some row of counts has used up its `allowance`, but not before the least of
    its `lengths`; and at the latest after the greatest.

    >>> from fmdp_compile import Settings, learn, load_problem
    >>> class Fixed(Schedule):
    ...     def lengths(self, time):
    ...         return 50, 50
    >>> learn(load_problem("sysadmin-ring:3"), Settings(schedule=Fixed()), steps=200).episodes
    4
    """

    random_start: int = 0
    """The steps that are taken at random, before the first plan."""

    def allowance(self, visits: np.ndarray) -> np.ndarray | None:
        """Say how often each row of counts may be visited in the episode.

        Args:
            visits: How often each was visited before it.

        Returns:
            A number for each; or None, if the counts do not matter.
        """
        return None

    def lengths(self, time: int) -> tuple[float, float]:
        """Bound the episode's length.

        Args:
            time: The steps before it.

        Returns:
            The fewest steps and the most.
        """
        return 1, math.inf


@dataclass(frozen=True)
class Doubling(Schedule):
    """The paper's: a row has had max(1, N) more visits, and `spare` more. The paper asks for N,
    which an unvisited row has had from the start."""

    spare: int = 0

    def allowance(self, visits: np.ndarray) -> np.ndarray:
        allowed: np.ndarray = np.maximum(visits, 1) + self.spare
        return allowed


@dataclass(frozen=True)
class Batched(Doubling):
    """A count has doubled, and `batch`·√t steps have passed. A plan from no data is pointless, and
    its gadget is the largest, so the run starts at random. docs/bounds.md has the argument."""

    batch: float = 4.0
    random_start: int = 100

    def lengths(self, time: int) -> tuple[float, float]:
        return math.ceil(self.batch * math.sqrt(time)), math.inf


@dataclass(frozen=True)
class Geometric(Schedule):
    """Time has grown by the share `growth`."""

    growth: float = 0.05

    def lengths(self, time: int) -> tuple[float, float]:
        return 1, max(1, math.floor(self.growth * time))
