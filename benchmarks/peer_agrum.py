"""``peer_agrum.py LOG``: the parents that pyAgrum's greedy BDeu search gives each next value."""

import csv
import json
import sys

import pyagrum

with open(sys.argv[1], newline="") as file:
    header = next(csv.reader(file))
learner = pyagrum.BNLearner(sys.argv[1])
learner.useScoreBDeu().useGreedyHillClimbing().useNoPrior()
later = [name for name in header if name.startswith("next_")]
for name in set(header) - set(later):
    learner.addNoParentNode(name)
for name in later:
    learner.addNoChildrenNode(name)
graph = learner.learnDAG()
parents = {n: [learner.nameFromId(k) for k in graph.parents(learner.idFromName(n))] for n in later}
print(json.dumps({name.removeprefix("next_"): found for name, found in parents.items()}))
