"""`fit` on logs of the textbook systems, judged by each policy's value in the true system.

A score is (value − the operator's) / (the optimum − the operator's).
"""

import importlib.util
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from batch_peers import count_table_policy, fitted_q_policy, read_steps
from measure import Bench, Row
from systems import SPARSE, SYSTEMS, TUNED, UNSCORED, UNTUNED

LOGS = 10
CONDITIONS = {"2,000 steps": (2_000, 0.2), "20,000 steps": (20_000, 0.2), "strict": (20_000, 0.02)}
"""A log's length, and the share of steps on which its operator departs from the rule."""


class Case(NamedTuple):
    name: str
    condition: str
    seed: int
    folder: Path

    @property
    def system(self) -> Any:
        return _system(self.name)

    @property
    def operator(self) -> float:
        return _operator(self.name, self.condition)

    def log(self) -> Path:
        steps, randomness = CONDITIONS[self.condition]
        if not (path := self.folder / f"{self.name}-{steps}-{randomness}-{self.seed}.csv").exists():
            self.system.log(steps, self.seed, path, randomness)
        return path

    def value(self, policy: Any) -> float:
        return self.system.value(self.system.numbers_of(policy))

    def score(self, value: float) -> float:
        return (value - self.operator) / (self.system.optimum - self.operator)


class Result(NamedTuple):
    """The true values of our policy and of the count table's, and what the report said."""

    case: Case
    value: float
    table: float
    held: bool
    claimed: bool
    not_markov: bool
    drift: bool
    lag: bool
    width: float
    """The interval's, as a score."""

    @property
    def false_claim(self) -> bool:
        return self.claimed and self.value <= self.case.operator


@cache
def _system(name: str) -> Any:
    system = SYSTEMS[name]()
    system.outcomes = cache(system.outcomes)
    return system


@cache
def _operator(name: str, condition: str) -> float:
    return _system(name).value(_system(name).operator(CONDITIONS[condition][1]))


def in_processes(bench: Bench, job: Callable[[Case], Any], cases: Iterable[Case]) -> list[Any]:
    """The job's result for each case, with one thread to a process."""
    before = dict(os.environ)
    os.environ.update(OPENBLAS_NUM_THREADS="1", FMDP_THREADS="1")
    try:
        with ProcessPoolExecutor(bench.jobs, get_context("spawn")) as pool:
            return list(pool.map(job, cases))
    finally:
        os.environ.clear()
        os.environ.update(before)


def cases(bench: Bench, name: str, *conditions: str) -> list[Case]:
    return [Case(name, each, seed, bench.folder) for each in conditions for seed in range(LOGS)]


def _fitted(case: Case) -> Result:
    from fmdp_compile import fit

    found = fit(case.log())
    value, (low, high) = case.value(found.policy), found.value_interval
    table = case.system.value(count_table_policy(case.system, case.log()))
    held, claimed = low <= value <= high, found.verdict.improves
    said = found.screening
    findings = bool(said.left), bool(said.drift), bool(said.lags or said.delay)
    width = 0 if case.name in UNSCORED else case.score(high) - case.score(low)
    return Result(case, value, table, held, claimed, *findings, width)


def _mean_score(results: list[Result], condition: str, field: str = "value") -> float:
    return fmean(r.case.score(getattr(r, field)) for r in results if r.case.condition == condition)


def _system_row(name: str, results: list[Result]) -> Row:
    held = fmean(r.held for r in results)
    text = f"intervals held {held:.0%}; {sum(r.false_claim for r in results)} false claims"
    if name in UNSCORED:
        worst = min((r.value - r.case.operator) / abs(r.case.operator) for r in results)
        text = f"at worst {worst:+.1%} beside its operator; {text}"
        return Row(name, text, "−2%; 70%", worst >= -0.02 and held >= 0.7)
    scores = ", ".join(
        f"{_mean_score(results, each):.2f} (table {_mean_score(results, each, 'table'):.2f}, "
        f"width {fmean(r.width for r in results if r.case.condition == each):.2f})"
        for each in CONDITIONS
    )
    met = _mean_score(results, "20,000 steps") >= 0.7 and held >= 0.7
    return Row(name, f"{scores}; {text}", "0.7 at 20,000; 70%", met)


def _rows(bench: Bench, names: Iterable[str], targets: Iterable[float | None]) -> Iterator[Row]:
    results = []
    for name in names:
        results += (own := in_processes(bench, _fitted, cases(bench, name, *CONDITIONS)))
        yield _system_row(name, own)
    scored = [r for r in results if r.case.name not in UNSCORED]
    for condition, target in zip(CONDITIONS, targets, strict=True):
        ours, table = _mean_score(scored, condition), _mean_score(scored, condition, "table")
        width = fmean(r.width for r in scored if r.case.condition == condition)
        text = f"{ours:.3f}; the count table {table:.3f}; intervals {width:.2f} wide"
        yield Row(f"mean score, {condition}", text, str(target or ""), target and ours >= target)
    long = [r for r in scored if r.case.condition == "20,000 steps"]
    for job, flags, least, most in (
        ("the interval holds", [r.held for r in results], 0.88, 1),
        ("a false claim", [r.false_claim for r in results], 0, 0.02),
        ("a true claim, 20,000 steps", [r.claimed and not r.false_claim for r in long], 0.85, 1),
        ("a score below −0.25", [r.case.score(r.value) < -0.25 for r in scored], 0, 0.03),
        ("“not Markov”", [r.not_markov for r in results], 0, 0.05),
        ("drift", [r.drift for r in results], 0, 0.05),
        ("a lag", [r.lag for r in results], 0, 0.05),
    ):
        target = f"≥ {least:.0%}" if least else f"≤ {most:.0%}"
        yield Row(job, f"{sum(flags)} of {len(flags)}", target, least <= fmean(flags) <= most)


