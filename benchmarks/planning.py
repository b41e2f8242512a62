"""The real PROST: in the files that we emit, and beside our own planner. Needs PROST_HOME."""

import math
import os
from collections.abc import Iterator

from competition import DOMAINS, OF_2018, short, shown
from measure import Bench, Row

SIXTEEN = [
    *DOMAINS,
    *(
        f"{name}_MDP_ippc2014"
        for name in ("CrossingTraffic", "Elevators", "SkillTeaching", "Traffic")
    ),
]
READABLE = [
    *(f"{name}:1" for name in SIXTEEN),
    *(f"{name}_ippc2018:1" for name in OF_2018),
    *(f"{name}_arcade:0" for name in ("Blackjack", "Eight", "Sokoban", "Sudoku", "Tetris")),
    *(f"{name}_or:0" for name in ("BinPacking", "Knapsack", "TSP")),
    *(f"{name}_rddlsim:0" for name in ("Logistics", "Pizza", "Sidewalk")),
    *("TowerOfHanoi_arcade:0", "Intruders_Discrete:0"),
]
"""The first instance of each domain of rddlrepository that we read."""
_PROST = ((30, 0.1), (10, 1))
"""Trials, and the seconds for each step. The competition allowed about one."""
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


def converted(bench: Bench) -> Iterator[Row]:
    if "PROST_HOME" not in os.environ:
        yield _ABSENT
        return

    def run(own: Bench, problem: str) -> Row:
        own.ours(f"convert {problem} --emit rddl --force")
        command = "evaluate fmdp-out --horizon 6 --oracle prost --simulate --trials 2"
        played = own.ours(f"{command} --planner-timeout 40")
        return Row(problem, f"PROST played in {played.seconds:.0f} s", "", True)

    yield from bench.rows(run, READABLE)


def beside_prost(bench: Bench) -> Iterator[Row]:
    if "PROST_HOME" not in os.environ:
        yield _ABSENT
        return

    def run(own: Bench, name: str) -> Row:
        ours = own.ours(f"evaluate {name}:5 --horizon own --simulate --trials 200 --oracle approx")
        value, error = ours.report["value"], ours.report["standard_error"]
        text = f"{shown(value, error)} in {ours.seconds:.0f} s"
        for trials, seconds in _PROST:
            theirs = own.peer("peer_prost.py", f"{name}:5\n{trials}\n{seconds}").report
            gap, noise = value - theirs["value"], math.hypot(error, theirs["standard_error"])
            verdict = "level" if abs(gap) <= 2 * noise else "ahead" if gap > 0 else "behind"
            earned = shown(theirs["value"], theirs["standard_error"])
            text += f"; PROST at {seconds} s {earned}: {verdict}"
        return Row(f"{short(name)}, instance 5", text)

    yield from bench.rows(run, DOMAINS)
