"""Measures fmdp-compile beside its peers in one run, and prints a Markdown table.

python benchmarks/run.py [OPTIONS] [GROUP ...]
"""

import argparse
import compileall
import importlib.util
import os
import platform
import sys
import tempfile
from pathlib import Path

import ablation
import acting
import companies
import competition
import fitting
import fleets
import guaranteed
import icu
import outside
import planning
import production
import relational
import rings
import safety
import speed
import textbook
from measure import Bench

# The last ones work in this process, whose size the children of a later group would inherit.
GROUPS = {
    group.__name__: group
    for group in (
        *(
            speed.learning,
            speed.solving,
            speed.mdpsolver,
            speed.episodes,
            speed.logs,
            speed.largest,
        ),
        *(textbook.costs, textbook.tuned, textbook.untuned, textbook.sparse_states),
        *(textbook.fitted_q, textbook.cql, companies.panels, companies.false_alarms),
        *(
            fleets.thousand,
            fleets.large_fleets,
            fleets.fleets,
            fleets.random_fleets,
            fleets.small_fleets,
        ),
        *(safety.generated, safety.business),
        *(production.production, textbook.hidden, icu.icu),
        *(guaranteed.few_plans, guaranteed.sysadmin, guaranteed.coverage, guaranteed.slope),
        guaranteed.shared,
        *(outside.file_sizes, outside.grades, outside.stock_prost, outside.prost_loop),
        *(relational.transfer, relational.transfer_untuned, relational.transfer_no_steps),
        *(relational.transfer_hidden, relational.no_transfer, relational.relational_2018),
        *(relational.prost_in_learned, relational.domain_speed, relational.planner_seeds),
        relational.trees_in_large,
        *(rings.approximation, rings.scale, rings.hundred, rings.peers_regret),
        *(
            competition.first,
            competition.tenth,
            competition.peers,
            competition.replayed,
            planning.emitted,
            planning.converted,
            planning.beside_prost,
        ),
        *(
            fitting.structure,
            fitting.worth,
            fitting.honesty,
        ),
        *(
            acting.gym,
            acting.tireworld,
            acting.acting_tuned,
            acting.acting_untuned,
            ablation.exploring,
            ablation.exploring_longer,
            ablation.planning_checks,
            ablation.conjunctions,
            rings.regret,
        ),
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}; by default all"
    )
    parser.add_argument(
        "--authors", type=Path, help="a checkout of avivros007/Factored-MDP-with-Unknown-Structure"
    )
    parser.add_argument("--dbn-ucrl", type=Path, help="a checkout of aig-upf/dbn-ucrl")
    parser.add_argument("--peers", default=sys.executable, help="a Python with the optional peers")
    parser.add_argument("--jobs", type=int, default=1, help="independent runs at a time")
    parser.add_argument("--keep", type=Path, help="a folder that keeps yardsticks between runs")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"there is no group {unknown.pop()}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| job | measured | target | met |\n|---|---|---|---|")
    missed = False
    for package in (
        "fmdp_compile",
        "fmdp_compile.solvers",
    ):  # warm, as pip leaves an installed wheel
        compileall.compile_dir(Path(importlib.util.find_spec(package).origin).parent, quiet=1)
    with tempfile.TemporaryDirectory() as name:
        authors, keep, dbn_ucrl = (
            path and path.resolve() for path in (options.authors, options.keep, options.dbn_ucrl)
        )
        bench = Bench(Path(name), authors, options.peers, options.jobs, keep, dbn_ucrl)
        for warm_up in (
            "learn --steps 200 --bounds paper",
            "learn --steps 200 --oracle approx",
            "solve --oracle vi",
            "learn --steps 200 --horizon 9 --oracle approx",
        ):
            bench.ours(warm_up)
        for group in (each for each in GROUPS if each in (options.groups or GROUPS)):
            for row in GROUPS[group](bench):
                verdict = {None: "", True: "yes", False: "**no**"}[row.met]
                print(f"| {row.job} | {row.measured} | {row.target} | {verdict} |", flush=True)
                missed |= row.met is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
