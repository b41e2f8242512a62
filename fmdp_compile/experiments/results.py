"""Finished runs as tables."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fmdp_compile.experiments.runner import Record
from fmdp_compile.experiments.spec import Job
from fmdp_compile.storage.cells import csv_line

__all__ = ["Series", "gather", "summary_csv", "tidy_csv"]


@dataclass(frozen=True)
class Series:
    """The runs of one algorithm on one problem under one kind of bounds."""

    problem: str
    bounds: str
    algorithm: str
    records: dict[int, Record]

    @property
    def times(self) -> np.ndarray:
        return np.array(next(iter(self.records.values()))["times"])

    def curve(self, key: str) -> tuple[np.ndarray, np.ndarray] | None:
        """The mean over seeds and its standard error; None if the quantity is unknown."""
        rows = [record[key] for record in self.records.values()]
        if None in rows:
            return None
        spread = np.std(rows, axis=0, ddof=1 if len(rows) > 1 else 0)
        return np.mean(rows, axis=0), spread / np.sqrt(len(rows))

    def summary(self) -> dict[str, Any]:
        records, regret = list(self.records.values()), self.curve("regret")
        falls = statistics.median(
            np.inf if (t := r["last_wrong_fell"]) is None else t for r in records
        )
        return {
            "problem": self.problem,
            "bounds": self.bounds,
            "algorithm": self.algorithm,
            "runs": len(records),
            "steps": int(self.times[-1]),
            "regret": regret and float(regret[0][-1]),
            "regret_error": regret and float(regret[1][-1]),
            "mean_reward_last_quarter": statistics.fmean(
                r["mean_reward_last_quarter"] for r in records
            ),
            "wrong_scopes": statistics.fmean(record["wrong_scopes"][-1] for record in records),
            "median_last_wrong_fell": None if falls == np.inf else falls,
            "oracles": " ".join(sorted({name for record in records for name in record["oracles"]})),
        }


def gather(finished: Sequence[tuple[Job, Record]]) -> list[Series]:
    """Group runs, in the order of the spec."""
    groups: dict[tuple[str, str, str], dict[int, Record]] = {}
    for job, record in finished:
        groups.setdefault((job.name, job.bounds, job.label), {})[job.settings.seed] = record
    return [Series(*key, records) for key, records in groups.items()]


def tidy_csv(series: Sequence[Series]) -> Iterator[str]:
    """A row for each run and recorded step."""
    yield csv_line(
        ["problem", "bounds", "algorithm", "seed", "step", "total_reward", "regret", "wrong_scopes"]
    )
    for each in series:
        for seed, record in each.records.items():
            regret = record["regret"] or [None] * len(record["times"])
            for row in zip(
                record["times"], record["reward"], regret, record["wrong_scopes"], strict=True
            ):
                yield csv_line([each.problem, each.bounds, each.algorithm, seed, *row])


def summary_csv(summaries: Sequence[dict[str, Any]]) -> str:
    """A row for each series."""
    return csv_line(summaries[0]) + "".join(csv_line(row.values()) for row in summaries)
