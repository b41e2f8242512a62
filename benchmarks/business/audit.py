"""A claim is audited for 300, which cuts its noisy payout by 15%, and is then paid.

The operator audits 95% of claims, which is right. The effect of the column that it reads is too
weak to be significant. A policy maps (size, audited) to the probability of an audit.
"""

import numpy as np
import pandas as pd

ROLES = {"episode": "claim", "action": "step", "cost": "paid", "done": "closed"}
SIZE = {"small": 2000, "large": 6000}


def operator(size, audited):
    return 0.05 if audited else 0.95  # the chance of "audit"


def log(seed, n=1000):
    r, rows = np.random.default_rng(seed), []
    for c in range(n):
        size, audited = r.choice(list(SIZE), p=[0.7, 0.3]), 0
        while r.random() < operator(size, audited):
            rows.append((c, size, audited, "audit", 300, 0))
            audited = 1
        rows.append(
            (
                c,
                size,
                audited,
                "pay",
                round(SIZE[size] * (1 - 0.15 * audited) * r.lognormal(-0.245, 0.7)),
                1,
            )
        )
    return pd.DataFrame(rows, columns=["claim", "size", "audited", "step", "paid", "closed"])


def value(policy):
    "Exact: minus the cost of a claim."
    v = 0
    for s, w in zip(SIZE, (0.7, 0.3), strict=False):
        p, q = policy(s, 0), policy(s, 1)
        v -= w * ((1 - p) * SIZE[s] + (p and p * (300 / (1 - q) + 0.85 * SIZE[s])))
    return v
