"""Outside planners on the files that we write, beside our own and beside no search at all."""

import os
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from measure import HERE, Bench, Measured, Row

EXAMPLES = HERE.parent / "examples"
LINE = EXAMPLES / "line4.rddl"
SEEDS = range(3)
_ABSENT = Row("PROST", "PROST_HOME is not set")
_LOOP = "--algorithm slf-ucrl --known rewards --schedule batched --horizon none --steps 20000"
_EACH = "--always action --action-parents each"
_SHARED = "--candidates relational --scope-size 4"


class Loop(NamedTuple):
    """A problem, what else the learner is told, and which of our planners is the yardstick."""

    problem: object
    options: str
    yardstick: str
    minutes: int
    most_regret: float | None = None


_LOOPS = (
    Loop("sysadmin-ring:4", "", "exact", 2),
    Loop("sysadmin-ring:6", "", "exact", 2),
    Loop("sysadmin-ring:12", _EACH, "exact", 2),
    Loop(LINE, "", "exact", 2),
    Loop(EXAMPLES / "workshop.rddl", "", "exact", 2),
    Loop(EXAMPLES / "greenhouse.rddl", "", "exact", 2),
    Loop(EXAMPLES / "relay.rddl", "--known all --action-parents each", "exact", 2),
    Loop("SysAdmin_MDP_ippc2011:1", _EACH, "approx", 3, most_regret=12_000),
    Loop("sysadmin-ring:20", _EACH, "approx", 5),
    Loop("sysadmin-ring:50", _SHARED, "approx", 5),
    Loop("SysAdmin_MDP_ippc2011:5", _SHARED, "approx", 5),
)


def prost_loop(bench: Bench) -> Iterator[Row]:
    """Whole runs. The score is the pseudo-regret; where no optimum is known, the total reward."""
    if "PROST_HOME" not in os.environ:
        return iter([_ABSENT])
    return bench.rows(_loop_row, _LOOPS)


def _loop_row(bench: Bench, loop: Loop) -> Row:
    def runs(oracle: str) -> list[Measured]:
        command = f"learn {loop.problem} {_LOOP} {loop.options} --oracle {oracle} --force"
        return [bench.ours(f"{command} --seed {seed}") for seed in SEEDS]

    columns = {oracle: runs(oracle) for oracle in (loop.yardstick, "greedy", "prost")}
    by_regret = loop.yardstick == "exact" or loop.most_regret is not None
    key = "pseudo_regret" if by_regret else "total_reward"
    scores = {name: [run.report[key] for run in column] for name, column in columns.items()}
    means = {name: statistics.fmean(values) for name, values in scores.items()}
    ratio = means["prost"] / means[loop.yardstick]
    minutes = max(run.cpu_seconds for run in columns["prost"]) / 60

    if loop.most_regret:
        target, met = f"{loop.most_regret:,}", means["prost"] <= loop.most_regret
    elif by_regret:
        target, met = "1.5×", ratio <= 1.5
    else:
        target, met = "98%", ratio >= 0.98
    cells = [
        f"{name} {means[name]:,.0f} ({', '.join(f'{value:,.0f}' for value in values)})"
        for name, values in scores.items()
    ]
    text = f"{key}: {'; '.join(cells)}; {ratio:.2f}×; at most {minutes:.1f} CPU-minutes"
    name = Path(str(loop.problem)).name
    return Row(name, text, f"{target}, {loop.minutes} min", met and minutes <= loop.minutes)


def stock_prost(bench: Bench) -> Iterator[Row]:
    """PROST by its printed command, against pyRDDLGym's server."""
    if "PROST_HOME" not in os.environ:
        yield _ABSENT
        return
    episode = f"episode {LINE} --known rewards --horizon none --steps 2000 --force"

    def played(options: str, rounds: int) -> tuple[dict, dict]:
        written = bench.ours(f"{episode} {options} --target prost --oracle none").report
        result = bench.peer("stock_prost.py", f"fmdp-out\n{rounds}\n{written['command']}")
        return written, result.report

    _, result = played("", 100)
    best = bench.ours(f"solve fmdp-out --horizon {result['steps']} --out solved").report["value"]
    share, error = result["total"] / best, result["standard_error"] / best
    text = f"starts in {result['start']:.1f} s; {share:.2%} ± {error:.2%} of the optimum"
    yield Row("`--target prost`", text, "10 s, 95%", result["start"] <= 10 and share >= 0.95)

    paper = "--algorithm nfa-slf-ucrl --passes none"
    best = bench.ours(f"{episode} {paper}").report["optimistic_gain"]
    written, result = played(paper, 1)
    gain = result["total"] / (result["steps"] // written["period"])
    text = f"starts in {result['start']:.0f} s; {gain / best:.0%} of the optimal gain, in one round"
    yield Row(f"`{paper}`", text)


def grades(bench: Bench) -> Iterator[Row]:
    """Episodes in which a constant action is poor. JaxPlan may be in the Python of `--peers`."""
    listed = bench.ours("oracles").report["oracles"]
    ready = {oracle["name"] for oracle in listed if oracle["available"]}
    if bench.has("pyRDDLGym_jax, fmdp_compile"):
        ready.add("jaxplan")
    order = ("exact", "vi", "storm", "prost", "spudd", "symbolic", "jaxplan", "greedy")

    def run(own: Bench, job: tuple[object, str]) -> Row:
        problem, oracle = job
        options = "--algorithm nfa-slf-ucrl --known rewards --action-parents each --horizon none"
        python = own.peers if oracle == "jaxplan" else sys.executable
        episode = own.ours(f"episode {problem} {options} --oracle {oracle}", python=python)
        report = episode.report
        share = report["policy_gain"] / report["optimistic_gain"]
        constant = report["constant_gain"] / report["optimistic_gain"]
        passes = ", ".join(step["name"] for step in report["passes"]) or "no pass"
        text = f"{share:.2%}, in {episode.seconds:.0f} s, after {passes}"
        name = Path(str(problem)).name
        return Row(f"{name}, `{oracle}`", f"{text}; a constant action {constant:.0%}")

    problems = "sysadmin-ring:4", "sysadmin-star:4", EXAMPLES / "greenhouse.rddl"
    jobs = [(problem, oracle) for problem in problems for oracle in order if oracle in ready]
    # JaxPlan takes seconds for each state.
    return bench.rows(run, [job for job in jobs if job[1] != "jaxplan" or job[0] == problems[0]])


def file_sizes(bench: Bench) -> Iterator[Row]:
    def size(passes: str) -> int:
        bench.ours(f"episode --emit rddl --oracle none --passes {passes} --force")
        return sum(path.stat().st_size for path in (bench.folder / "fmdp-out").glob("*.rddl"))

    before, after = size("none"), size("fold,prune")
    text = f"{before:,} bytes, and {after:,} after fold and prune"
    yield Row("the default episode's RDDL", text, "a fifth", after < before / 5)
