"""The real PROST: in the files that we emit, and beside our own planner. Needs PROST_HOME."""

import math
import os
from collections.abc import Iterator

from competition import YARDSTICKS, short, shown
from measure import Bench, Row

SIXTEEN = [
    *YARDSTICKS,
    *(
        f"{name}_MDP_ippc2014"
        for name in ("CrossingTraffic", "Elevators", "SkillTeaching", "Traffic")
    ),
]
TRIALS = 10
_ABSENT = Row("PROST", "PROST_HOME is not set")


def emitted(bench: Bench) -> Iterator[Row]:
    def run(own: Bench, name: str) -> Row:
        episode = own.ours(f"episode {name}:1 --horizon own --emit rddl")
        steps = own.peer("peer_simulate.py", "fmdp-out").report["steps"]
        text = f"{episode.seconds:.0f} s; pyRDDLGym took {steps} steps"
        if "PROST_HOME" in os.environ:
            command = "evaluate fmdp-out --horizon 3 --oracle prost --simulate --trials 2"
            command += " --planner-timeout 40"
            text += f"; PROST played in {own.ours(command).seconds:.0f} s"
        return Row(f"`episode {name}:1`", text, "60 s", episode.seconds < 60)

    return bench.rows(run, SIXTEEN)


def beside_prost(bench: Bench) -> Iterator[Row]:
    if "PROST_HOME" not in os.environ:
        yield _ABSENT
        return

    def run(own: Bench, name: str) -> Row:
        command = f"evaluate {name}:5 --horizon own --simulate --trials {TRIALS} --oracle"
        runs = [own.ours(f"{command} {oracle}") for oracle in ("approx", "prost")]
        (ours, spread), (theirs, other) = (
            (each.report["value"], each.report["standard_error"]) for each in runs
        )
        text = (
            f"{shown(ours, spread)} in {runs[0].seconds:.0f} s; "
            f"PROST {shown(theirs, other)} in {runs[1].seconds:.0f} s"
        )
        level = ours >= theirs - 2 * math.hypot(spread, other)
        return Row(
            f"{short(name)}, instance 5",
            text,
            "level, sooner",
            level and runs[0].seconds < runs[1].seconds,
        )

    yield from bench.rows(run, YARDSTICKS)


def gadgets(bench: Bench) -> Iterator[Row]:
    if "PROST_HOME" not in os.environ:
        yield _ABSENT
        return

    def run(own: Bench, machines: int) -> Row:
        found = own.peer("prost_share.py", machines)
        share, error = found.report["share"], found.report["standard_error"]
        text = f"{share:.1%} ± {error:.1%} of the optimum; {found.seconds:.0f} s"
        return Row(
            f"PROST on the sequential gadget, ring of {machines}", text, "95%", share >= 0.95
        )

    yield from bench.rows(run, (8, 12, 16))
