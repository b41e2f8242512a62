"""Steps as distinct rows with counts, so that memory follows the variety and not the length."""

from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import VALUE
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import ENDS, NEXT_MISSING, Steps, concatenate
from fmdp_compile.core.simulation.rows import distinct_rows, group_rows

__all__ = ["Rows", "Tally"]

_MOST_LEVELS = 64
_WAITING = 1 << 17
_HEAVIEST = 1e11
"""Past this total weight, rounding would swamp the differences between likelihoods."""


class Rows(NamedTuple):
    """`values` has the state, the action and the next state. `rewards` is each row's mean total
    reward, and `scatter` its sum of squares about that. Where the rewards take few values, rows
    differ in them too, and `levels` numbers those; otherwise it is 0."""

    values: np.ndarray
    marks: np.ndarray
    levels: np.ndarray
    weights: np.ndarray
    rewards: np.ndarray
    scatter: np.ndarray

    def select(self, rows: np.ndarray | slice) -> "Rows":
        return Rows(*(column[rows] for column in self))

    def reweighted(self, weights: np.ndarray) -> "Rows":
        """The same rows with other weights, less those that get none."""
        scatter = self.scatter * weights / self.weights
        return self._replace(weights=weights, scatter=scatter).select(weights > 0)

    def resampled(self, random: np.random.Generator, sign: int) -> "Rows":
        """A draw of Rubin's Bayesian bootstrap, in which each step gets an exponential weight.

        Their sums are drawn as Wilson and Hilferty's cubes of normals, so that the other `sign`
        gives the antithetic draw.
        """
        counts = self.weights
        normals = sign * random.normal(size=len(self.weights))
        roots = np.maximum(1 - 1 / (9 * counts) + normals / (3 * np.sqrt(counts)), 0.01)
        rows = self.reweighted(counts * roots**3)
        if not self.scatter.any():
            return rows
        errors = sign * np.sqrt(self.scatter / (counts * (counts + 1)))
        return rows._replace(rewards=self.rewards + errors * random.normal(size=len(errors)))

    def with_next_state(self) -> "Rows":
        """The rows that show their next state."""
        return (
            self.select(self.marks & NEXT_MISSING == 0)
            if (self.marks & NEXT_MISSING).any()
            else self
        )

    def states(self, spaces: Spaces) -> np.ndarray:
        """The states from which steps were taken, or may be next, the latest first."""
        count = len(spaces.states)
        inputs = len(spaces.inputs)
        going = self.values[self.marks == 0, inputs : inputs + count]
        return distinct_rows(np.vstack([going[:1], self.values[:, :count], going]))

    @property
    def ends(self) -> np.ndarray:
        """1 for each row that ends its trial, and else 0."""
        ending: np.ndarray = (self.marks & ENDS).astype(np.int64)
        return ending


class Tally:
    """Gathers steps. `seen` is their number."""

    def __init__(self, spaces: Spaces) -> None:
        width = len(spaces.inputs) + len(spaces.states) + len(spaces.observed)
        self._rows = Rows(np.empty((0, width), VALUE), *np.empty((2, 0), VALUE), *np.empty((3, 0)))
        self._waiting: list[Steps] = []
        self._count = 0
        self._few_levels = True
        self.seen = 0

    def add(self, steps: Steps) -> None:
        self._waiting.append(steps)
        self._count += len(steps.inputs)
        if self._count >= max(_WAITING, len(self._rows.values)) or len(self._waiting) > 4_096:
            self._merge()

    def absorb(self, other: "Tally") -> None:
        """Take in all the steps of another."""
        other._merge()
        self._few_levels &= other._few_levels
        self.seen += other.seen
        self._combine(other._rows)

    def rows(self) -> Rows:
        """The rows, in the order in which they were last seen, the latest first."""
        self._merge()
        total = self._rows.weights.sum()
        if total <= _HEAVIEST:
            return self._rows
        return self._rows.reweighted(np.ceil(self._rows.weights * (_HEAVIEST / total)))

    def _merge(self) -> None:
        if not self._waiting:
            return
        steps = concatenate(self._waiting).select(slice(None, None, -1))
        self._waiting = []
        self._count = 0
        self.seen += int(steps.weights.sum())
        nothing = np.zeros(len(steps.inputs), VALUE)
        rewards = _rounded(steps.rewards.mean(axis=1))
        marks = nothing if steps.marks is None else steps.marks
        values = np.hstack([steps.inputs, steps.successors])
        new = Rows(values, marks, nothing, steps.weights, rewards, 0 * rewards)
        self._combine(new)

    def _combine(self, new: Rows) -> None:
        rows = Rows(*map(np.concatenate, zip(new, self._rows, strict=True)))
        amounts, levels = np.unique(rows.rewards, return_inverse=True)
        self._few_levels &= len(amounts) <= _MOST_LEVELS
        rows = rows._replace(levels=(levels * self._few_levels).astype(VALUE))
        firsts, numbers = group_rows(np.column_stack([rows.values, rows.marks, rows.levels]))
        weights = np.bincount(numbers, rows.weights)
        shifts = rows.rewards - rows.rewards[firsts][numbers]
        moved = np.bincount(numbers, rows.weights * shifts) / weights
        scatter = np.bincount(numbers, rows.scatter + rows.weights * (shifts - moved[numbers]) ** 2)
        merged = rows.select(firsts)
        self._rows = merged._replace(
            weights=weights, rewards=merged.rewards + moved, scatter=scatter
        )


def _rounded(rewards: np.ndarray) -> np.ndarray:
    """To 12 digits, so that equal sums of different terms are one level."""
    amounts, places = np.unique(rewards, return_inverse=True)
    if len(amounts) > 100 * _MOST_LEVELS:
        return rewards
    return np.array([float(f"{amount:.12g}") for amount in amounts.tolist()])[places]
