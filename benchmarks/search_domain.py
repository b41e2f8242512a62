"""``search_domain.py FOLDER``: search for a domain from nothing, on a relational run's steps."""

import json
import sys
from pathlib import Path

from fmdp_compile.formats.experience import load_experiences
from fmdp_compile.heuristics.relational.config import Relational
from fmdp_compile.heuristics.relational.theory import TheorySearch

if __name__ == "__main__":
    experiences = load_experiences([Path(sys.argv[1])])
    theory = TheorySearch(experiences, Relational()).best(None, afresh=True)
    cost = sum(tree.cost for tree in theory.trees.values())
    print(json.dumps({"steps": sum(map(len, experiences)), "nats": cost}))
