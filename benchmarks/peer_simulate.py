"""``peer_simulate.py FOLDER``: pyRDDLGym does nothing for one trial of the emitted problem."""

import json
import sys

import pyRDDLGym

env = pyRDDLGym.RDDLEnv(f"{sys.argv[1]}/domain.rddl", f"{sys.argv[1]}/instance.rddl")
env.reset(seed=0)
steps = 1
while not any(env.step({})[2:4]):
    steps += 1
print(json.dumps({"steps": steps}))
