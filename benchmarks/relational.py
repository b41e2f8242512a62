"""Learning whole domains: on small instances, and then in larger ones.

A score is 0 at the better of random play and idling, and 1 at the best of PROST and of our planner
over several seeds, both given the true model.
"""

import math
import os
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path

from competition import DOMAINS, OF_2018, TRIALS, Yardstick, baseline, short, shown
from measure import Bench, Measured, Row

SEEDS, PLANNER_SEEDS, STEPS = 3, 5, 2_000
PROST = "15\n0.1"
"""Its trials, and its seconds a step."""
ALONE = [
    *(f"TriangleTireworld_MDP_ippc2014:{instance}" for instance in (4, 6, 8)),
    "CrossingTraffic_MDP_ippc2011:8",
    "AcademicAdvising_MDP_ippc2014:6",
]
Value = tuple[float, float]
"""A mean and its standard error."""


def _value(report: dict) -> Value:
    return report["value"], report["standard_error"] or 0


def planned(bench: Bench, problem: str, seeds: int) -> list[Value]:
    """Our planner, given the true model."""
    start = f"evaluate {problem} --horizon own --oracle auto --trials {TRIALS} --seed"
    values: list[Value] = []
    for command in (f"{start} {seed}" for seed in range(seeds)):
        report = bench.kept(command, lambda command=command: bench.ours(command).report)
        values.append(_value(report))
        if values[1:] == values[:1] and report["exact"]:  # the planner drew nothing
            break
    return values


def prost(bench: Bench, problem: str) -> Value:
    """PROST, given the true model."""
    words = f"{problem}\n{PROST}"
    return _value(bench.kept(f"PROST {words}", lambda: bench.peer("peer_prost.py", words).report))


def least(bench: Bench, problem: str, policies: Sequence[str] = ("random", "noop")) -> float:
    return bench.kept(f"baseline {problem}", lambda: baseline(bench, problem, *policies))


def yardstick(bench: Bench, problem: str) -> Yardstick:
    values = planned(bench, problem, PLANNER_SEEDS if problem.endswith(":8") else SEEDS)
    if "PROST_HOME" in os.environ:
        values.append(prost(bench, problem))
    return Yardstick(*max(values), least(bench, problem))


def _learn(bench: Bench, problem: str, seed: int, more: str, *, hidden: bool = False) -> Measured:
    command = f"learn {problem} --algorithm relational --horizon own --seed {seed} {more}"
    return (
        bench.peer("hidden_facts.py", "\n".join(command.split())) if hidden else bench.ours(command)
    )


def _earned(run: Measured) -> float:
    return run.report["value"]


def small(bench: Bench, name: str, seed: int, *, hidden: bool = False) -> Path:
    """The folder of a run on instance 2, which started from one on instance 1."""
    first, second = (bench.folder.parent / f"{name}-{seed}-{hidden}-{k}" for k in (1, 2))
    if not second.exists():
        _learn(bench, f"{name}:1", seed, f"--steps {STEPS} --out {first}", hidden=hidden)
        more = f"--steps {STEPS} --from {first} --out {second}"
        _learn(bench, f"{name}:2", seed, more, hidden=hidden)
    return second


def _scores(bench: Bench, instances: Sequence[int], kind: str) -> Iterator[Row]:
    """The `kind` is "learning" in the target, that with numeric facts "hidden", or "no steps"."""

    def earned(own: Bench, problem: str, seed: int) -> tuple[float, float]:
        hidden = kind == "hidden"
        folder = small(own, problem.partition(":")[0], seed, hidden=hidden)
        if kind == "no steps":
            more = f"--horizon own --policy {folder} --trials {TRIALS} --seed {seed}"
            run = own.ours(f"evaluate {problem} {more}")
            return run.report["value"], run.seconds
        run = _learn(own, problem, seed, f"--steps {STEPS} --from {folder}", hidden=hidden)
        return _earned(run), run.seconds

    def run(own: Bench, problem: str) -> tuple[Yardstick, list[tuple[float, float]]]:
        return yardstick(own, problem), [earned(own, problem, seed) for seed in range(SEEDS)]

    for instance in instances:
        problems, means = [f"{name}:{instance}" for name in DOMAINS], []
        for problem, (stick, found) in zip(problems, bench.each(run, problems), strict=True):
            yield _scored(f"{short(problem)} {instance}, {kind}", stick, found, means, 0.7)
        mean = statistics.fmean(means)
        yield Row(f"mean of {len(means)}, {kind}", f"{mean:.3f}", "0.95", mean >= 0.95)


