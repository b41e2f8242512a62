"""The paper's loop from few plans: rewards known, tight bounds, transitions' structure unknown."""

import os
import statistics
import sys
from collections.abc import Iterator

from measure import HERE, Bench, Row, mean_and_error
from speed import IPPC

GREENHOUSE = HERE.parent / "examples/greenhouse.rddl"
WORKSHOP = HERE.parent / "examples/workshop.rddl"
SEQUENTIAL = "--algorithm nfa-slf-ucrl --known rewards --action-parents each"


def few_plans(_: Bench) -> Iterator[Row]:
    from fmdp_compile import Settings, learn, load_problem

    ring, told = load_problem("sysadmin-ring:4"), {"known": "rewards", "always": "action"}
    for parents in ("whole", "each"):
        for schedule in ("doubling", "batched"):
            options = {"action_parents": parents, "schedule": schedule, **told}
            runs = [learn(ring, Settings(seed=seed, **options), steps=30_000) for seed in range(20)]
            regrets, plans = [run.pseudo_regret for run in runs], [run.episodes for run in runs]
            held = all(run.as_json()["guarantee"] for run in runs)
            text = f"{mean_and_error(regrets)} from {statistics.fmean(plans):.0f} plans"
            text += f"; guarantee {held}"
            met = held and statistics.fmean(regrets) <= 100 and statistics.fmean(plans) <= 35
            aim = ("100 from 35", met) if (parents, schedule) == ("each", "batched") else ()
            yield Row(f"ring of 4, `{parents}`, `{schedule}`", text, *aim)


def sysadmin(bench: Bench) -> Iterator[Row]:
    options = "--known rewards --always action --action-parents each --schedule batched"
    for seed in range(3):
        report = (run := bench.ours(f"learn {IPPC} {options} --seed {seed} --force")).report
        text = (
            f"regret {report['regret']:,.0f} from {report['episodes']} plans; {run.seconds:.0f} s"
        )
        met = report["guarantee"] and report["regret"] <= 24_000 and run.seconds < 120
        yield Row(f"SysAdmin 1, seed {seed}", text, "24,000, 2 minutes", met)


def shared(bench: Bench) -> Iterator[Row]:
    from fmdp_compile import Settings, learn, load_problem

    told = {"candidates": "relational", "known": "rewards", "schedule": "batched"}
    jobs = ("sysadmin-ring:4", None, 30_000, 20, 60), (IPPC, 4, 20_000, 5, 2_500)
    for name, scope_size, steps, seeds, target in jobs:
        problem = load_problem(name)
        settings = [Settings(seed=seed, scope_size=scope_size, **told) for seed in range(seeds)]
        runs = [learn(problem, seeded, steps=steps) for seeded in settings]
        regrets, plans = [run.pseudo_regret for run in runs], max(run.episodes for run in runs)
        held = all(run.as_json()["guarantee"] for run in runs)
        met = held and statistics.fmean(regrets) <= target and plans <= 30
        text = f"{mean_and_error(regrets)} from at most {plans} plans; guarantee {held}"
        yield Row(name, text, f"{target:,} from 30", met)

    def size(machines: int, steps: int) -> int:
        options = "--candidates relational --known rewards --oracle none --emit rddl --force"
        bench.ours(f"episode sysadmin-ring:{machines} {options} --steps {steps}")
        return (bench.folder / "fmdp-out/domain.rddl").stat().st_size

    for steps, scopes in ((1, "all scopes open"), (2_000, "one scope left")):
        small, large = size(20, steps), size(200, steps)
        text = f"{small:,} and {large:,} bytes: {large / small:.1f}×"
        yield Row(f"gadgets of 20 and 200 machines, {scopes}", text, "15×", large <= 15 * small)


def coverage(_: Bench) -> Iterator[Row]:
    sys.path.append(str(HERE.parent / "tests"))
    from support.confidence import truth_escapes

    for delta in (0.5, 0.05):
        count = sum(truth_escapes(seed, delta, 3_000) for seed in range(200))
        text = f"the truth left the set in {count} of 200 runs"
        yield Row(f"random problems, δ = {delta}", text, f"{200 * delta:.0f}", count <= 200 * delta)


def slope(bench: Bench) -> Iterator[Row]:
    for row in bench.ours(f"experiment {HERE.parent}/examples/theorem.toml").report["summary"]:
        if row["steps"] == 100_000:
            found = row["pseudo_regret_slope"]
            text = f"the pseudo-regret's slope is {found:.2f}"
            yield Row(f"`{row['algorithm']}`", text, "0.4 to 0.6", abs(found - 0.5) <= 0.1)


def prost_loop(bench: Bench) -> Iterator[Row]:
    """PROST_SEEDS says how many seeds; by default one."""
    if "PROST_HOME" not in os.environ:
        yield Row("PROST", "PROST_HOME is not set")
        return

    def run(own: Bench, job: tuple[object, int, int]) -> Row:
        problem, minutes, seed = job
        command = f"learn {problem} {SEQUENTIAL} --schedule batched --seed {seed} --force --oracle"
        exact, prost = own.ours(f"{command} exact").report, own.ours(f"{command} prost")
        ours, theirs = exact["pseudo_regret"], prost.report["pseudo_regret"]
        text = (
            f"{theirs:,.0f} from {prost.report['episodes']} plans in {prost.seconds / 60:.1f} min"
        )
        text += f"; `exact` {ours:,.0f}, so {theirs / ours:.2f}×"
        met = exact["guarantee"] and theirs <= 2 * ours and prost.seconds < 60 * minutes
        return Row(f"{os.path.basename(problem)}, seed {seed}", text, f"2×, {minutes} min", met)

    problems = ("sysadmin-ring:4", 15), (GREENHOUSE, 15), (WORKSHOP, 15), ("sysadmin-ring:6", 30)
    seeds = range(int(os.environ.get("PROST_SEEDS", "1")))
    yield from bench.rows(run, [(*problem, seed) for seed in seeds for problem in problems])


def grades(bench: Bench) -> Iterator[Row]:
    """Episodes in which a constant action is poor."""
    ready = [each["name"] for each in bench.ours("oracles").report["oracles"] if each["available"]]
    oracles = [name for name in ("exact", "vi", "storm", "prost", "spudd") if name in ready]

    def run(own: Bench, job: tuple[object, str]) -> Row:
        found = own.ours(f"episode {job[0]} {SEQUENTIAL} --oracle {job[1]} --planner-timeout 100")
        best = found.report["optimistic_gain"]
        shares = (found.report[key] / best for key in ("policy_gain", "constant_gain"))
        text = "{:.2%}, in {:.0f} s; a constant action {:.0%}"
        return Row(
            f"{os.path.basename(job[0])}, `{job[1]}`",
            text.format(next(shares), found.seconds, next(shares)),
        )

    problems = "sysadmin-ring:4", "sysadmin-star:4", GREENHOUSE
    yield from bench.rows(run, [(problem, oracle) for problem in problems for oracle in oracles])
