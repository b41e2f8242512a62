"""The cases of a fluent's types: a row for each block and tuple of objects, and a bit a step."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fmdp_compile.heuristics.relational.joins import BLOCK, WORDS, Bindings, add_up
from fmdp_compile.heuristics.relational.language import Amount, Conjunction, Reference, Threshold
from fmdp_compile.heuristics.relational.table import BitTable, pack_bits, unpack_bits

__all__ = ["Head", "at_least", "by_row", "hazard", "subset"]

_LARGEST_PROBABILITY = 1 - 1e-9


class Head:
    """Evaluates queries and amounts whose head has these `types`."""

    def __init__(self, table: BitTable, types: tuple[str, ...]) -> None:
        self.table = table
        self.types = types
        self.empty = Conjunction(types, len(types))
        tuples = [table.tuples(instance, types) for instance in range(len(table.lengths))]
        self.objects = np.vstack([tuples[instance] for instance in table.instances])
        self.sizes = np.array([len(tuples[instance]) for instance in table.instances])
        self.blocks = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.valid = table.valid[self.blocks]
        self.holds = lru_cache(512)(self._holds)
        self.column = lru_cache(max(8, 200_000 // (len(self.blocks) + 1)))(self._column)

    def bindings(
        self, literals_of: Conjunction, within: np.ndarray, most: float = math.inf
    ) -> Bindings | None:
        """The solutions of a query among some cases; None if at any point they are over `most`."""
        for threshold in literals_of.thresholds:
            within = within & self.passes(threshold)
        rows = np.flatnonzero(within.any(axis=1))
        bindings: Bindings | None = Bindings(
            rows, self.blocks[rows], self.objects[rows], within[rows]
        )
        for literal in literals_of.literals:
            bindings = bindings and self.table.joined(bindings, literal, most)
        return bindings

    def _solutions(self, query: Conjunction) -> Bindings:
        bindings = self.bindings(query, self.valid)
        assert bindings
        return bindings

    def _holds(self, query: Conjunction) -> np.ndarray:
        rows, bits = by_row(self._solutions(query))
        whole = np.zeros_like(self.valid)
        whole[rows] = bits
        return whole

    def planes(self, found: Bindings) -> np.ndarray:
        """The binary digits of each case's number of bindings."""
        most = int(np.bincount(found.rows, minlength=1).max())
        planes = np.zeros((most.bit_length(), len(self.blocks), WORDS), np.uint64)
        add_up(found, planes)
        return planes[: max(np.flatnonzero(planes.any(axis=(1, 2))), default=-1) + 1]

    def passes(self, threshold: Threshold) -> np.ndarray:
        if threshold.least == 1:
            bits = self.holds(threshold.counted)
        else:
            bits = pack_bits(self.everywhere(Amount(counted=threshold.counted)) >= threshold.least)
        passing: np.ndarray = self.valid & (~bits if threshold.negated else bits)
        return passing

    def values(self, reference: Reference) -> np.ndarray:
        return self.table.values(reference, self.blocks, self.objects)

    def everywhere(self, amount: Amount) -> np.ndarray:
        """An amount in every case."""
        return np.broadcast_to(self.column(amount, False), (len(self.blocks), BLOCK))

    def _column(self, amount: Amount, hazards: bool) -> np.ndarray:
        """A row of amounts for each row, or one if it cannot change. Facts may be `hazards`."""
        number, count, per = amount
        if per:
            share: np.ndarray = self.column(Amount(number, count), hazards) / (
                1 + self.column(Amount(counted=per), False)
            )
            return share
        if not count:
            return self._numbers(number, self.blocks, self.objects, hazards)
        if number and max(number.variables, default=-1) < len(self.types):
            product: np.ndarray = self.column(Amount(number), hazards) * self.column(
                Amount(counted=count), False
            )
            return product
        solutions = self._solutions(count)
        width = (
            1
            if all(literal.predicate.kind == "fact" for literal in count.all_literals())
            else BLOCK
        )
        if not number:
            total = np.zeros((len(self.blocks), width), np.float32)
            for place, plane in enumerate(self.planes(solutions)):
                total += unpack_bits(plane)[:, :width] * np.float32(1 << place)
            return total
        numbers = self._numbers(number, solutions.blocks, solutions.objects, hazards)
        parts = unpack_bits(solutions.bits)[:, : max(width, numbers.shape[1])] * numbers
        total = np.zeros((len(self.blocks), parts.shape[1]))
        rows, firsts = np.unique(solutions.rows, return_index=True)
        total[rows] = np.add.reduceat(parts, firsts) if len(rows) else 0
        return total

    def _numbers(
        self, number: Reference | None, blocks: np.ndarray, objects: np.ndarray, hazards: bool
    ) -> np.ndarray:
        if number is None:
            return np.ones((len(blocks), 1))
        values = self.table.values(number, blocks, objects)
        is_real = self.table.schemas[number.schema.rstrip("'")].range == "real"
        return hazard(values) if hazards and is_real else values

    def by_step(self, cases: np.ndarray) -> np.ndarray:
        """The sum over the objects of a number for each case, as a row a block."""
        sums = np.zeros((len(self.sizes), BLOCK))
        some = self.sizes > 0
        firsts = np.cumsum(self.sizes) - self.sizes
        if some.any():
            sums[some] = np.add.reduceat(cases, firsts[some], dtype=float)
        return sums


def hazard(probabilities: np.ndarray) -> np.ndarray:
    """What a cause with this probability adds to a noisy-or's sum."""
    hazards: np.ndarray = -np.log1p(-np.minimum(probabilities, _LARGEST_PROBABILITY))
    return hazards


def by_row(found: Bindings) -> tuple[np.ndarray, np.ndarray]:
    """The head rows that have bindings, and when each has one."""
    if not len(found.rows):
        return found.rows, found.bits
    firsts = np.flatnonzero(np.diff(found.rows, prepend=-1))
    return found.rows[firsts], np.bitwise_or.reduceat(found.bits, firsts)


def subset(found: Bindings, kept: np.ndarray) -> Bindings:
    return Bindings(*(array[kept] for array in found))


def at_least(planes: Sequence[np.ndarray] | np.ndarray, least: int) -> np.ndarray:
    """Where a number in binary digits is at `least` this, which the digits can hold."""
    enough = ~np.zeros_like(planes[0])
    for place, plane in enumerate(planes):
        enough = enough & plane if least >> place & 1 else enough | plane
    return enough
