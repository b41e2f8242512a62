"""Nothing to gain: 120 drivers share 10 slots of coaching a week, which is free and does nothing.

Drivers differ in a lasting way that is not logged. The coach sees only the logged band.
"""

import numpy as np
import pandas as pd

N = 120
ROLES = {
    "ignore": "row_id",
    "unit": "driver_id",
    "time": "week",
    "action": "coached",
    "cost": "damage_cost",
    "budget": 10,
}


def operator(f, r):
    return (f.harsh_band + 1.5 * r.random(N) + 5 * (r.random(N) < 0.015)).rank(
        ascending=False
    ) <= 10


def run(policy, weeks, seed):
    r, own, out = np.random.default_rng(seed), np.random.default_rng(seed + 999), []
    risk, mood = np.random.default_rng(7).normal(0, 0.7, N), np.zeros(N)
    for week in pd.date_range("2023-01-02", periods=weeks, freq="7D"):
        mood = 0.6 * mood + r.normal(0, 0.5, N)
        f = pd.DataFrame(
            {
                "week": week,
                "driver_id": [f"D{i:03}" for i in range(N)],
                "vehicle": np.where(np.arange(N) % 3, "van", "truck"),
                "harsh_band": np.digitize(risk + mood + r.normal(0, 0.5, N), [-0.5, 0.5, 1.5]),
            }
        )
        cost = (r.random(N) < 0.06 * np.exp(0.7 * (risk + mood))) * r.lognormal(
            6, 1, N
        ) + r.uniform(5, 15, N)
        out.append(f.assign(coached=1 * np.asarray(policy(f, own)), damage_cost=cost.round(2)))
    return pd.concat(out, ignore_index=True)


def log(seed, weeks=104):
    f = run(operator, weeks, seed)
    return f.assign(row_id=np.arange(len(f)), shirt=np.array(list("SMLX"))[f.index % N % 4])


def value(policy, weeks=200):
    return -run(policy, weeks, 12345).damage_cost.mean()  # the same for every policy
