"""An operator who never varies. A pasteuriser is cleaned when fouling reaches 5, or every 12th
shift, and runs slowly from fouling 3. A policy maps a dict of the state to run, slow or clean.
"""

import numpy as np
import pandas as pd

ROLES = {"ignore": "batch_no", "time": "shift_start", "action": "mode", "reward": "margin"}


def operator(s):
    return (
        "clean"
        if s["fouling"] >= 5 or s["shifts_since_clean"] >= 12
        else "slow"
        if s["fouling"] >= 3
        else "run"
    )


def run(policy, n, seed):
    r, foul, age, product, rows = np.random.default_rng(seed), 0, 0, "milk", []
    for u, v, z in zip(r.random(n), r.random(n), r.normal(0, 40, n), strict=False):
        s = {"product": product, "fouling": foul, "shifts_since_clean": age}
        a = policy(s)
        cream = product == "cream"
        pay = (
            -300
            if a == "clean"
            else (1300 if cream else 1000) * (1 if a == "run" else 0.7)
            - 25 * foul**2
            - 2000 * (age > 12)
        )
        rows.append(s | {"mode": a, "margin": round(pay + z, 2)})
        foul, age = (
            (0, 0)
            if a == "clean"
            else (
                min(foul + int(u < (0.7 if cream else 0.35) * (1 if a == "run" else 0.5)), 7),
                min(age + 1, 14),
            )
        )
        if v < 0.2:
            product = "milk" if cream else "cream"
    return pd.DataFrame(rows)


def log(seed, n=3000):
    return run(operator, n, seed).assign(
        shift_start=pd.date_range("2023-01-01 06:00", periods=n, freq="8h"),
        batch_no=[f"L{i:05}" for i in range(n)],
        team=list("ABCD") * (n // 4),
    )


def value(policy):
    return run(policy, 40000, 12345).margin.mean()
