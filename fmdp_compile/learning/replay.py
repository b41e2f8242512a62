"""Whether a problem is the one that a stored run was in, judged by what it does.

A *path* has a row of state and action for each step, and then a row with the state reached.
"""

import hashlib
import json

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.simulation.legality import check_legal
from fmdp_compile.core.simulation.simulator import BATCH, Simulator

__all__ = ["behaviour_along", "retraces"]

_DECIMALS = 9
"""Rewards that differ only beyond these are the same, added up in another order."""


def retraces(simulator: Simulator, path: np.ndarray) -> bool:
    """Whether the path's actions are legal, and lead through its very states."""
    problem = simulator.program.dbn
    if (path < 0).any() or (path >= [factor.size for factor in problem.inputs]).any():
        return False
    state_factors = len(problem.states)
    position = simulator.start()
    for steps in simulator.replay(path[:-1, state_factors:]):
        stored = path[position.time : position.time + len(steps.inputs)]
        if not np.array_equal(steps.inputs, stored):
            return False
        try:
            check_legal(simulator.program, steps.inputs)
        except InputError:
            return False
        position = simulator.after(position, steps)
    return np.array_equal(position.state, path[-1, :state_factors])


def behaviour_along(simulator: Simulator, path: np.ndarray) -> str:
    """A digest of the factors, and of what follows each step of the path.

    A short path is drawn from many times over, so that even a small change of a probability shows.
    """
    problem = simulator.program.dbn
    factors = [(factor.name, factor.values) for factor in problem.inputs]
    digest = hashlib.sha256(json.dumps([factors, list(problem.rewards)]).encode())
    taken = path[:-1]
    draws = max(len(taken), BATCH) if len(taken) else 0
    for first in range(0, draws, BATCH):
        rows = np.arange(first, min(first + BATCH, draws)) % len(taken)
        steps = simulator.step(taken[rows], first)
        assert steps.marks is not None
        rewards = steps.rewards.round(_DECIMALS).astype(np.float32) + 0.0  # −0 becomes 0
        for column in (steps.successors, steps.marks, rewards):
            digest.update(column.tobytes())
    return digest.hexdigest()
