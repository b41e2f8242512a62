"""80 street bins. Depot north empties 10 a weekday, and south 4; half that on Saturday, none on
Sunday. A policy maps one day's frame to a score, and each depot takes its top positive scores.
"""

import numpy as np
import pandas as pd

N = 80
NORTH = np.arange(N) < 40
BUSY = np.arange(N) % 4 == 0
ROLES = {
    "ignore": "row_id",
    "unit": "bin_id",
    "time": "date",
    "action": "emptied",
    "cost": "cost_eur",
    "budget": "slots",
    "budget_by": "depot",
}


def slots(day):
    return [int(n * (1, 1, 1, 1, 1, 0.5, 0)[day.weekday()]) for n in (10, 4)]


def operator(f, r):
    return f.fill + r.random(N) + 5 * (r.random(N) < 0.02) + 0.01  # the fullest first


def run(policy, days, seed):
    r, own, out = np.random.default_rng(seed), np.random.default_rng(seed + 999), []
    fill = r.integers(4, size=N)
    for day in pd.date_range("2024-01-01", periods=days):
        f = pd.DataFrame(
            {
                "date": day,
                "bin_id": [f"B{i:04}" for i in range(N)],
                "depot": np.where(NORTH, "north", "south"),
                "street": np.where(BUSY, "high_street", "residential"),
                "fill": fill,
            }
        )
        f["colour"] = np.array(["green", "black", "grey"])[np.arange(N) % 3]
        f["slots"] = np.where(NORTH, *slots(day))
        score, go = np.asarray(policy(f, own), float), np.zeros(N, bool)
        for part, n in zip((NORTH, ~NORTH), slots(day), strict=False):
            top = np.argsort(-np.where(part, score, -np.inf), kind="stable")[:n]
            go[top] = (score[top] > 0) & part[top]
        cost = 4 * go + (fill == 5) * np.where(BUSY, 30, 8) * r.uniform(0.5, 1.5, N)
        out.append(f.assign(emptied=go * 1, cost_eur=cost.round(2)))
        fill = np.minimum(np.where(go, 0, fill) + r.poisson(np.where(BUSY, 0.9, 0.35)), 5)
    return pd.concat(out, ignore_index=True)


def log(seed, days=365):
    f = run(operator, days, seed)
    return f.assign(row_id=np.arange(len(f)))


def value(policy, days=700):
    return -run(policy, days, 12345).cost_eur.mean()
