"""100 machines of three models share a crew of 3 (a restless bandit). Profit a machine-day.

A policy gives each machine a priority; the crew takes the top 3 above zero, ties at random.
The operator goes worst first, and one call in five is arbitrary.
"""

import numpy as np

from .common import date, names, stack

N, CREW, COST = 100, 3, 60
MODELS = np.array(["press", "lathe", "mill"])
WEAR, OUTPUT = np.array([0.10, 0.03, 0.05]), np.array([60, 100, 160])
YIELD = np.array([1, 0.93, 0.8, 0.55, 0])


def run(policy, seed, days, crew=CREW):
    g = np.random.default_rng(seed)
    kind, c, ids, rows = np.arange(N) % 3, g.integers(0, 4, N), names("M", N), []
    for day in range(days):
        if policy is None:
            p = c + g.random(N)
            p[g.choice(N, g.binomial(CREW, 0.2), replace=False)] = 9
        else:
            p = np.asarray(policy({"model": MODELS[kind], "condition": c}), float)
        top = np.lexsort((g.random(N), -p))[:crew]
        a = np.zeros(N, int)
        a[top[p[top] > 0]] = 1
        profit = np.where(a, -COST * (1 + 2 * (c == 4)), OUTPUT[kind] * YIELD[c]) + g.normal(
            0, 8, N
        )
        rows.append(
            {
                "date": date(day, N),
                "machine": ids,
                "model": MODELS[kind],
                "condition": c,
                "serviced": a,
                "profit": profit.round(2),
            }
        )
        c = np.where(a, 0, np.minimum(c + (g.random(N) < WEAR[kind]), 4))
    return stack(rows)


def log(seed):
    return run(None, seed, 365)


def value(policy, crew=CREW, repeats=6):
    """Profit and services a machine-day, over a year from the log's start."""
    runs = [run(policy, 900 + i, 365, crew) for i in range(repeats)]
    return tuple(float(np.mean([r[k].mean() for r in runs])) for k in ("profit", "serviced"))
