"""A quick lower bound on the number of reachable states, by Chao's estimator of unseen species.

Of many independent random walks, let f₁ end in a state of their own, and f₂ states end two. Then
at least about f₁² / 2f₂ states have not been seen, however uneven their chances are.
"""

import numpy as np

from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.steps import ENDS
from fmdp_compile.simulation.legality import random_actions
from fmdp_compile.simulation.rows import group_rows
from fmdp_compile.simulation.simulator import Simulator

__all__ = ["fewest_states"]

_WALKS, _STEPS = 4_000, 4


def fewest_states(dbn: DBN, known: np.ndarray) -> float:
    """At least so many states can be reached from those `known`. f₂ is taken five deviations up."""
    simulator = Simulator(dbn, 0)
    states = np.random.default_rng(0).choice(known, _WALKS)
    for step in range(_STEPS):
        actions = random_actions(simulator.program, states, step)
        steps = simulator.step(np.hstack([states, np.maximum(actions, 0)]), step * _WALKS)
        stays = steps.marked(ENDS) | (actions < 0).any(axis=1)
        states = np.where(stays[:, None], states, steps.successors)
    counts = np.bincount(group_rows(states)[1])
    once, twice = (int(np.count_nonzero(counts == times)) for times in (1, 2))
    return len(counts) + once**2 / (2 * (twice + 5 * twice**0.5 + 15))
