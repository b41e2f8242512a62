"""The ways in which a leaf may code an outcome."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fmdp_compile.heuristics.trees.offsets import Sum

__all__ = ["CHANGE", "FIRST_OFFSET", "RESET", "VALUE", "Coding"]

VALUE, CHANGE, RESET, FIRST_OFFSET = range(4)


@dataclass(frozen=True)
class Coding:
    """An outcome of `size` values, coded as its `VALUE`.

    If it is the next value of column `own`, it is also coded as a `CHANGE`: for an `ordered` factor
    the difference, and for any other "the same" or the new value. If `numeric`, it is also coded
    as a change or else a `RESET` to the first value, and as its residual from each of `offsets`.
    The classes of each coding follow those of the one before.
    """

    size: int
    own: int | None = None
    ordered: bool = False
    numeric: bool = False
    offsets: tuple[Sum, ...] = ()

    @cached_property
    def firsts(self) -> np.ndarray:
        """The first class of each coding, and last the number of classes."""
        widths = [self.size]
        if self.own is not None:
            widths += [2 * self.size - 1 if self.ordered else self.size + 1] * (1 + self.numeric)
        widths += [offset.span + int(np.ptp(self._numbers)) for offset in self.offsets]
        return np.cumsum([0, *widths])

    @property
    def same(self) -> int:
        """The class of no `CHANGE`."""
        return 2 * self.size - self.ordered

    @property
    def _numbers(self) -> np.ndarray:
        assert self.own is not None
        return self.offsets[0].factors[self.own].numbers.astype(np.int64)

    def labels(self, values: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        """Each row's class, in each coding."""
        if self.own is None:
            return np.ascontiguousarray(outcomes[None], np.int64)
        present = values[:, self.own].astype(np.int64)
        if not self.ordered:
            return np.array(
                [outcomes, np.where(outcomes == present, self.same, self.size + outcomes)]
            )
        labels = [outcomes, self.same + outcomes - present]
        if self.numeric:
            labels.append(
                self.firsts[RESET] + (outcomes > 0) * (self.size - 1 + outcomes - present)
            )
        for coding, offset in enumerate(self.offsets, FIRST_OFFSET):
            labels.append(self._zero(coding) + self._numbers[outcomes] - offset.of(values))
        return np.array(labels)

    def residuals(self, coding: int, classes: np.ndarray) -> np.ndarray:
        """What these classes of an ordered outcome add to the coding's base."""
        residuals: np.ndarray = classes - self._zero(coding)
        return residuals

    def outcomes(self, coding: int, values: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """The outcome that each row's class stands for; where there is none, the nearest."""
        if coding == VALUE:
            return classes
        if coding >= FIRST_OFFSET:
            wanted = self.offsets[coding - FIRST_OFFSET].of(values) + self.residuals(
                coding, classes
            )
            nearest: np.ndarray = np.searchsorted(
                (self._numbers[1:] + self._numbers[:-1]) / 2, wanted
            )
            return nearest
        present = values[:, self.own]
        if self.ordered:
            shifted: np.ndarray = np.clip(
                present + self.residuals(coding, classes), 0, self.size - 1
            )
            return shifted
        return np.where(classes == self.same, present, classes - self.size)

    def _zero(self, coding: int) -> int:
        """The class of a residual of 0."""
        if coding >= FIRST_OFFSET:
            highest = self.offsets[coding - FIRST_OFFSET].range[1]
            return int(self.firsts[coding] + highest - self._numbers[0])
        return int(self.firsts[coding]) + (self.size - 1) * (coding != VALUE)
