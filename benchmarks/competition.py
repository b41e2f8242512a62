"""Learning the problems of the planning competitions, told nothing but the factors."""

import math
import statistics
from collections.abc import Iterator
from typing import NamedTuple

from measure import Bench, Measured, Row

DOMAINS = [
    "AcademicAdvising_MDP_ippc2014",
    "CooperativeRecon_MDP_ippc2011",
    "CrossingTraffic_MDP_ippc2011",
    "Elevators_MDP_ippc2011",
    "GameOfLife_MDP_ippc2011",
    "Navigation_MDP_ippc2011",
    "SkillTeaching_MDP_ippc2011",
    "SysAdmin_MDP_ippc2011",
    "Tamarisk_MDP_ippc2014",
    "TriangleTireworld_MDP_ippc2014",
    "Wildfire_MDP_ippc2014",
    "Traffic_CTM_MDP_ippc2011",
]
OF_2018 = [
    "AcademicAdvising",
    "ChromaticDice",
    "CooperativeRecon",
    "EarthObservation",
    "Manufacturer",
    "PushYourLuck",
    "RedFinnedBlueEye",
    "WildlifePreserve",
]
SEEDS, TRIALS = 5, 200


class Learned(NamedTuple):
    run: Measured
    value: float
    error: float

    def __str__(self) -> str:
        return shown(self.value, self.error)


def shown(value: float, error: float) -> str:
    return f"{value:.2f} ± {error:.2f}" if error else f"{value:.2f}"


def short(name: str) -> str:
    return name.partition("_")[0]


class Yardstick(NamedTuple):
    """The value of `auto`, given the true model; and the better of random play and idling."""

    informed: float
    error: float
    baseline: float

    def score(self, value: float) -> float:
        return (value - self.baseline) / (self.informed - self.baseline)


def yardstick(bench: Bench, problem: str) -> Yardstick:
    found = bench.ours(
        f"evaluate {problem} --horizon own --oracle auto --trials {TRIALS} --seed 99"
    ).report
    return Yardstick(
        found["value"], found["standard_error"] or 0, baseline(bench, problem, "random", "noop")
    )


def learned(bench: Bench, problem: str, seed: int = 0, trials: int = TRIALS) -> Learned:
    run = bench.ours(f"learn {problem} --horizon own --steps 20000 --seed {seed}")
    report = bench.ours(
        f"evaluate {problem} --horizon own --policy fmdp-out --seed 99 --trials {trials}"
    ).report
    return Learned(run, report["value"], report["standard_error"] or 0)


def baseline(bench: Bench, problem: str, *policies: str) -> float:
    command = f"evaluate {problem} --horizon own --simulate --trials {TRIALS} --seed 99 --policy"
    return max(bench.ours(f"{command} {policy}").report["value"] for policy in policies)


def first(bench: Bench) -> Iterator[Row]:
    def runs(own: Bench, name: str) -> tuple[list[Learned], Yardstick]:
        return [learned(own, f"{name}:1", seed) for seed in range(SEEDS)], yardstick(
            own, f"{name}:1"
        )

    scores = []
    for name, (found, stick) in zip(DOMAINS, bench.each(runs, DOMAINS), strict=True):
        scores.append(stick.score(mean := statistics.fmean(each.value for each in found)))
        text = f"score {scores[-1]:.3f}: {mean:.2f}"
        text += f" between {stick.baseline:.2f} and {shown(*stick[:2])}"
        text += f"; least {min(each.value for each in found):.2f}"
        text += f"; at most {max(each.run.seconds for each in found):.0f} s"
        text += f", {max(each.run.megabytes for each in found):.0f} MB"
        yield Row(f"{short(name)}, instance 1", text, "0.9", scores[-1] >= 0.9)
    yield Row("mean", f"{statistics.fmean(scores):.3f}", "0.98", statistics.fmean(scores) >= 0.98)


def replayed(bench: Bench) -> Iterator[Row]:
    """pyRDDLGym's simulator checks `evaluate`."""

    def run(own: Bench, name: str) -> Row:
        ours, theirs = (
            learned(own, f"{name}:1"),
            own.peer("replay.py", f"{name}:1\nfmdp-out\n200").report,
        )
        text = f"{shown(theirs['value'], theirs['standard_error'])}, against {ours}"
        allowed = 3 * math.hypot(theirs["standard_error"], ours.error) + 1e-6
        return Row(
            short(name), text, "3 standard errors", abs(theirs["value"] - ours.value) <= allowed
        )

    return bench.rows(run, DOMAINS)


def tenth(bench: Bench) -> Iterator[Row]:
    """The time of the largest instances."""

    def run(own: Bench, problem: str) -> Row:
        base, found = baseline(own, problem, "random", "noop"), learned(own, problem, trials=50)
        text = (
            f"{found}, against {base:.2f}; {found.run.seconds:.0f} s, {found.run.megabytes:.0f} MB"
        )
        return Row(f"`{problem}`", text, "5 minutes", found.run.seconds < 300)

    return bench.rows(run, [f"{name}:10" for name in DOMAINS])


def peers(bench: Bench) -> Iterator[Row]:
    """PPO and a flat model-based learner, with the same steps, on instance 1."""
    if not bench.has("sb3_contrib, fmdp_compile"):
        yield Row("PPO", "sb3-contrib is not installed beside fmdp-compile")
        return

    def run(own: Bench, name: str) -> tuple[Yardstick, dict[str, list[float]]]:
        return yardstick(own, f"{name}:1"), own.peer(
            "peer_learners.py", f"{name}:1\n20000\n3", own.peers
        ).report

    scores: dict[str, list[float]] = {}
    for name, (stick, found) in zip(DOMAINS, bench.each(run, DOMAINS), strict=True):
        for peer, values in found.items():
            scores.setdefault(peer, []).append(stick.score(statistics.fmean(values)))
        yield Row(short(name), "; ".join(f"{peer} {own[-1]:.2f}" for peer, own in scores.items()))
    yield Row(
        "mean", "; ".join(f"{peer} {statistics.fmean(own):.2f}" for peer, own in scores.items())
    )
