"""Factors, and assignments of values to them."""

import bisect
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from fmdp_compile.core.errors import InputError, listing

__all__ = [
    "MAX_SIZE",
    "VALUE",
    "Assignment",
    "Factor",
    "all_assignments",
    "all_pairs",
    "decode",
    "encode",
    "label_of",
    "numerals",
    "strides_of",
]

VALUE = np.int16
"""The dtype of a factor's value index."""
MAX_SIZE = int(np.iinfo(VALUE).max)

Assignment = Mapping[str, Any] | Sequence[Any]
"""Values of several factors, by name or in order."""

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?(e[+-][0-9]+)?")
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
    def _by_number(self) -> dict[float, int]:
        short = (
            (k, label) for k, label in enumerate(self.values) if len(label.partition(".")[0]) < 16
        )
        return {float(label): k for k, label in short if _NUMBER.fullmatch(label)}

    @cached_property
    def ordered(self) -> bool:
        """Whether the values are bins, or numbers in rising order."""
        try:
            numbers = [float(label) for label in self.values]
        except ValueError:
            return bool(self.edges)
        return numbers == sorted(numbers)

    @cached_property
    def numbers(self) -> np.ndarray:
        """Each value as a number: its own if it is one, and else its index."""
        if self.ordered and not self.edges:
            return np.array([float(label) for label in self.values])
        return np.arange(self.size, dtype=float)

    @cached_property
    def is_integer(self) -> bool:
        """Whether the values are whole numbers in rising order."""
        whole = (self.numbers == np.floor(self.numbers)) & (np.abs(self.numbers) < 2**31)
        return self.ordered and not self.edges and bool(whole.all())

    def index(self, value: object) -> int:
        """The index of a value. `True`, ``"TRUE"`` and 1 all serve for a boolean."""
        label = label_of(value)
        if label not in self._indices:
            label = unicodedata.normalize("NFC", label)
        if label not in self._indices and self.edges:
            with suppress(ValueError):
                number = float(label)
                if not math.isnan(number):
                    return bisect.bisect_right(self.edges, number)
        if label in self._indices:
            return self._indices[label]
        if _NUMBER.fullmatch(label):
            if float(label) in self._by_number:
                return self._by_number[float(label)]
            label = label.removesuffix(".0")
        truth = _TRUTH.get(label.lower())
        if truth:
            for index, text in enumerate(self.values):
                if _TRUTH.get(text.lower()) == truth:
                    return index
        raise InputError(f"{value!r} is not a value of {self.name} ({listing(self.values)})")

    def value(self, index: int) -> bool | int | float | str:
        """The value at `index`, as a bool, an int or a float if that is what its label spells."""
        return self._typed[index]

    def typical(self, index: int) -> bool | int | float | str:
        """The same, but for a bin its middle. An open bin is taken to be as wide as the next."""
        edges = self.edges
        if not edges:
            return self.value(index)
        widths = np.diff(edges).tolist() or [abs(edges[0]) or 1]
        low = max(edges[0] - widths[0], 0) if edges[0] > 0 else edges[0] - widths[0]
        ends = [low, *edges, edges[-1] + widths[-1]]
        return (ends[index] + ends[index + 1]) / 2

    @cached_property
    def _typed(self) -> list[bool | int | float | str]:
        labels = self.values
        if {label.lower() for label in labels} <= {"false", "true"} and len(
            {label.lower() for label in labels}
        ) == self.size:
            return [label.lower() == "true" for label in labels]
        if (
            all(map(_NUMBER.fullmatch, labels))
            and len(set(map(float, labels))) == self.size
            and any("." in x or "e" in x for x in labels)
        ):
            return list(map(float, labels))
        return [
            label == "true"
            if label in ("false", "true")
            else int(label)
            if _INTEGER.fullmatch(label)
            else label
            for label in labels
        ]


def encode(factors: Sequence[Factor], assignment: Assignment) -> np.ndarray:
    """The value indices of an assignment to `factors`."""
    names = [factor.name for factor in factors]
    if isinstance(assignment, Mapping):
        missing = [name for name in names if name not in assignment]
        if missing:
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


def all_pairs(states: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """Each of these states with each of these actions, the action running fastest."""
    return np.hstack([np.repeat(states, len(actions), 0), np.tile(actions, (len(states), 1))])
