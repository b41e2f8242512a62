"""The policy of a class-based value function."""

import numpy as np

from fmdp_compile.planning.objects.ground import GroundPopulation
from fmdp_compile.planning.objects.population import Forecast
from fmdp_compile.planning.policies.base import WholePolicy
from fmdp_compile.planning.policies.baselines import NoopPolicy

__all__ = ["ClassBasedPolicy", "gains_of"]

_CELLS = 100_000
"""Objects, over all states, that are looked at together."""


def gains_of(forecast: Forecast, ahead: np.ndarray, steps_left: int | None = None) -> np.ndarray:
    """What each action gains over doing nothing. By stage and next local state, `ahead` has the
    value that this adds, as weights on the object's context."""
    stage = ahead[min(steps_left or len(ahead), len(ahead)) - 1]
    following = (forecast.moves @ stage)[forecast.rows]
    values = forecast.rewards[forecast.rows] + np.einsum(
        "rnac,rnc->rna", following, forecast.context
    )
    gains: np.ndarray = values - values[..., :1]
    return gains


class ClassBasedPolicy(WholePolicy):
    """Acts on the objects that gain most, for as long as that is legal."""

    def __init__(self, population: GroundPopulation, ahead: np.ndarray) -> None:
        super().__init__(population.dbn.states, population.dbn.actions)
        self.population = population
        self.ahead = ahead
        self.horizon = len(ahead) if len(ahead) > 1 else None
        self._idle = NoopPolicy(population.dbn.spaces(), population.program)

    def choose_many(self, states: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        population = self.population
        size = max(1, _CELLS // states.shape[1])
        parts = []
        for some in np.split(population.local(states), range(size, len(states), size)):
            gains = gains_of(population.forecast(some), self.ahead, steps_left)
            parts.append(population.selected(some, gains)[1])
        return self._idle.unless_legal(states, np.vstack(parts))
