"""Where a log disagrees with what the user knows."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.steps import NEXT_MISSING, History, Steps
from fmdp_compile.core.simulation.legality import rules_of
from fmdp_compile.fitting.known import KnownReward
from fmdp_compile.heuristics.trees.dynamics import columns_of
from fmdp_compile.heuristics.trees.given import GivenRule

__all__ = ["Contradiction", "contradictions"]

_PLACES = 5
_ROUNDING = 0.005
"""A logged reward may differ by this much, as if rounded to cents, plus a thousandth."""
_LEVEL = 0.001
"""The probability that a true random rule is rejected."""


class Contradiction(NamedTuple):
    """The `rule` that so many `steps` speak against, and the places of the first `rows`."""

    rule: str
    steps: int
    rows: list[str]

    def __str__(self) -> str:
        return (
            f"The log contradicts {self.rule} in {self.steps:,} steps ({'; '.join(self.rows)}). "
            "The rule is taken as true all the same."
        )


def contradictions(
    history: History, reward: KnownReward | None, rules: Mapping[int, GivenRule]
) -> list[Contradiction]:
    """Rules on binned columns are not checked, as a bin's middle is not the row's own number."""
    spaces = history.spaces
    factors = columns_of(history.spaces)
    wrong = {}
    paid = history.rows is None or {"reward", "cost"} & history.roles.keys()
    if reward and paid and not any(factor.edges for factor in reward.bound.scope):
        wrong["reward"] = [_mispaid(steps, reward) for steps in history.batches()]
    if spaces.preconditions:
        program = rules_of(spaces.states, spaces.actions, spaces.preconditions)
        wrong["legal"] = [
            np.asarray(~program.checks(s.inputs).all(axis=1)) for s in history.batches()
        ]
    for column, rule in rules.items():
        if not any(factors[k].edges for k in (column, *rule.columns)):
            wrong[f"next_{factors[column].name}"] = list(_unlikely(history, column, rule))
    steps = {name: np.flatnonzero(np.concatenate(flags)) for name, flags in wrong.items()}
    return [
        Contradiction(
            name, len(wrong_steps), list(map(history.place, wrong_steps[:_PLACES].tolist()))
        )
        for name, wrong_steps in steps.items()
        if len(wrong_steps)
    ]


def _mispaid(steps: Steps, reward: KnownReward) -> np.ndarray:
    wrong = np.zeros(len(steps.inputs), bool)
    seen = ~(steps.marked(NEXT_MISSING) & reward.reads_drawn)
    if seen.any():
        logged = steps.rewards[seen].mean(axis=1)
        wrong[seen] = ~np.isclose(reward.of(steps.select(seen)), logged, 1e-3, _ROUNDING)
    return wrong


def _unlikely(history: History, own: int, rule: GivenRule) -> Iterator[np.ndarray]:
    """For each batch, the steps whose outcome is commoner in its case than the rule allows.

    By Chernoff's bound, a share q of n steps has a probability of at most exp(−n·KL(q ‖ p)).
    """
    from scipy.special import rel_entr

    size = history.spaces.states[own].size
    counts = dict[int, float]()

    def cells_of(steps: Steps) -> np.ndarray:
        cases = rule.cases(np.hstack([steps.inputs, steps.successors]))
        return np.where(steps.marked(NEXT_MISSING), -1, cases * size + steps.successors[:, own])

    for steps in history.batches():
        distinct, numbers = np.unique(cells_of(steps), return_inverse=True)
        for cell, count in zip(distinct.tolist(), np.bincount(numbers, steps.weights), strict=True):
            counts[cell] = counts.get(cell, 0) + count
    cells = np.array([cell for cell, count in counts.items() if cell >= 0 and count], np.int64)
    seen = np.array([counts[cell] for cell in cells.tolist()])
    draws = rule.draws
    given = dict(
        zip((draws.rows * size + draws.outcomes).tolist(), draws.probabilities, strict=True)
    )
    probabilities = np.array([min(given.get(cell, 0.0), 1) for cell in cells.tolist()])
    totals = np.bincount(cells // size, seen)[cells // size]
    shares = seen / totals
    divergence = totals * (
        rel_entr(shares, probabilities) + rel_entr(1 - shares, 1 - probabilities)
    )
    rejected = cells[(shares > probabilities) & (divergence > math.log(len(given) / _LEVEL))]
    return (np.isin(cells_of(steps), rejected) for steps in history.batches())
