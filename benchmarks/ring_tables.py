"""``ring_tables.py N FILE`` saves a ring's chances and rewards for each state and action."""

import itertools
import sys

import numpy as np

from fmdp_compile import load_problem
from fmdp_compile.core.model.trees import Constant, restrict

ring = load_problem(f"sysadmin-ring:{sys.argv[1]}")
names, actions = [factor.name for factor in ring.inputs], ring.actions[0].size
rows = []
for values in itertools.product(*(range(factor.size) for factor in ring.inputs)):
    leaves = (restrict(t, dict(zip(names, values, strict=True))) for t in ring.target_trees())
    rows.append([f.value if isinstance(f, Constant) else f.probabilities[1] for f in leaves])
table, state_factors = np.reshape(rows, (-1, actions, len(rows[0]))), len(ring.states)
np.savez(
    sys.argv[2], up=table[..., :state_factors], rewards=table[..., state_factors:].mean(axis=2)
)
print("{}")
