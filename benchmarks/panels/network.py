"""40 sites on a known graph, EDGES. Infection spreads along edges. Net a site-day.

Cleaning costs more than one site gains from it, but it protects the neighbours. No budget.
A policy may also read degree and sick_neighbours, which `joined=True` logs.
"""

import numpy as np

from .common import date, names, stack

N, _g = 40, np.random.default_rng(1)
LINK = np.zeros((N, N), int)
for _i in range(1, N):
    _d = LINK.sum(1)[:_i] + 1.0
    for _j in _g.choice(_i, min(_i, 2), replace=False, p=_d / _d.sum()):
        LINK[_i, _j] = LINK[_j, _i] = 1
EDGES = dict(
    zip(("site", "neighbour"), (names("N", N)[x] for x in np.nonzero(np.triu(LINK))), strict=False)
)


def run(policy, seed, days, joined=False):
    g = np.random.default_rng(seed)
    sick, ids, rows = (g.random(N) < 0.3).astype(int), names("N", N), []
    for day in range(days):
        near = {"degree": LINK.sum(1), "sick_neighbours": LINK @ sick}
        a = (
            g.random(N) < 0.01 + 0.1 * sick
            if policy is None
            else np.asarray(policy({"infected": sick} | near))
        ).astype(int)
        net = 10 - 10 * sick - 70 * a + g.normal(0, 1, N)
        rows.append(
            dict(
                date=date(day, N),
                site=ids,
                infected=sick,
                **(near if joined else {}),
                clean=a,
                net=net.round(2),
            )
        )
        catches = g.random(N) > 0.997 * 0.91 ** near["sick_neighbours"]
        sick = np.where(a, 0, np.where(sick, g.random(N) > 0.03, catches)).astype(int)
    return stack(rows)


def log(seed, joined=False):
    return run(None, seed, 365, joined)


def value(policy, repeats=8):
    return float(np.mean([run(policy, 900 + i, 365)["net"].mean() for i in range(repeats)]))