def tuned(bench: Bench) -> Iterator[Row]:
    return _rows(bench, TUNED, (0.70, 0.90, None))


def untuned(bench: Bench) -> Iterator[Row]:
    return _rows(bench, UNTUNED, (0.74, 0.93, None))


def sparse_states(bench: Bench) -> Iterator[Row]:
    for name in SPARSE:
        results = in_processes(bench, _fitted, cases(bench, name, "2,000 steps"))
        scores = [r.case.score(r.value) for r in results]
        text = (
            f"mean {fmean(scores):.2f}, least {min(scores):.2f}; the count table "
            f"{_mean_score(results, '2,000 steps', 'table'):.2f}; intervals held "
            f"{fmean(r.held for r in results):.0%}, {fmean(r.width for r in results):.2f} wide"
        )
        yield Row(name, text, "0.5; −0.1", fmean(scores) >= 0.5 and min(scores) >= -0.1)


def _fitted_q_score(case: Case) -> float:
    return case.score(max(map(case.system.value, fitted_q_policy(case.system, case.log()))))


def fitted_q(bench: Bench) -> Iterator[Row]:
    """The first log of each untuned system, as the peer is slow."""
    if importlib.util.find_spec("sklearn") is None:
        yield Row("scikit-learn", "not installed")
        return
    for condition in list(CONDITIONS)[:2]:
        firsts = [cases(bench, name, condition)[0] for name in UNTUNED if name not in UNSCORED]
        scores = in_processes(bench, _fitted_q_score, firsts)
        each = ", ".join(f"{c.name} {score:.2f}" for c, score in zip(firsts, scores, strict=True))
        yield Row(f"fitted Q iteration, {condition}", f"mean {fmean(scores):.2f}: {each}")


def _cql_score(bench: Bench, case: Case) -> float:
    system, states = case.system, np.array(case.system.all_states)
    columns = [np.equal.outer(states[:, k], list(v)) for k, v in enumerate(system.states.values())]
    features = np.hstack([*columns, (states - states.mean(axis=0)) / states.std(axis=0)])
    names = "states", "actions", "rewards", "after", "ended"
    steps = dict(zip(names, read_steps(system, case.log()), strict=True))
    np.savez(
        bench.folder / "steps.npz",
        features=features.astype("f4"),
        width=len(system.all_actions),
        **steps,
    )
    policies = bench.peer("peer_cql.py", "steps.npz", bench.peers).report["policies"]
    return case.score(max(map(system.value, policies)))


def cql(bench: Bench) -> Iterator[Row]:
    """The first log of each system and condition, as the peer is slow."""
    if not bench.has("d3rlpy"):
        yield Row("d3rlpy", "not installed")
        return
    for condition in CONDITIONS:
        firsts = [cases(bench, name, condition)[0] for name in TUNED if name not in UNSCORED]
        scores = list(bench.each(_cql_score, firsts))
        each = ", ".join(f"{c.name} {score:.2f}" for c, score in zip(firsts, scores, strict=True))
        yield Row(f"discrete CQL, {condition}", f"mean {fmean(scores):.2f}: {each}")


def costs(bench: Bench) -> Iterator[Row]:
    for name in SYSTEMS:
        run = bench.ours(f"fit {cases(bench, name, '20,000 steps')[0].log()} --force")
        text, met = (
            f"{run.seconds:.1f} s, {run.megabytes:.0f} MB",
            run.seconds < 30 and run.megabytes < 1_000,
        )
        yield Row(f"`fit` of {name}, 20,000 steps", text, "30 s, 1 GB", met)


def hidden(bench: Bench) -> Iterator[Row]:
    """Each factor of each system in turn is left out of one log of 20,000 steps."""
    from fmdp_compile import read_log
    from fmdp_compile.core.model.objective import Objective
    from fmdp_compile.fitting.screening.screen import screen

    found = {}
    for case in (cases(bench, name, "20,000 steps")[0] for name in TUNED):
        for factor in case.system.states if len(case.system.states) > 1 else ():
            history = read_log(case.log(), ignore=[factor, f"next_{factor}"])
            random = np.random.default_rng(0)
            said = screen(history, Objective(), {}, random, rewards=True, searches=True)[1]
            found[f"{case.name}.{factor}"] = said.earlier_parents or said.drift
    missed = ", ".join(name for name, parents in found.items() if not parents)
    text = f"{sum(map(bool, found.values()))} of {len(found)}; missed: {missed}"
    yield Row(
        "something is said, with a factor hidden",
        text,
        "over 11",
        sum(map(bool, found.values())) > 11,
    )
