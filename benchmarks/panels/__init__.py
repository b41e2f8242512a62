"""Simulators of logs as companies keep them: a row for each unit and day. See `common`."""

import numpy as np

from . import outreach, promo, sensors, stockout

PANELS = {
    "outreach": (
        outreach,
        {"episode": "customer", "time": "week", "action": "offer", "reward": "margin"},
    ),
    "promo": (promo, {"episode": "shop", "time": "date", "action": "promo", "reward": "profit"}),
    "sensors": (
        sensors,
        {"episode": "pump", "time": "date", "action": "decision", "reward": "margin"}
        | {"bins": "auto"},
    ),
    "stockout": (stockout, {"episode": "store", "time": "date", "action": "order", "cost": "cost"}),
}
"""Each simulator, and the roles of its columns."""


def acting(policy):
    """A policy of ours as a simulator calls it, once a day. It remembers the days before."""
    days, (action,) = [], policy.actions
    lags = {each.name: each for each in policy.recipe.lags}

    def column(name, today):
        if name not in lags:
            return today[name]
        _, source, lag, fill, *_ = lags[name]
        count = len(next(iter(today.values())))
        return days[-lag][source] if len(days) >= lag else np.full(count, fill)

    def indices(factor, cells):
        values, places = np.unique(cells, return_inverse=True)
        if factor.is_integer:  # one that the log lacks counts as the nearest that it has
            return np.abs(values[:, None] - factor.numbers).argmin(axis=1)[places]
        return np.array([factor.index(value) for value in values.tolist()])[places]

    def act(today):
        states = np.column_stack([indices(f, column(f.name, today)) for f in policy.states])
        chosen = policy.choose_many(states.astype(np.int16))[:, 0]
        days.append(
            today | {action.name: np.array([*map(action.value, range(action.size))])[chosen]}
        )
        return days[-1][action.name]

    return act