def _scored(
    job: str, stick: Yardstick, found: list[tuple[float, float]], means: list[float], target: float
) -> Row:
    """A row of each seed's value. Where no planner beats the baseline, it has no score."""
    values, seconds = zip(*found, strict=True)
    text = f"{', '.join(f'{value:.2f}' for value in values)} between {stick.baseline:.2f} and "
    text += f"{shown(*stick[:2])}; at most {max(seconds):.0f} s"
    if stick.informed <= stick.baseline + 2 * stick.error + 1e-9:
        return Row(job, text)
    means.append(mean := stick.score(statistics.fmean(values)))
    return Row(job, f"score {mean:.2f}: {text}", str(target), mean >= target)


def transfer(bench: Bench) -> Iterator[Row]:
    return _scores(bench, (6, 8), "learning")


def transfer_untuned(bench: Bench) -> Iterator[Row]:
    return _scores(bench, (9,), "learning")


def transfer_no_steps(bench: Bench) -> Iterator[Row]:
    return _scores(bench, (6, 8), "no steps")


def transfer_hidden(bench: Bench) -> Iterator[Row]:
    return _scores(bench, (6, 8), "hidden")


def no_transfer(bench: Bench) -> Iterator[Row]:
    def run(own: Bench, problem: str) -> Row:
        runs = [_learn(own, problem, seed, "--steps 5000") for seed in range(SEEDS)]
        found = [(_earned(each), each.seconds) for each in runs]
        job = f"{short(problem)} {problem.partition(':')[2]}, alone"
        return _scored(job, yardstick(own, problem), found, [], 0.85)

    return bench.rows(run, ALONE)


def trees_in_large(bench: Bench) -> Iterator[Row]:
    """`trees`, for 20,000 steps, where its kept policy depends most on the planner."""

    def run(own: Bench, problem: str) -> Row:
        runs = [own.ours(f"learn {problem} --horizon own --seed {seed}") for seed in range(SEEDS)]
        found = [(_earned(each), each.seconds) for each in runs]
        job = f"{short(problem)} {problem.partition(':')[2]}, `trees`"
        return _scored(job, yardstick(own, problem), found, [], 0.7)

    return bench.rows(run, ["CrossingTraffic_MDP_ippc2011:6", "CooperativeRecon_MDP_ippc2011:6"])


def relational_2018(bench: Bench) -> Iterator[Row]:
    """Both learners get 4,000 steps of instance 1."""

    def run(own: Bench, problem: str) -> Row:
        command = f"learn {problem} --horizon own --steps {2 * STEPS} --algorithm"
        runs = {name: own.ours(f"{command} {name}") for name in ("relational", "trees")}
        parts = [
            f"{name} {_earned(each):.2f} in {each.seconds:.0f} s" for name, each in runs.items()
        ]
        return Row(
            short(problem), "; ".join([*parts, f"random {least(own, problem, ['random']):.2f}"])
        )

    return bench.rows(run, [f"{name}_ippc2018:1" for name in OF_2018])


def prost_in_learned(bench: Bench) -> Iterator[Row]:
    """PROST plays the true instance 5, given the domain that was learned on instances 1 and 2."""
    if "PROST_HOME" not in os.environ:
        yield Row("PROST", "PROST_HOME is not set")
        return

    def run(own: Bench, name: str) -> Row:
        told = f"{name}:5\n{PROST}\n{small(own, name, 0) / 'domain.rddl'}"
        learned, true = _value(own.peer("peer_prost.py", told).report), prost(own, f"{name}:5")
        level = learned[0] >= true[0] - 2 * math.hypot(learned[1], true[1]) - 1e-9
        return Row(short(name), f"{shown(*learned)}, against {shown(*true)}", "2 errors", level)

    yield from (rows := list(bench.rows(run, DOMAINS)))
    level = sum(bool(row.met) for row in rows)
    yield Row("level with the true domain", f"{level} of {len(rows)}", "9", level >= 9)


def domain_speed(bench: Bench) -> Iterator[Row]:
    """The search alone, on the steps of instances 1 and 2."""

    def run(own: Bench, name: str) -> Row:
        found = own.peer("search_domain.py", small(own, name, 0))
        text = f"{found.seconds:.1f} s, {found.megabytes:.0f} MB"
        return Row(short(name), text, "20 s, 1 GB", found.seconds < 20 and found.megabytes < 1024)

    return bench.rows(run, DOMAINS)


def planner_seeds(bench: Bench) -> Iterator[Row]:
    def run(own: Bench, problem: str) -> Row:
        values, base = [v for v, _ in planned(own, problem, PLANNER_SEEDS)], least(own, problem)
        text = f"from {min(values):.2f} to {max(values):.2f}; baseline {base:.2f}"
        if max(values) - base <= 0.1 * abs(base):
            return Row(f"{short(problem)} 8", text)
        score = (min(values) - base) / (max(values) - base)
        return Row(f"{short(problem)} 8", f"score {score:.2f}: {text}", "0.9", score >= 0.9)

    return bench.rows(run, [f"{name}:8" for name in DOMAINS])
