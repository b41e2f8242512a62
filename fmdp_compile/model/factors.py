"""Factors, and the factored spaces that a learner is told about."""

import bisect
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fmdp_compile.errors import InputError, listing

if TYPE_CHECKING:
    from fmdp_compile.model.trees import Tree

__all__ = [
    "MAX_SIZE",
    "VALUE",
    "Assignment",
    "Factor",
    "RewardScale",
    "Spaces",
    "all_assignments",
    "decode",
    "distinct_rows",
    "encode",
    "group_rows",
    "label_of",
    "numerals",
    "strides_of",
]

VALUE = np.int16
"""The dtype of a factor's value index."""
MAX_SIZE = int(np.iinfo(VALUE).max)

Assignment = Mapping[str, Any] | Sequence[Any]
"""Values of several factors, by name or in order."""

_MANY_ROWS = 4_000
_TRUTH = {"false": "0", "0": "0", "true": "1", "1": "1"}


def label_of(value: object) -> str:
    """The text that stands for a Python value."""
    return str(value).lower() if isinstance(value, bool | np.bool_) else str(value)


def _check_size(name: str, size: int) -> None:
    if not 1 <= size <= MAX_SIZE:
        raise InputError(f"factor {name!r} has {size:,} values; it needs 1 to {MAX_SIZE:,}")


@lru_cache(maxsize=256)
def numerals(size: int) -> tuple[str, ...]:
    """The labels from 0 up. They are shared, since a gadget has thousands of cells of one size."""
    return tuple(map(str, range(size)))


@dataclass(frozen=True)
class Factor:
    """A finite variable. Code works with indices into `values`, the user's own labels.

    A binned factor has `edges`: value k stands for the numbers from edge k − 1 up to edge k.
    """

    name: str
    values: tuple[str, ...]
    edges: tuple[float, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        _check_size(self.name, len(self.values))

    @classmethod
    def numbered(cls, name: str, size: int) -> Self:
        """A factor with the values 0 to `size` − 1."""
        _check_size(name, size)
        return cls(name, numerals(size))

    @classmethod
    def binned(cls, name: str, edges: Sequence[float]) -> Self:
        """A factor for numbers, cut at rising `edges`.

        >>> Factor.binned("age", [18, 65.5]).values
        ('under 18', '18 to 65.5', '65.5 or more')
        """
        marks = [np.format_float_positional(edge, trim="-") for edge in map(float, edges)]
        inner = map("{} to {}".format, marks, marks[1:])
        return cls(
            name, (f"under {marks[0]}", *inner, f"{marks[-1]} or more"), tuple(map(float, edges))
        )

    @classmethod
    def of_labels(cls, name: str, labels: Iterable[str]) -> Self:
        """A factor with these labels, each once. The labels of bins give back their edges."""
        values = tuple(dict.fromkeys(labels))
        with suppress(ValueError, IndexError):
            binned = cls.binned(name, [float(label.split()[0]) for label in values[1:]])
            return binned if binned.values == values else cls(name, values)
        return cls(name, values)

    @property
    def size(self) -> int:
        return len(self.values)

    @cached_property
    def _indices(self) -> dict[str, int]:
        exact = {label: index for index, label in enumerate(self.values)}
        return {unicodedata.normalize("NFC", label): k for label, k in exact.items()} | exact

    @cached_property
    def ordered(self) -> bool:
        """Whether the values are bins, or numbers in rising order."""
        try:
            numbers = [float(label) for label in self.values]
        except ValueError:
            return bool(self.edges)
        return numbers == sorted(numbers)

    def index(self, value: object) -> int:
        """The index of a value. `True`, ``"TRUE"`` and 1 all serve for a boolean."""
        label = label_of(value)
        if label not in self._indices:
            label = unicodedata.normalize("NFC", label)
        if label not in self._indices and self.edges:
            with suppress(ValueError):
                if not math.isnan(number := float(label)):
                    return bisect.bisect_right(self.edges, number)
        if label not in self._indices and re.fullmatch(r"-?[0-9]+\.0", label):
            label = label.removesuffix(".0")
        if label in self._indices:
            return self._indices[label]
        if truth := _TRUTH.get(label.lower()):
            for index, own in enumerate(self.values):
                if _TRUTH.get(own.lower()) == truth:
                    return index
        raise InputError(f"{value!r} is not a value of {self.name} ({listing(self.values)})")

    def value(self, index: int) -> bool | int | str:
        """The value at `index`, as an int or a bool if that is what its label spells."""
        label = self.values[index]
        if label in ("false", "true"):
            return label == "true"
        return int(label) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) else label


def encode(factors: Sequence[Factor], assignment: Assignment) -> np.ndarray:
    """The value indices of an assignment to `factors`."""
    names = [factor.name for factor in factors]
    if isinstance(assignment, Mapping):
        if missing := [name for name in names if name not in assignment]:
            raise InputError(f"no value is given for {listing(missing)}")
        assignment = [assignment[name] for name in names]
    if isinstance(assignment, str) or np.ndim(assignment) == 0:
        assignment = [assignment]
    if len(assignment) != len(factors):
        raise InputError(f"expected values for {listing(names)}, got {assignment!r}")
    return np.array([f.index(value) for f, value in zip(factors, assignment, strict=True)], VALUE)


