"""Ablations of exploring and of `approx`: one mechanism is taken out, and no other.

``ablation.py PROBLEM STEPS SEEDS MECHANISM…`` prints each seed's value with all, and without each.
With no steps, `approx` is given the model.
"""

import json
import logging
import math
import statistics
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from unittest.mock import patch

from measure import Bench, Row

_TREES = "fmdp_compile.heuristics.exploration.count_bonus"
_NOVELTY = "fmdp_compile.heuristics.exploration.novelty.Novelty"
_APPROX = "fmdp_compile.planning.approximate"


def _no_override(policy, _novelty, _preconditions, lengths, *_):
    from fmdp_compile.learning.exploration.timer import Timer

    return policy, Timer((1, math.isqrt(math.prod(lengths))))


WITHOUT = {
    "draws": (f"{_TREES}.draw_member", lambda _search, best, *_: best),
    "pairs": (f"{_NOVELTY}.pairs", frozenset()),
    "override": (f"{_TREES}.with_override", _no_override),
    "conjunctions": (f"{_APPROX}.basis._BATCHES", 1),
    "selection": (f"{_APPROX}.selection.Selection.best", lambda self: (self._scores[-1][0], 0)),
}
"""What is replaced, and by what."""
_SMALL = "draws pairs override"
EXPLORING = [
    f"AcademicAdvising_MDP_ippc2014:1 3000 4 {_SMALL}",
    f"CooperativeRecon_MDP_ippc2011:1 3000 4 {_SMALL}",
    f"Navigation_MDP_ippc2011:1 1000 4 {_SMALL}",
    f"TriangleTireworld_MDP_ippc2014:1 2000 4 {_SMALL}",
    "retention 20000 4 draws pairs override",
    "pricing 5000 4 draws pairs override",
]
LONGER = [
    "CooperativeRecon_MDP_ippc2011:10 6000 2 scaling",
    "Wildfire_MDP_ippc2014:10 3000 2 scaling",
]
"""Scaling comes into play only in large problems."""
PLANNING = [
    "TriangleTireworld_MDP_ippc2014:8 0 2 selection",
    "AcademicAdvising_MDP_ippc2014:7 0 2 selection",
    "CooperativeRecon_MDP_ippc2011:10 0 2 selection",
]
FEATURES = [
    "Elevators_MDP_ippc2011:8 0 2 conjunctions",
    "AcademicAdvising_MDP_ippc2014:8 0 2 conjunctions",
]
"""With one batch, a conjunction has two values."""


def _rows(bench: Bench, jobs: list[str]) -> Iterator[Row]:
    def run(own: Bench, job: str) -> Row:
        found, cells = own.peer("ablation.py", job.replace(" ", "\n")).report, []
        for name, values in found.items():
            error = statistics.stdev(values) / len(values) ** 0.5
            cells.append(f"{name} {statistics.fmean(values):.4g} ± {error:.2g}")
        return Row(" ".join(job.split()[:2]), "; ".join(cells))

    return bench.rows(run, jobs)


def exploring(bench: Bench) -> Iterator[Row]:
    return _rows(bench, EXPLORING)


def exploring_longer(bench: Bench) -> Iterator[Row]:
    return _rows(bench, LONGER)


def planning_checks(bench: Bench) -> Iterator[Row]:
    return _rows(bench, PLANNING)


def conjunctions(bench: Bench) -> Iterator[Row]:
    return _rows(bench, FEATURES)


if __name__ == "__main__":
    from actor import act

    from fmdp_compile import Algorithm
    from fmdp_compile.heuristics.exploration.count_bonus import CountBonus

    unscaled = Algorithm("trees", CountBonus(most_scaling=1), "geometric", "direct")
    logging.disable(logging.WARNING)
    problem, steps, report = sys.argv[1], int(sys.argv[2]), {}
    for mechanism in ["all", *sys.argv[4:]]:
        with patch(*WITHOUT[mechanism]) if mechanism in WITHOUT else nullcontext():
            algorithm = unscaled if mechanism == "scaling" else "trees"
            runs = [act(problem, steps, seed, algorithm) for seed in range(int(sys.argv[3]))]
        report[mechanism] = [run.get("score", run["value"]) for run in runs]
    print(json.dumps(report))
