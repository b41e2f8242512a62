"""Pumps with hidden wear, two useful sensors, a load, and five useless columns.

Actions: run, derate, overhaul. The operator reads only the logged vibration.
"""

import numpy as np

from .common import date, names, stack

ACTIONS = np.array(["run", "derate", "overhaul"])
USELESS = ["humidity", "voltage", "ambient", "pressure", "ph"]


def run(policy, seed, n, days):
    g = np.random.default_rng(seed)
    wear, load, slow = g.random(n) * 0.6, g.random(n), g.normal(size=(5, n))
    ids, rows = names("P", n), []
    for day in range(days):
        s = {
            "vibration": 2 + 6 * wear + g.normal(0, 0.35, n),
            "bearing_temp": 50 + 25 * wear + 10 * load + g.normal(0, 1.5, n),
            "load": 100 * load,
        }
        s |= {
            k: m + d * x
            for k, m, d, x in zip(
                USELESS, (55, 400, 18, 6, 7), (10, 4, 6, 0.4, 0.2), slow, strict=False
            )
        }
        s = {k: v.round(2) for k, v in s.items()}
        if policy is None:
            a = np.where(s["vibration"] > 7.5, 2, np.where(s["vibration"] > 6.5, 1, 0))
            a = ACTIONS[np.where(g.random(n) < 0.06, g.integers(0, 3, n), a)]
        else:
            a = np.asarray(policy(s))
        pace = np.where(a == "run", 1, np.where(a == "derate", 0.6, 0))
        fails = g.random(n) < pace * 0.35 / (1 + np.exp(-(wear - 0.85) * 12))
        margin = (
            pace * (40 + 120 * load) * (1 - 0.3 * wear) - 250 * (a == "overhaul") - 2000 * fails
        )
        rows.append(dict(date=date(day, n), pump=ids, **s, decision=a, margin=margin.round(2)))
        wear = np.where(
            fails | (a == "overhaul"), 0, wear + pace**2 * g.gamma(2, 0.006 + 0.016 * load)
        )
        load = np.clip(0.5 + 0.8 * (load - 0.5) + g.normal(0, 0.15, n), 0, 1)
        slow = 0.9 * slow + 0.436 * g.normal(size=(5, n))
    return stack(rows)


def log(seed):
    return run(None, seed, 50, 365)


def value(policy, n=400):
    return float(run(policy, 900, n, 365)["margin"].mean())
