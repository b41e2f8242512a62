"""The paper's loop from few plans: rewards known, tight bounds, transitions' structure unknown."""

import statistics
import sys
from collections.abc import Iterator

from measure import HERE, Bench, Row, mean_and_error
from speed import IPPC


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
