"""`fit` on logs as companies keep them, told only the roles of the columns."""

import time
from collections.abc import Iterator
from statistics import fmean

import numpy as np
from measure import Bench, Row
from panels import PANELS, acting
from textbook import LOGS, in_processes

TARGETS = {"outreach": 10.6, "promo": 125.5, "sensors": 70}
NULL_LOGS = 200


def _fitted(case: tuple[str, int]) -> tuple[float, ...]:
    import pandas

    from fmdp_compile import fit

    simulator, roles = PANELS[case[0]]
    frame, started = pandas.DataFrame(simulator.log(case[1])), time.perf_counter()
    found = fit(frame, **roles)
    seconds, value = time.perf_counter() - started, simulator.value(acting(found.policy))
    low, high = found.value_interval
    return value, low <= value <= high, high - low, found.green, seconds


def panels(bench: Bench) -> Iterator[Row]:
    for name, target in TARGETS.items():
        results = in_processes(bench, _fitted, [(name, seed) for seed in range(LOGS)])
        values, held, widths, green, seconds = zip(*results, strict=True)
        text = (
            f"{fmean(values):.2f}, least {min(values):.2f}; operator "
            f"{PANELS[name][0].value(None):.2f}; intervals held {fmean(held):.0%}, "
            f"{fmean(widths):.2f} wide; {sum(green)} green; at most {max(seconds):.0f} s"
        )
        met = fmean(values) >= target and fmean(held) >= 0.8 and max(seconds) < 60
        yield Row(name, text, f"{target}; 80%; 60 s", met)


def skewed_log(seed: int, units: int = 30, days: int = 100):
    """A Markov panel without drift. Failures are rare, and losses have a heavy tail."""
    import pandas

    random, days_so_far = np.random.default_rng(seed), []
    wear, down = random.integers(4, size=units), np.zeros(units, int)
    for day in range(days):
        action = 1 * (random.random(units) < 0.03 + 0.2 * (wear == 3))
        fails = random.random(units) < 0.01 * (1 + wear)
        reward = 1 - action - down - fails * random.lognormal(1, 1.5, units)
        state = {"wear": wear, "down": down, "action": action, "reward": reward}
        days_so_far.append(pandas.DataFrame({"unit": range(units), "day": day, **state}))
        wear, down = (1 - action) * np.minimum(wear + (random.random(units) < 0.2), 3), 1 * fails
    return pandas.concat(days_so_far)


def findings(seed: int) -> tuple[bool, bool, bool]:
    """Whether such a log is called not Markov, drifting, or in need of a lag."""
    from fmdp_compile import read_log
    from fmdp_compile.core.model.objective import Objective
    from fmdp_compile.fitting.screening.screen import screen

    history = read_log(skewed_log(seed), episode="unit", time="day")
    random = np.random.default_rng(seed)
    said = screen(history, Objective(), {}, random, rewards=True, searches=True)[1]
    return bool(said.left), bool(said.drift), bool(said.lags or said.delay)


def false_alarms(bench: Bench) -> Iterator[Row]:
    counts = np.sum(in_processes(bench, findings, range(NULL_LOGS)), axis=0)
    for name, count in zip(("“not Markov”", "drift", "a lag"), counts, strict=True):
        met = bool(count <= 0.05 * NULL_LOGS)
        yield Row(f"{name}, on skewed logs", f"{count} of {NULL_LOGS}", "≤ 5%", met)
