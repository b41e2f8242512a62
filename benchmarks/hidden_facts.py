"""``hidden_facts.py ARGUMENTS``: the command, with the real non-fluents hidden from the learner."""

import sys

from fmdp_compile.cli.main import run
from fmdp_compile.heuristics.relational.config import Relational
from fmdp_compile.heuristics.relational.estimator import RelationalEstimator
from fmdp_compile.settings import ESTIMATORS

if __name__ == "__main__":
    ESTIMATORS.ours["relational"] = RelationalEstimator(Relational(numeric_facts=False))
    sys.argv.append("--json")
    run()