def decode(factors: Sequence[Factor], indices: Iterable[int]) -> dict[str, Any]:
    """The inverse of `encode`."""
    return {f.name: f.value(index) for f, index in zip(factors, indices, strict=True)}


def strides_of(factors: Sequence[Factor]) -> np.ndarray:
    """Weights that number joint assignments, the first factor running fastest."""
    return np.cumprod([1, *(factor.size for factor in factors[:-1])], dtype=np.int64)


def all_assignments(factors: Sequence[Factor]) -> np.ndarray:
    """Every joint assignment, one a row, in the order of `strides_of`."""
    numbers = np.arange(math.prod(factor.size for factor in factors))
    grid = np.empty((len(numbers), len(factors)), VALUE)
    for column, (factor, stride) in enumerate(zip(factors, strides_of(factors), strict=True)):
        grid[:, column] = numbers // stride % factor.size
    return grid


def group_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first stands, in that order, and each row's number among them.

    >>> group_rows(np.array([[1, 0], [0, 0], [1, 0]]))
    (array([0, 1]), array([0, 1, 0]))
    """
    if len(rows) >= _MANY_ROWS:
        from fmdp_compile.model.grouping import hashed_groups  # late, since it loads numba

        return hashed_groups(rows)
    sizes = rows.max(axis=0, initial=0).astype(np.int64) + 1
    if math.prod(sizes.tolist()) < 1 << 62:
        keys = rows @ (np.cumprod(sizes) // sizes)
    else:
        packed = np.ascontiguousarray(rows, np.uint8 if sizes.max() <= 256 else None)
        keys = packed.view(f"V{packed.strides[0]}").ravel()
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return firsts[order], ranks[numbers]


def distinct_rows(rows: np.ndarray) -> np.ndarray:
    """The distinct rows, in the order in which they first stand."""
    return rows[group_rows(rows)[0]]


@dataclass(frozen=True)
class RewardScale:
    """Maps each reward factor into [0, 1]. One shared `width` keeps their mean meaningful."""

    lows: tuple[float, ...]
    width: float = 1.0

    @classmethod
    def covering(cls, ranges: Sequence[tuple[float, float]]) -> Self:
        """The scale for factors with these ranges: the identity, if they lie in [0, 1]."""
        if all(low >= 0 and high <= 1 + 1e-12 for low, high in ranges):
            return cls((0.0,) * len(ranges))
        width = max(high - low for low, high in ranges)
        return cls(tuple(float(low) for low, _ in ranges), float(width) or 1.0)

    def to_unit(self, rewards: np.ndarray) -> np.ndarray:
        """Scale rewards that have a column for each factor."""
        if self.width == 1 and not any(self.lows):
            return rewards
        return (rewards - self.lows) / self.width

    def to_own(self, gain: float, steps: float = 1) -> float:
        """A mean of scaled rewards, or their total over `steps`, in the problem's own units."""
        if not any(self.lows):
            return float(gain * self.width)
        return float(gain * self.width + steps * sum(self.lows) / len(self.lows))


@dataclass(frozen=True)
class Spaces:
    """All that a learner knows at the start: the factors, the rewards' range, what is legal."""

    states: tuple[Factor, ...]
    actions: tuple[Factor, ...]
    rewards: tuple[str, ...]
    scale: RewardScale
    preconditions: tuple["Tree", ...] = field(default=(), compare=False)
    range_stated: bool = field(default=True, compare=False)

    def __post_init__(self) -> None:
        if not (self.states and self.actions and self.rewards):
            raise InputError("a problem needs a state factor, an action factor and a reward")
        names = [factor.name for factor in self.inputs]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"two factors are named {twice!r}")

    @cached_property
    def inputs(self) -> tuple[Factor, ...]:
        """The state factors, then the action factors (the paper's X). Scopes index this."""
        return self.states + self.actions

    @cached_property
    def targets(self) -> tuple[str, ...]:
        """The names of whatever has a scope: the state factors, then the reward factors."""
        return tuple(factor.name for factor in self.states) + self.rewards

    @cached_property
    def sizes(self) -> np.ndarray:
        """The size of each input."""
        return np.array([factor.size for factor in self.inputs], np.int64)

    @cached_property
    def widths(self) -> np.ndarray:
        """Each target's number of outcomes. A reward r counts as 1 − r misses and r hits."""
        return np.array([f.size for f in self.states] + [2] * len(self.rewards), np.int64)

    @cached_property
    def state_count(self) -> int:
        return math.prod(factor.size for factor in self.states)

    @cached_property
    def action_count(self) -> int:
        return math.prod(factor.size for factor in self.actions)

    def names(self, scope: Iterable[int]) -> list[str]:
        """The names of the inputs in a scope."""
        return [self.inputs[index].name for index in scope]
