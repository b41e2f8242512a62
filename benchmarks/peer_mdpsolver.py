"""mdpsolver's optimal gain for a ring, whose matrices are multiplied out from a file."""

import json
import sys
import time

import mdpsolver
import numpy as np

model_file = np.load(sys.argv[1])
up, rewards = model_file["up"], model_file["rewards"]
"""Each machine's chance of being up next, by state and action."""


def row(chances: np.ndarray) -> np.ndarray:
    joint = np.ones(1)
    for chance in chances:
        joint = np.outer(joint, [1 - chance, chance]).ravel()
    return joint


def sparse(state: int) -> tuple[list[list[float]], list[list[int]]]:
    rows = [row(chances) for chances in up[state]]
    return [r[r > 0].tolist() for r in rows], [np.flatnonzero(r).tolist() for r in rows]


chances, columns = map(list, zip(*map(sparse, range(len(up))), strict=True))
started, solver = time.perf_counter(), mdpsolver.model()
solver.mdp(rewards=rewards.tolist(), tranMatProbs=chances, tranMatColumns=columns)
solver.solve(criterion="average", tolerance=1e-6)
seconds = time.perf_counter() - started
policy = solver.getPolicy()
chain = np.array([row(up[state, action]) for state, action in enumerate(policy)])
visits = np.full(len(up), 1 / len(up))
for _ in range(300):
    visits = visits @ chain
gain = visits @ rewards[np.arange(len(up)), policy]
print(json.dumps({"gain": gain, "solving": seconds}))
