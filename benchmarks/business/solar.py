"""60 solar arrays share a crew for 4 jobs a day: to wash, to mow or to repair.

The operator repairs faults first, so a model may think that they heal. Each day's sun is common to
all arrays. A policy maps one day's frame to an array of jobs.
"""

import numpy as np
import pandas as pd

N, CREW, JOBS = 60, 4, np.array(["none", "wash", "mow", "repair"])
KW = np.array([50, 100, 250])[np.arange(N) % 3]
DUSTY = np.arange(N) % 2 == 0
COST = np.array([0, 30, 25, 90])
ROLES = {
    "ignore": "row_id",
    "unit": "array_id",
    "time": "date",
    "action": "job",
    "reward": "revenue",
    "cost": "job_cost",
    "budget": CREW,
}


def income(kw, dirt, weeds, fault):
    return 0.6 * kw * (1 - 0.07 * dirt) * (1 - 0.06 * weeds) * (1 - 0.6 * fault)


def operator(f, r, slip=0.15):
    "Faults first, then the dirtiest or most overgrown; some slots go to a random job."
    score = np.c_[f.dirt, 1.4 * f.weeds, 10 * f.fault] + 0.5 * r.random((N, 3))
    job = np.zeros(N, int)
    for i in np.argsort(-score.max(1))[:CREW]:
        if r.random() < slip:
            job[r.choice(np.flatnonzero(job == 0))] = r.integers(1, 4)
        else:
            job[i] = 1 + score[i].argmax()
    return JOBS[job]


def run(policy, days, seed, start="2024-01-01"):
    r, own, out = np.random.default_rng(seed), np.random.default_rng(seed + 999), []
    dirt, weeds, fault = r.integers(3, size=N), r.integers(2, size=N), np.zeros(N, int)
    for day in pd.date_range(start, periods=days):
        f = pd.DataFrame(
            {
                "date": day,
                "array_id": [f"PV-{i:03}" for i in range(N)],
                "kw": KW,
                "terrain": np.where(DUSTY, "desert", "meadow"),
                "dirt": dirt,
                "weeds": weeds,
                "fault": fault,
                "panel_brand": np.array(list("ABCDE"))[np.arange(N) % 5],
                "export_batch": "v2",
            }
        )
        job = np.asarray(policy(f, own))
        a = (job[:, None] == JOBS).argmax(1)
        assert (a > 0).sum() <= CREW
        sun = r.uniform(0.6, 1.4)
        out.append(
            f.assign(
                job=job,
                revenue=(income(KW, dirt, weeds, fault) * sun * r.normal(1, 0.05, N)).round(2),
                job_cost=COST[a],
            )
        )
        dirt = np.where(
            a == 1, 0, np.minimum(dirt + (r.random(N) < np.where(DUSTY, 0.15, 0.04)), 3)
        )
        weeds = np.where(
            a == 2, 0, np.minimum(weeds + (r.random(N) < np.where(DUSTY, 0.01, 0.07)), 2)
        )
        fault = np.where(a == 3, 0, fault | (r.random(N) < 0.008))
    return pd.concat(out, ignore_index=True)


def log(seed, days=365, policy=operator, start="2024-01-01"):
    f = run(policy, days, seed, start)
    return f.assign(row_id=np.arange(len(f)) + 700000)


def value(policy, days=700):
    f = run(policy, days, 12345)
    return (f.revenue - f.job_cost).mean()
