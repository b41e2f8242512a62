"""Insurance claims, with a row for each week until one closes. Recent ones are open in the extract.

A policy maps (injury, lawyer, assessed) to the probabilities of wait, assess and offer.
"""

import itertools

import numpy as np
import pandas as pd

ACTS, SIZE = ["wait", "assess", "offer"], {"none": 1500, "minor": 4000, "major": 12000}
ROLES = {"episode": "claim_no", "time": "week", "action": "step", "cost": "paid", "done": "closed"}


def operator(injury, lawyer, assessed):
    return 0.85 * np.array([0, 1, 0] if not assessed else [0.6, 0, 0.4]) + 0.05


def law(injury, lawyer, assessed, a):
    "Handling cost, chance of closing, payout, chance of a lawyer."
    return (
        (40, 500, 80)[a],
        (0.25 if lawyer else 0.6) if a == 2 else 0.04,
        SIZE[injury] * (1.6 if lawyer else 1) * (0.85 if assessed else 1),
        {"none": 0.01, "minor": 0.06, "major": 0.05}[injury],
    )


def log(seed, n=2500, weeks=104):
    r, rows = np.random.default_rng(seed), []
    for c in range(n):
        injury, lawyer, assessed, region = (
            r.choice(list(SIZE), p=[0.6, 0.3, 0.1]),
            0,
            0,
            r.choice(list("NESW")),
        )
        for week in range(r.integers(weeks), weeks):
            a = r.choice(3, p=operator(injury, lawyer, assessed))
            fee, close, pay, sue = law(injury, lawyer, assessed, a)
            done = r.random() < close
            rows.append(
                (
                    f"CL{c:06}",
                    pd.Timestamp("2023-01-02") + pd.Timedelta(weeks=week),
                    region,
                    injury,
                    lawyer,
                    assessed,
                    ACTS[a],
                    round(fee + done * pay * r.lognormal(-0.08, 0.4), 2),
                    int(done),
                )
            )
            if done:
                break
            lawyer, assessed = int(lawyer or r.random() < sue), int(assessed or a == 1)
    return pd.DataFrame(
        rows,
        columns=[
            "claim_no",
            "week",
            "region",
            "injury",
            "lawyer",
            "assessed",
            "step",
            "paid",
            "closed",
        ],
    )


def value(policy):
    "Exact: minus the whole cost of a claim. With policy=None, the optimum."
    S = list(itertools.product(SIZE, (0, 1), (0, 1)))
    v = dict.fromkeys(S, 0.0)
    pi = policy and {s: policy(*s) for s in S}
    for _ in range(400):
        for s in S:
            q = []
            for a in range(3):
                fee, close, pay, sue = law(*s, a)
                k = int(s[2] or a == 1)
                q.append(
                    -fee
                    - close * pay
                    + (1 - close) * (sue * v[s[0], 1, k] + (1 - sue) * v[s[0], s[1], k])
                )
            v[s] = np.dot(pi[s], q) if pi else max(q)
    return sum(p * v[i, 0, 0] for i, p in zip(SIZE, (0.6, 0.3, 0.1), strict=False))
