"""The policy of a class-based value function."""

import numpy as np

from fmdp_compile.planning.objects.ground import GroundPopulation
from fmdp_compile.planning.objects.population import Outlook
from fmdp_compile.planning.policies.base import WholePolicy
from fmdp_compile.planning.policies.baselines import NoopPolicy

__all__ = ["ClassBasedPolicy", "gains_of"]

_CELLS = 100_000
"""Objects, over all states, that are looked at together."""


def gains_of(outlook: Outlook, ahead: np.ndarray, steps_left: int | None = None) -> np.ndarray:
    """What each action gains over doing nothing. By stage and next local state, `ahead` has the
    value that this adds, as weights on the object's context."""
    stage = ahead[min(steps_left or len(ahead), len(ahead)) - 1]
    following = (outlook.moves @ stage)[outlook.rows]
    values = outlook.rewards[outlook.rows] + np.einsum("rnac,rnc->rna", following, outlook.context)
    return values - values[..., :1]


class ClassBasedPolicy(WholePolicy):
    """Acts on the objects that gain most, for as long as that is legal."""

    def __init__(self, population: GroundPopulation, ahead: np.ndarray) -> None:
        super().__init__(population.dbn.states, population.dbn.actions)
        self.population, self.ahead = population, ahead
        self.horizon = len(ahead) if len(ahead) > 1 else None
        self._idle = NoopPolicy(population.dbn.spaces(), population.program)

    def choose_many(self, states: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        population, size, parts = self.population, max(1, _CELLS // states.shape[1]), []
        for some in np.split(population.local(states), range(size, len(states), size)):
            gains = gains_of(population.outlook(some), self.ahead, steps_left)
            parts.append(population.selected(some, gains)[1])
        return self._idle.unless_legal(states, np.vstack(parts))
