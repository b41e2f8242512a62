"""Learning by acting: in Gymnasium, and in the textbook systems."""

import statistics
from collections.abc import Iterator
from importlib.util import find_spec

from measure import Bench, Row
from systems import TUNED, UNSCORED, UNTUNED

STEPS, SEEDS = 20_000, 3
GYM = {"CliffWalking": -15, "FrozenLake": 0.65, "Taxi": 7, "CartPole": 400, "DoorKey": 0.9}


def tireworld(bench: Bench) -> Iterator[Row]:
    """Twenty seeds, as one in ten once kept a poor policy. Doing nothing earns −40."""
    problem, seeds = "TriangleTireworld_MDP_ippc2014:1 --horizon own", [*range(19), 8001]
    best = bench.ours(f"solve {problem}").report["value"]
    values = bench.each(
        lambda own, k: own.ours(f"learn {problem} --seed {k}").report["value"], seeds
    )
    scores = sorted((value + 40) / (best + 40) for value in values)
    text = f"scores from {scores[0]:.2f} to {scores[-1]:.2f}, with a median of {scores[10]:.2f}"
    yield Row("TriangleTireworld 1", text, "0.9", scores[0] >= 0.9)


def gym(bench: Bench) -> Iterator[Row]:
    def run(own: Bench, name: str) -> Row:
        if name == "DoorKey" and not find_spec("minigrid"):
            return Row(name, "minigrid is not installed beside fmdp-compile")
        found = [own.peer("actor.py", f"{name}\n60000\n{seed}").report for seed in range(SEEDS)]
        last, kept = ([each[key] for each in found] for key in ("last", "value"))
        text = f"last trials {statistics.fmean(last):.3g}, least {min(last):.3g}"
        text += f"; policy kept {statistics.fmean(kept):.3g}, least {min(kept):.3g}"
        return Row(
            f"{name}, 60,000 steps", text, str(GYM[name]), statistics.fmean(kept) >= GYM[name]
        )

    return bench.rows(run, GYM)


def _systems(bench: Bench, names: list[str]) -> Iterator[Row]:
    def run(own: Bench, name: str) -> list[dict[str, float]]:
        return [own.peer("actor.py", f"{name}\n{STEPS}\n{seed}").report for seed in range(SEEDS)]

    means = []
    for name, found in zip(names, bench.each(run, names), strict=True):
        if name in UNSCORED:
            worst = min(each["value"] / each["operator"] - 1 for each in found)
            yield Row(name, f"at worst {worst:+.1%} of the operator's value")
            continue
        ours, flat = ([each[key] for each in found] for key in ("score", "flat"))
        means.append(mean := statistics.fmean(ours))
        text = f"{mean:.2f}, least {min(ours):.2f}; flat learner {statistics.fmean(flat):.2f}"
        yield Row(name, text, "0.7", mean >= 0.7)
    yield Row("mean", f"{statistics.fmean(means):.3f}", "0.93", statistics.fmean(means) >= 0.93)


def acting_tuned(bench: Bench) -> Iterator[Row]:
    return _systems(bench, list(TUNED))


def acting_untuned(bench: Bench) -> Iterator[Row]:
    return _systems(bench, list(UNTUNED))
