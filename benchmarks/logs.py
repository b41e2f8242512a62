"""Logs of known systems.

``logs.py N STEPS FILE`` writes random steps of the ring of N, with one column for the reward.
"""

import sys
from pathlib import Path

import numpy as np

from fmdp_compile import DBN, Policy, evaluate, load_problem
from fmdp_compile.core.model.steps import concatenate
from fmdp_compile.core.simulation.simulator import Simulator
from fmdp_compile.logs.writer import log_lines
from fmdp_compile.planning.policies.rollout import random_history


def operator_log(
    problem: DBN,
    policy: Policy,
    straying: float,
    steps: int,
    seed: int,
    path: Path,
    horizon: int | None = None,
) -> Path:
    """Write the steps of `policy`, with a share of random actions."""
    objective = problem.objective(horizon, None)
    simulator, random = Simulator(problem, seed, objective), np.random.default_rng([seed, 8])
    position, taken, sizes = simulator.start(), [], [factor.size for factor in problem.actions]
    for _ in range(steps):
        action = policy.choose_many(position.state[None], horizon and horizon - position.age)
        taken.append(
            simulator.follow(
                position, random.integers(sizes)[None] if random.random() < straying else action
            )
        )
        position = simulator.after(position, taken[-1])
    path.write_text("".join(log_lines(problem.spaces(), [concatenate(taken)], objective.length())))
    return path


class _Straying(Policy):
    def __init__(self, policy: Policy, share: float) -> None:
        super().__init__(policy.states, policy.actions)
        self._policy, self._share, self._random = policy, share, np.random.default_rng(0)

    def choose(self, state: np.ndarray) -> np.ndarray:
        return self.choose_many(state[None])[0]

    def choose_many(self, states: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        meant = self._policy.choose_many(states, steps_left)
        stray = self._random.integers([factor.size for factor in self.actions], size=meant.shape)
        return np.where(self._random.random((len(states), 1)) < self._share, stray, meant).astype(
            meant.dtype
        )


def operator_value(problem: DBN, policy: Policy, straying: float, horizon: int | None) -> float:
    """The true worth of `operator_log`'s operator, by long simulation."""
    trials = 50_000 if horizon else 1_000
    return evaluate(
        problem, _Straying(policy, straying), horizon=horizon, simulate=True, trials=trials
    ).value


if __name__ == "__main__":
    ring = load_problem(f"sysadmin-ring:{sys.argv[1]}")
    steps = concatenate(list(random_history(ring, int(sys.argv[2])).batches()))
    names = [factor.name for factor in ring.states]
    header = ",".join([*names, "action", "reward", *(f"next_{name}" for name in names)])
    table = np.column_stack([steps.inputs, steps.rewards.sum(axis=1), steps.successors])
    np.savetxt(sys.argv[3], table, "%d", ",", header=header, comments="")
    print("{}")
