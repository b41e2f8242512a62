"""Learning by acting in Gymnasium."""

import statistics
from collections.abc import Iterator

from measure import Bench, Row


def gym(_: Bench) -> Iterator[Row]:
    from environments import NAMES, make

    from fmdp_compile import GymAdapter, Learner, Settings

    for name, target in zip(NAMES, (-15, 0.65, 7), strict=True):
        means = []
        for seed in range(5):
            adapter = GymAdapter(make(name))
            adapter.run(
                Learner(adapter.spaces, Settings(algorithm="trees", seed=seed)), 60_000, seed=seed
            )
            means.append(statistics.fmean(adapter.returns[-200:]))
        mean = statistics.fmean(means)
        text = f"{mean:.3g} a trial over the last 200; least of 5 seeds {min(means):.3g}"
        yield Row(f"{name}, 60,000 steps", text, str(target), mean >= target)
