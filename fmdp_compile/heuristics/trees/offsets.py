"""Signed sums of integer columns, such as stock + order, and the search for those that predict.

For an integer x and a sum u, the model is x′ = u + e, with the distribution of e learned at each
leaf. Sums are ranked by the empirical entropy of x′ − u, and extended one column at a time by beam
search.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import shown

__all__ = ["Sum", "best_offsets"]

_LONGEST = 3
"""Columns in an offset."""
_KEPT = 3
"""Offsets that are extended at each length, and that are offered in the end."""
_ROWS = 4_000
"""Rows that suffice to rank offsets."""
_WIDEST = 100_000
"""A column with a wider range of numbers is in no offset, since each residual is a class."""


@dataclass(frozen=True)
class Sum:
    """Each of `parts` is a column of `factors`, with its sign."""

    parts: tuple[tuple[int, int], ...]
    factors: Sequence[Factor] = field(compare=False, repr=False)

    @property
    def columns(self) -> set[int]:
        return {column for column, _ in self.parts}

    @cached_property
    def range(self) -> tuple[int, int]:
        """The least and the greatest that it can be."""
        ends = [sorted(sign * self.factors[k].numbers[[0, -1]]) for k, sign in self.parts]
        low, high = np.sum(ends, axis=0)
        return int(low), int(high)

    @property
    def span(self) -> int:
        return self.range[1] - self.range[0] + 1

    @cached_property
    def name(self) -> str:
        """The sum as a person would write it."""
        words = []
        for column, sign in sorted(self.parts, key=lambda part: -part[1]):
            given = self.factors[column].name
            name = shown(given)
            words += ["+" if sign > 0 else "−", name if name == given else f"next {name[:-1]}"]
        return " ".join(words).removeprefix("+ ")

    @cached_property
    def factor(self) -> Factor:
        """A narrow sum, as a column of its own."""
        return Factor(self.name, tuple(map(str, range(self.range[0], self.range[1] + 1))))

    def of(self, values: np.ndarray) -> np.ndarray:
        """The sum in each row."""
        total = np.zeros(len(values), np.int64)
        for column, sign in self.parts:
            total += (sign * self.factors[column].numbers.astype(np.int64))[values[:, column]]
        return total

    def ranks(self, values: np.ndarray) -> np.ndarray:
        """The index of each row's sum in `factor`."""
        ranks: np.ndarray = self.of(values) - self.range[0]
        return ranks


def best_offsets(
    factors: Sequence[Factor],
    columns: Iterable[int],
    own: int,
    values: np.ndarray,
    outcomes: np.ndarray,
    weights: np.ndarray,
) -> tuple[Sum, ...]:
    """The sums that leave the least entropy in the next value of column `own`, by beam search."""
    usable = [k for k in columns if factors[k].is_integer and np.ptp(factors[k].numbers) < _WIDEST]
    if own not in usable:
        return ()
    some = slice(None, None, -(-len(values) // _ROWS))
    values, weights = values[some], weights[some]
    numbers = factors[own].numbers.astype(np.int64)[outcomes[some]]

    def entropy(offset: Sum) -> float:
        residuals = numbers - offset.of(values)
        counts = np.bincount(residuals - residuals.min(), weights)
        counts = counts[counts > 0]
        return round(float(-counts @ np.log(counts) / weights.sum()), 9)

    itself = Sum(((own, 1),), factors)
    by_offset: dict[Sum, float] = {}
    beam = [Sum((), factors)]
    for _ in range(_LONGEST):
        longer = dict.fromkeys(
            Sum(tuple(sorted([*offset.parts, (column, sign)])), factors)
            for offset in beam
            for column in usable
            if column not in offset.columns and factors[column].size > 1
            for sign in (1, -1)
        )
        scores = {offset: entropy(offset) for offset in longer if offset not in by_offset}
        by_offset |= scores
        beam = [*sorted(scores, key=scores.__getitem__)[:_KEPT], itself]
    if itself.span == factors[own].size:  # the same as a change of index, which is always offered
        by_offset.pop(itself, None)
    return tuple(sorted(by_offset, key=by_offset.__getitem__)[:_KEPT])
