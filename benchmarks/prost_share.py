"""``prost_share.py N``: PROST's share of the optimum on the sequential gadget of a ring.

PROST chooses the real actions along one run of the optimistic model, in which all slack goes to
"up". What it loses is the mean, along that run, of its actions' exact Bellman gaps.
"""

import json
import sys
from contextlib import closing

import numpy as np

from fmdp_compile import Settings, load_problem, run_episode
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.factors import strides_of
from fmdp_compile.learning.configuration import Parts
from fmdp_compile.planning.exact.backup import FREE, Backup
from fmdp_compile.planning.exact.iteration import solve_model

STEPS, BLOCKS = 400, 10

settings = {"algorithm": "nfa-dorl", "known": ["all"], "limits": Limits(cells=10**9)}
ring = load_problem(f"sysadmin-ring:{sys.argv[1]}")
task = run_episode(ring, Settings(oracle="none", **settings)).task
model, random = task.model, np.random.default_rng(0)
state, strides, path = ring.initial_state, strides_of(ring.states), []
fixed = np.full(model.spaces.state_count, FREE)
with closing(Parts.of(Settings(oracle="prost", **settings)).new_planner()) as planner:
    policy = planner.plan(task).policy
    for _ in range(STEPS):
        path.append(number := state @ strides)
        if fixed[number] == FREE:
            fixed[number] = policy.choose(state)[0]
        x = np.append(state, fixed[number])
        rows = ((k, tuple(x[list(model.layout.scope(k))])) for k in range(len(state)))
        down = [model.layout.view(model.floors, k)[row][0] for k, row in rows]
        state = (random.random(len(state)) >= down).astype(state.dtype)
best = solve_model(model, tolerance=1e-5, limits=settings["limits"])
gaps = (Backup(model)(best.values) - Backup(model, fixed)(best.values))[path] / best.gain
error = gaps.reshape(BLOCKS, -1).mean(axis=1).std(ddof=1) / BLOCKS**0.5
print(json.dumps({"share": 1 - gaps.mean(), "standard_error": error}))
