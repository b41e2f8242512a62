"""100 members share 6 calls a week. A quarter of them answer, and no column says which.

A policy maps one week's frame to an array of calls.
"""

import numpy as np
import pandas as pd

N, WEEKS, CALLS = 100, 50, 6
ROLES = {"unit": "member", "time": "week", "action": "call", "budget": CALLS}
ANSWERS = np.random.default_rng(5).permutation(N) < 25
LISTENS = np.zeros((N, 2, 2))
"""The probability of listening next week, by member, call and listening now."""
LISTENS[:, 0] = 0.05, 0.85
LISTENS[:, 1, 0] = np.where(ANSWERS, 0.9, 0.1)
LISTENS[:, 1, 1] = 0.9


def operator(frame, random):
    return 1 * (np.argsort(np.argsort(-random.random(N))) < CALLS)


def run(policy, seed):
    random = np.random.default_rng(seed)
    now = np.zeros(N, int)
    weeks = []
    for week in range(WEEKS):
        rows = pd.DataFrame({"week": week, "member": range(N), "listening": now})
        call = np.asarray(policy(rows, random), int)
        weeks.append(rows.assign(call=call, reward=now))
        now = 1 * (random.random(N) < LISTENS[range(N), call, now])
    return pd.concat(weeks, ignore_index=True)


def log(seed):
    return run(operator, seed)


def value(policy):
    return np.mean([run(policy, 100 + k).reward.mean() for k in range(5)])
