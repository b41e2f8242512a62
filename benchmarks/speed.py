"""Time and memory, as ratios to a peer or to a smaller job in the same run."""

import importlib.util
import statistics
from collections.abc import Iterator

from measure import Bench, Row

RING = "learn sysadmin-ring:4 --known rewards --always action"
UNKNOWN = "--known rewards --always action"
IPPC = "SysAdmin_MDP_ippc2011:1"
ROUNDS = 5


def learning(bench: Bench) -> Iterator[Row]:
    targets = {
        f"{RING} --steps 30000": 10,
        f"{RING} --bounds paper --steps 1000000": 5,
    }
    theirs, own = [], {command: [] for command in targets}
    for _ in range(ROUNDS):  # in turns, so that a slow spell of the machine hits both sides
        if bench.authors:
            job = f"{bench.authors}\nFactored-UCRL\n0"
            theirs.append(bench.peer("peer_authors.py", job).seconds)
        for command, times in own.items():
            times.append(bench.ours(command, repeats=3).seconds)
    if theirs:
        seconds = statistics.median(theirs)
        yield Row("the authors' Factored-UCRL, ring of 4, 30,000 steps", f"{seconds:.1f} s")
    for command, target in targets.items():
        text, met = f"{statistics.median(own[command]):.2f} s, ", None
        if theirs:
            ratios = sorted(slow / fast for slow, fast in zip(theirs, own[command], strict=True))
            ratio = statistics.median(ratios)
            text += f"{ratio:.1f}× faster (rounds: {ratios[0]:.1f} to {ratios[-1]:.1f})"
            met = ratio >= target
        else:
            text += "no --authors to compare with"
        yield Row(f"`{command}`", text, f"{target}×", met)


def solving(bench: Bench) -> Iterator[Row]:
    small = bench.ours("solve sysadmin-ring:11", repeats=5)
    large = bench.ours(command := "solve sysadmin-ring:20 --oracle exact")
    sizes = f"{large.seconds:.1f} s, {large.megabytes:.0f} MB"
    if not importlib.util.find_spec("stormpy"):
        yield Row("`solve sysadmin-ring:11`", f"{small.seconds:.2f} s, no stormpy to compare with")
        yield Row(f"`{command}`", sizes)
        return
    bench.ours("convert sysadmin-ring:11 --emit prism")
    storm = bench.peer("peer_storm.py", bench.folder / "fmdp-out/model.prism")
    ratio, gap = storm.seconds / small.seconds, abs(storm.report["gain"] - small.report["gain"])
    text = f"{storm.seconds:.1f} s, {storm.megabytes:.0f} MB; gain within {gap:.0e} of ours"
    yield Row("Storm, ring of 11", text)
    text = f"{small.seconds:.2f} s, {ratio:.0f}× faster"
    yield Row("`solve sysadmin-ring:11`", text, "30×", ratio >= 30)
    share = large.seconds / storm.seconds
    met = share <= 4 and large.megabytes < 2000
    yield Row(f"`{command}`", f"{sizes}; {share:.1f}× Storm's ring of 11", "4×, 2 GB", met)


def mdpsolver(bench: Bench) -> Iterator[Row]:
    """It takes its matrices as lists: 10 GB for the ring of 12, and four times that for 13."""
    if not bench.has("mdpsolver"):
        yield Row("mdpsolver", "not installed")
        return
    bench.peer("ring_tables.py", "12\nring.npz")
    theirs = bench.peer("peer_mdpsolver.py", "ring.npz", bench.peers)
    own = bench.ours(command := "solve sysadmin-ring:12 --oracle exact", repeats=5)
    gap, ratio = abs(theirs.report["gain"] - own.report["gain"]), theirs.seconds / own.seconds
    text = f"{theirs.seconds:.1f} s, of which {theirs.report['solving']:.1f} s in its calls"
    yield Row("mdpsolver, ring of 12", f"{text}; {theirs.megabytes:.0f} MB; gain within {gap:.0e}")
    yield Row(f"`{command}`", f"{own.seconds:.2f} s, {ratio:.0f}× faster", "10×", ratio >= 10)


def episodes(bench: Bench) -> Iterator[Row]:
    run = bench.ours("episode", repeats=5)
    yield Row("`episode`", f"{run.seconds:.2f} s", "3 s", run.seconds < 3)
    for options, limit in (("--known all", 60), (f"{UNKNOWN} --oracle none", None)):
        run = bench.ours(command := f"episode {IPPC} --steps 50000 --emit rddl {options}")
        yield Row(
            f"`{command}`",
            f"{run.seconds:.1f} s",
            f"{limit} s" if limit else "",
            limit and run.seconds < limit,
        )
    seconds, sizes = [], []
    for machines in (10, 100):
        run = bench.ours(
            command := f"episode sysadmin-ring:{machines} --known all --oracle none --emit rddl",
            repeats=3,
        )
        seconds.append(run.seconds)
        sizes.append((bench.folder / "fmdp-out/domain.rddl").stat().st_size)
    yield Row(
        f"`{command}`",
        f"{run.seconds:.1f} s, {run.megabytes:.0f} MB",
        "10 s",
        run.seconds < 10,
    )
    slower, larger = seconds[1] / seconds[0], sizes[1] / sizes[0]
    yield Row(
        "the same, from 10 to 100 machines",
        f"{slower:.1f}× the time for {larger:.0f}× the output",
        "no faster than the output",
        slower <= larger,
    )

    options = "--steps 200000 --algorithm nfa-slf-ucrl --candidates search --emit rddl"
    run = bench.ours(command := f"episode sysadmin-ring:100 {options}")
    text = f"{run.seconds:.0f} s, {run.megabytes:.0f} MB"
    yield Row(f"`{command}`", text, "60 s", run.seconds < 60)


def logs(bench: Bench) -> Iterator[Row]:
    bench.ours("learn sysadmin-ring:8 --known all --steps 1000000 --trajectory million.csv")
    with (bench.folder / "ten-million.csv").open("w") as long:
        for copy in range(10):
            with (bench.folder / "million.csv").open() as short:
                header = next(short)
                long.write("" if copy else header)
                long.writelines(short)
    reading = bench.peer("peer_pyarrow.py", "million.csv", repeats=5).seconds
    yield Row("pyarrow reads a million steps of the ring of 8", f"{reading:.2f} s")
    for command, most in (("episode --log", 6), ("fit", 10)):
        one = bench.ours(f"{command} million.csv --force", repeats=3)
        text = f"{one.seconds:.1f} s, {one.megabytes:.0f} MB; {one.seconds / reading:.1f}× that"
        yield Row(f"`{command}` on them", text, f"{most}×", one.seconds <= most * reading)
        ten = bench.ours(f"{command} ten-million.csv --force")
        slower, larger = ten.seconds / one.seconds, ten.megabytes / one.megabytes
        text = f"{slower:.1f}× the time, {larger:.2f}× the memory"
        yield Row("the same, ten million steps", text, "12×, flat", slower <= 12 and larger < 1.1)


def largest(bench: Bench) -> Iterator[Row]:
    run = bench.ours(command := "solve sysadmin-ring:24 --oracle exact --max-states 20000000")
    low, high = run.report["bounds"]
    text = f"gain {low:.9f} to {high:.9f}; {run.seconds:.0f} s, {run.megabytes:.0f} MB"
    yield Row(f"`{command}`", text, "4 GB", run.megabytes < 4000)
