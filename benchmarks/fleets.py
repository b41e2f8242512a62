"""Fleets: `fit` with a budget or links, and the class-based planner beside the optimum."""

import time
from collections.abc import Iterator
from statistics import fmean

import fleet_models
import numpy as np
from measure import Bench, Row
from panels import common, fleet, network
from panels.depots import ACTIONS, KINDS, Depots
from textbook import LOGS, in_processes

FLEET = {"unit": "machine", "time": "date", "action": "serviced", "reward": "profit"}
NETWORK = {"unit": "site", "time": "date", "action": "clean", "reward": "net"}
SMALL, DEPOTS = range(100, 130), range(200, 220)
"""The numbers of random fleets. Lower ones were tuned on."""


def whittle(rewards: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In each state, the price at which acting ties with action 0; and the best action there."""
    prices = np.linspace(-1, 15, 1_601)[:, None, None] * np.ptp(rewards)
    values, acts = np.zeros((len(prices), rewards.shape[1])), np.arange(len(rewards))[:, None] > 0
    for _ in range(3_000):
        q = rewards - prices * acts + np.einsum("asn,pn->pas", moves, values)
        values = (values + q.max(axis=1)) / 2
        values -= values[:, :1]
    last = np.maximum((q.argmax(axis=1) > 0).sum(axis=0) - 1, 0)
    return prices[last, 0, 0], 1 + q[last, 1:, np.arange(len(last))].argmax(axis=1)


def _whittle_of_fleet() -> float:
    same, indices = np.eye(5), {}
    for model, wear, output in zip(fleet.MODELS, fleet.WEAR, fleet.OUTPUT, strict=True):
        moves = [(1 - wear) * same + wear * same[[1, 2, 3, 4, 4]], same[[0] * 5]]
        rewards = [output * fleet.YIELD, -fleet.COST * (1 + 2 * same[4])]
        indices[model] = whittle(np.array(rewards), np.array(moves))[0]
    return fleet.value(lambda s: [indices[m][c] for m, c in zip(*s.values(), strict=True)])[0]


def _fitted(case: tuple[str, int]) -> tuple[float, ...]:
    import pandas

    from fmdp_compile import fit

    name, seed = case
    if name == "fleet":
        found = fit(pandas.DataFrame(fleet.log(seed)), budget=fleet.CREW, **FLEET)
    else:
        links = pandas.DataFrame(network.EDGES)
        found = fit(pandas.DataFrame(network.log(seed)), links=links, **NETWORK)

    def serviced(today: dict) -> np.ndarray:
        chosen = found.recommend(pandas.DataFrame(today))["serviced"].to_numpy()
        assert chosen.sum() <= fleet.CREW
        return chosen

    def cleaned(today: dict) -> np.ndarray:
        rows = {"site": common.names("N", network.N), "infected": today["infected"]}
        return found.recommend(pandas.DataFrame(rows))["clean"].to_numpy()

    value = fleet.value(serviced)[0] if name == "fleet" else network.value(cleaned)
    low, high = found.value_interval
    return value, low <= value <= high, high - low


def _command(roles: dict[str, str]) -> str:
    return " ".join(f"--{role} {column}" for role, column in roles.items())


def fleets(bench: Bench) -> Iterator[Row]:
    common.write(network.EDGES, bench.folder / "links.csv")
    for name, panel, target, options, beside in (
        (
            "fleet",
            fleet,
            97.2,
            f"{_command(FLEET)} --budget 3",
            f"Whittle {_whittle_of_fleet():.2f}",
        ),
        (
            "network",
            network,
            9.0,
            f"{_command(NETWORK)} --links links.csv",
            f"cleaning every infected site {network.value(lambda today: today['infected']):.2f}",
        ),
    ):
        results = in_processes(bench, _fitted, [(name, seed) for seed in range(LOGS)])
        values, held, widths = zip(*results, strict=True)
        common.write(panel.log(0), bench.folder / "log.csv")
        run = bench.ours(f"fit log.csv {options} --force")
        text = (
            f"{fmean(values):.2f}, least {min(values):.2f}; {beside}; operator "
            f"{np.ravel(panel.value(None))[0]:.2f}; intervals held {fmean(held):.0%}, "
            f"{fmean(widths):.2f} wide; {run.seconds:.0f} s, {run.megabytes:.0f} MB"
        )
        met = fmean(values) >= target and fmean(held) >= 0.8
        yield Row(
            name,
            text,
            f"{target}; 80%; 60 s, 1 GB",
            met and run.seconds < 60 and run.megabytes < 1_000,
        )


def _in_depots(number: int) -> tuple[float, ...]:
    import pandas

    from fmdp_compile import fit

    system, started = Depots(number), time.perf_counter()
    found = fit(pandas.DataFrame(system.run(None, 0)), **system.roles)
    seconds = time.perf_counter() - started
    indices, jobs = np.transpose([whittle(*system.one_unit(k)) for k in range(3)], (1, 0, 2))

    def by_index(today: dict) -> np.ndarray:
        places = (today["kind"][:, None] == KINDS).argmax(axis=1), today["level"]
        ranks = np.argsort(np.argsort(-indices[places], kind="stable"))
        return ACTIONS[jobs[places].astype(int) * (ranks < system.budget) * (indices[places] > 0)]

    value = system.value(lambda today: found.recommend(pandas.DataFrame(today))["work"])
    low, high = found.value_interval
    return value, system.value(None), system.value(by_index), low <= value <= high, seconds


def random_fleets(bench: Bench) -> Iterator[Row]:
    """The score is 0 for the operator, and 1 for Whittle's index of the true model of one unit."""
    results = np.array(in_processes(bench, _in_depots, DEPOTS))
    for name, (value, operator, index, held, seconds) in zip(
        ("with a budget", "with links too"), (results[::2].T, results[1::2].T), strict=True
    ):
        scores = (value - operator) / (index - operator)
        text = (
            f"{scores.mean():.2f} of Whittle's gain, least {scores.min():.2f}; intervals held "
            f"{held.mean():.0%}; at most {seconds.max():.0f} s"
        )
        yield Row(f"depots {name}", text, "0.9; 80%", scores.mean() >= 0.9 and held.mean() >= 0.8)


def _loss(case: tuple) -> float:
    import logging

    from fmdp_compile import evaluate, load_problem

    logging.disable(logging.WARNING)
    folder, seed, aim = case
    problem = load_problem(str(fleet_models.small(folder / f"small-{seed}", seed)))
    best, own = (evaluate(problem, oracle=name, **aim) for name in ("exact", "class-based"))
    assert best.exact and own.exact
    return 1 - own.value / best.value


def small_fleets(bench: Bench) -> Iterator[Row]:
    for name, aim in (("the average reward", {"horizon": "none"}), ("40 steps", {"horizon": 40})):
        losses = np.array(in_processes(bench, _loss, [(bench.folder, seed, aim) for seed in SMALL]))
        text = f"mean {losses.mean():.2%}, most {losses.max():.2%}; {(losses > 0.02).sum()} over 2%"
        yield Row(f"class-based below the optimum, {name}", text, "2%", losses.max() <= 0.02)
    for write in (fleet_models.true_fleet, fleet_models.true_network):
        run = bench.ours(f"solve {write(bench.folder / write.__name__)} --horizon none")
        yield Row(
            f"`solve` on the {write.__name__}", f"{run.report['gain']:.2f} in {run.seconds:.0f} s"
        )


def thousand(bench: Bench) -> Iterator[Row]:
    run = bench.ours(command := "learn sysadmin-ring:1000 --algorithm relational")
    found = [each for name, each in run.report["structure"].items() if name.startswith("up")]
    exact, gain = sum(each["true"] == each["best"] for each in found), run.report["gain"]
    text = (
        f"{exact} scopes exact; gain {gain:.4f}, against {(rival := _first_down()):.4f} for "
        f"rebooting the first that is down; {run.seconds:.0f} s, {run.megabytes:.0f} MB"
    )
    met = exact == 1_000 and gain >= rival and run.seconds < 300 and run.megabytes < 2_000
    yield Row(f"`{command}`", text, "300 s, 2 GB", met)


def _first_down(runs: int = 20) -> float:
    """Scored as `evaluate` does: over runs of 1,000 steps, but for their first 200."""
    random, up, paid = np.random.default_rng(0), np.zeros((runs, 1_000), int), []
    chances = np.array([[0.0238, 0.475], [0.0475, 0.95]])
    for _ in range(1_000):
        paid.append(up.mean())
        first, up = (
            up.argmin(axis=1),
            1 * (random.random(up.shape) < chances[np.roll(up, 1, 1), up]),
        )
        up[np.arange(runs), first] = 1
    return fmean(paid[200:])


def large_log(units: int, periods: int = 100) -> dict:
    """Copies of `fleet`, each with its own crew and its own random stream."""
    parts = [fleet.run(None, seed, periods) for seed in range(units // fleet.N)]
    return common.stack(
        [p | {"machine": np.char.add(p["machine"], f"-{k}")} for k, p in enumerate(parts)]
    )


def large_fleets(bench: Bench) -> Iterator[Row]:
    runs = []
    for units in (1_000, 10_000):
        common.write(large_log(units), bench.folder / "large.csv")
        runs.append(
            bench.ours(f"fit large.csv {_command(FLEET)} --budget {3 * units // 100} --force")
        )
    ratio = runs[1].seconds / runs[0].seconds
    text = f"{runs[1].seconds:.0f} s, {runs[1].megabytes:.0f} MB; {ratio:.1f} times 1,000 units"
    met = runs[1].seconds < 300 and runs[1].megabytes < 4_000 and ratio <= 15
    yield Row("`fit` of 10,000 units and 100 periods", text, "300 s, 4 GB; 15", met)
