"""How well the algorithms learn and plan on SysAdmin's rings."""

import statistics
from collections.abc import Iterator

from measure import Bench, Row, mean_and_error
from speed import IPPC, UNKNOWN


def approximation(bench: Bench) -> Iterator[Row]:
    for machines in (8, 10, 12):
        report = bench.ours(command := f"solve sysadmin-ring:{machines} --oracle approx").report
        loss = 1 - report["gain"] / report["optimal_gain"]
        yield Row(f"`{command}`", f"{loss:.2%} below the optimal gain", "2%", loss <= 0.02)


def scale(bench: Bench) -> Iterator[Row]:
    for problem, options, target in (
        (IPPC, "--steps 100000 --algorithm psrl", 8.2),
        (IPPC, "--steps 100000 --algorithm nfa-slf-ucrl", 7.5),
        ("sysadmin-ring:30", "--steps 200000 --algorithm psrl", 0.25),
        ("sysadmin-ring:20", "--steps 200000 --algorithm nfa-slf-ucrl --oracle approx", None),
    ):
        run = bench.ours(command := f"learn {problem} {UNKNOWN} --schedule geometric {options}")
        mean, found = run.report["mean_reward_last_quarter"], run.report["structure"].values()
        first = sum(set(each["true"]) <= set(each["best"]) for each in found)
        text = (
            f"last quarter {mean:.3f}; best scope holds the true parents for {first} of "
            f"{len(found)}; {run.seconds:.0f} s, {run.megabytes:.0f} MB"
        )
        met = target and mean >= target and run.seconds < 120 and run.megabytes < 2000
        met = met and (problem == IPPC or first == len(found))
        yield Row(f"`{command}`", text, f"{target}, 2 minutes" if target else "", met)


def hundred(bench: Bench) -> Iterator[Row]:
    run = bench.ours(command := "learn sysadmin-ring:100 --steps 200000 --algorithm trees")
    found = [each for name, each in run.report["structure"].items() if name.startswith("up")]
    exact = sum(each["true"] == each["best"] for each in found)
    mean = run.report["mean_reward_last_quarter"]
    text = f"{exact} scopes exact; last quarter {mean:.3f}"
    text += f"; {run.seconds:.0f} s, {run.megabytes:.0f} MB"
    met = exact >= 95 and mean >= 0.09 and run.seconds < 300 and run.megabytes < 2000
    yield Row(f"`{command}`", text, "95, 0.09, 5 minutes, 2 GB", met)


def peers_regret(bench: Bench) -> Iterator[Row]:
    """In DBN-UCRL's code, whose ring is the same as ours."""
    if not bench.dbn_ucrl:
        yield Row("the peers' regret", "no --dbn-ucrl to run")
        return
    for learner in ("Factored-UCRL", "DBN-UCRL", "PSRL"):
        jobs = [f"{bench.dbn_ucrl}\n{learner}\n{seed}" for seed in range(20)]
        runs = bench.each(lambda own, job: own.peer("peer_authors.py", job), jobs)
        regrets = [run.report["regret"] for run in runs]
        yield Row(f"{learner}, told the scopes", f"regret {mean_and_error(regrets)}")


def regret(_: Bench) -> Iterator[Row]:
    from fmdp_compile import Settings, learn, load_problem

    ring, told = load_problem("sysadmin-ring:4"), {"known": ["rewards"], "always": ["action"]}
    for algorithm, known, target in (
        ("trees", {}, 75),
        ("psrl", told, 130),
        ("slf-ucrl", told, 420),
    ):
        settings = (Settings(algorithm=algorithm, seed=seed, **known) for seed in range(200))
        regrets = [learn(ring, each, steps=30_000).regret for each in settings]
        job = f"`{algorithm}`, told {'something' if known else 'nothing'}"
        text = f"regret {mean_and_error(regrets)}"
        yield Row(job, text, str(target), statistics.fmean(regrets) <= target)
