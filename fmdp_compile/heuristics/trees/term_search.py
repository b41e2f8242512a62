"""Proposes terms for a reward, and computes with them."""

import math
import operator
from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.tabulating import MOST_CELLS, cell_count
from fmdp_compile.core.simulation.kernels import spread
from fmdp_compile.heuristics.trees.bitsets import half_gram, scan, weighted_sum
from fmdp_compile.heuristics.trees.features import Features
from fmdp_compile.heuristics.trees.offsets import Sum
from fmdp_compile.heuristics.trees.sums import Test

__all__ = ["Atoms", "Term", "TermSearch", "is_numeric"]

Term = tuple[Test, ...]
"""Atoms on distinct columns, in rising order, to be multiplied."""

_POOL = 120
"""About how many terms are proposed in a round."""
_LONGEST = 8
"""Atoms in a conjunction."""
_LONGEST_NUMERIC = 3
"""Atoms in a term that has a hinge."""
_ATOM_COST = 0.7
"""An atom costs this times the logarithm of the number of tests."""
_MOST_VALUES = 200
"""A column with more values is not tried in every pair of tests, and has no hinges."""
_EQUAL, _AT_MOST, _ABOVE, _BELOW = range(4)


class Atoms(NamedTuple):
    """The `factors` whose numbers may have hinges, and the `sums` that follow them as columns.

    `idle` holds where no action factor is used, so that a cost which they share takes one term.
    """

    factors: Sequence[Factor]
    idle: Term = ()
    sums: tuple[Sum, ...] = ()


def is_numeric(term: Term) -> bool:
    """Whether a term has a hinge."""
    return any(test.is_numeric for test in term)


class TermSearch:
    """A term's rows are held as bits, and a numeric term's values as an array."""

    def __init__(self, data: Features, scopes: Sequence[set[int]], atoms: Atoms | None) -> None:
        self._data = data
        self._scopes = scopes
        self._sizes = np.diff(data.offsets).tolist()
        self._columns = sorted(set().union(*scopes))
        self._atoms = atoms
        allowed = np.isin(range(len(self._sizes)), self._columns)
        self._atom_cost = _ATOM_COST * math.log(data.test_count(allowed))
        self.most = min(400, 60 + 3 * len(self._columns) + len(data.owners) // 2)
        self._narrow = allowed & (np.array(self._sizes) <= _MOST_VALUES)
        self._hinged = data.ordered & self._narrow & (atoms is not None)
        every = [*atoms.factors, *(total.factor for total in atoms.sums)] if atoms else []
        self._numbers = np.concatenate([[], *(f.numbers - f.numbers[0] for f in every)])
        self._words = -(-len(data.weights) // 64)
        self._values = cache(lambda test: np.array(test.holds)[data.values[:, test.column]])
        self._of_test = cache(
            lambda test: self._pack(np.array(test.holds, bool)[data.values[:, test.column]])
        )
        self._all = self._pack(np.ones(len(data.weights), bool))

    def cost(self, term: Term) -> float:
        return self._atom_cost * len(term)

    def products(self, terms: Sequence[Term], target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The terms' weighted inner products with one another, and with the `target`."""
        weights = self._data.weights
        if any(map(is_numeric, terms)):
            design = self._design(terms)
            design *= np.sqrt(weights)
            return design @ design.T, design @ (np.sqrt(weights) * target)
        bits = self._bits(terms)
        gram = np.zeros((len(terms),) * 2)
        right = np.zeros(len(terms))
        work = bits.size * len(terms)
        spread(half_gram, len(terms), work, bits, weights, weights * target, gram, right)
        return np.maximum(gram, gram.T), right

    def total(self, terms: Sequence[Term], amounts: np.ndarray) -> np.ndarray:
        """The sum of the terms times their `amounts`, in each row."""
        if any(map(is_numeric, terms)):
            by_row: np.ndarray = amounts @ self._design(terms)
            return by_row
        return weighted_sum(self._bits(terms), amounts, len(self._data.weights))

    def shorter(self, terms: Sequence[Term]) -> list[Term]:
        return [term[:k] + term[k + 1 :] for term in terms for k in range(len(term))]

    def relatives(self, terms: Sequence[Term]) -> list[Term]:
        """Terms in which an exact fit might be put more simply."""
        flipped = (
            (*term[:k], _negation(test), *term[k + 1 :])
            for term in terms
            for k, test in enumerate(term)
            if not test.is_numeric
        )
        return [*flipped, *((test,) for term in terms for test in term), *self._seeds()][
            : 3 * _POOL
        ]

    def promising(self, chosen: Sequence[Term], left: np.ndarray) -> list[Term]:
        """The extensions that would each explain most of what is `left`."""
        data = self._data
        listed = np.bincount(data.cells, minlength=len(data.owners)) > 0
        rare = np.flatnonzero(listed & self._narrow[data.owners]).tolist()
        singles = [(self._atom(cell, _EQUAL),) for cell in rare[:1_000]]
        bases = list(dict.fromkeys([*chosen, *self.shorter(chosen), *singles, *self._seeds()]))
        flat = self._scores(bases, left).reshape(len(bases), -1)
        # Single atoms come first in the pool, then each base's best, then the best of the rest.
        room = _POOL // 3 if self._hinged.any() else _POOL
        picks = [(0, k) for k in np.argsort(-flat[0])[:room].tolist()]
        best = np.argsort(-flat.max(axis=1))[: _POOL // 3].tolist()
        picks += [(b, int(flat[b].argmax())) for b in best]
        top = np.argpartition(-flat.ravel(), min(_POOL // 3, flat.size - 1))[: _POOL // 3]
        picks += [divmod(k, flat.shape[1]) for k in sorted(top.tolist())]
        pool: list[Term | None] = [*self._seeds()]
        for b, place in picks:
            if flat[b, place] > 0:
                atom = self._atom(place % len(data.owners), place // len(data.owners))
                pool += [bases[b], self._joined(bases[b], atom)]
                pool += [self._joined(bases[b], _negation(atom))] * (b > 0 and not atom.is_numeric)
        return [term for term in pool if term]

    def _scores(self, bases: Sequence[Term], left: np.ndarray) -> np.ndarray:
        """By base, kind of atom and cell: what their product explains, beyond the base alone."""
        data = self._data
        numeric = [base for base in bases if is_numeric(base)]
        rows = {base: k for k, base in enumerate(numeric)}
        scales = self._design(numeric), np.array([rows.get(base, -1) for base in bases])
        sums = np.zeros((len(bases), len(data.owners) + 1, 2))
        work = len(bases) * len(data.cells) / 8
        spread(scan, len(bases), work, data, self._bits(bases), *scales, data.weights * left, sums)
        whole, sums, starts = sums[:, -1:], sums[:, :-1], data.offsets[:-1]
        sums[:, starts + data.modes] = whole - np.add.reduceat(sums, starts, axis=1)

        def running(cells: np.ndarray) -> np.ndarray:
            through = np.cumsum(cells, axis=1)
            sums: np.ndarray = through - (through - cells)[:, starts[data.owners]]
            return sums

        total, weight = np.moveaxis(sums, 2, 0)
        all_total, all_weight = np.moveaxis(whole, 2, 0)
        totals = running(total)
        weights = running(weight)
        ordered = data.ordered[data.owners]
        # Each kind of atom h has Σ h·left, Σ h·weight and Σ h²·weight.
        kinds = [(total, weight, weight), (totals * ordered, weights * ordered, weights * ordered)]
        if self._hinged.any():
            on = self._hinged[data.owners]
            last = data.offsets[1:][data.owners] - 1
            x = self._numbers * on
            moments = [
                totals,
                running(total * x),
                weights,
                running(weight * x),
                running(weight * x**2),
            ]
            for sign, (t0, t1, w0, w1, w2) in (
                (1, [m[:, last] - m for m in moments]),
                (-1, moments),
            ):
                square = w2 - 2 * x * w1 + x**2 * w0
                kinds.append((sign * (t1 - x * t0), sign * (w1 - x * w0), square))
        product, overlap, square = np.stack([np.array(kind) for kind in kinds], axis=2)
        all_total = all_total[:, None]
        all_weight = np.maximum(all_weight[:, None], 1e-9)
        variety = square - overlap**2 / all_weight
        scores = (product - overlap * all_total / all_weight) ** 2 / np.maximum(variety, 0.25)
        scores *= variety > 1e-6 + 1e-9 * square
        scores[..., starts[np.array(self._sizes) == 2]] = 0  # a boolean's two tests are one
        scores[..., ~np.isin(data.owners, self._columns)] = 0
        if len(self._scopes) > 1:
            for row, base in zip(scores, bases, strict=True):
                within = set().union(
                    *(s for s in self._scopes if s >= {test.column for test in base})
                )
                row[:, ~np.isin(data.owners, list(within))] = 0
        if self._hinged.any():
            for row, base in zip(scores, bases, strict=True):
                if len(base) >= _LONGEST_NUMERIC:
                    row[0 if is_numeric(base) else _ABOVE :] = 0
                for test in base:  # a hinge stays a hinge, so that it can be put in words
                    cells = slice(*data.offsets[test.column : test.column + 2])
                    row[0 if test.is_numeric else _ABOVE :, cells] = 0
        by_term: np.ndarray = scores
        return by_term

    def _seeds(self) -> list[Term]:
        """Terms that are always tried: each ordered column as it is, and doing nothing."""
        firsts = self._data.offsets[:-1][self._hinged].tolist()
        idle = self._atoms.idle if self._atoms else ()
        fits = idle and any(scope.issuperset(dict(idle)) for scope in self._scopes)
        return [*((self._atom(cell, _ABOVE),) for cell in firsts), *([idle] if fits else [])]

    def _atom(self, cell: int, kind: int) -> Test:
        column = int(self._data.owners[cell])
        cells = np.arange(*self._data.offsets[column : column + 2])
        if kind < _ABOVE:
            return Test(column, tuple((cells <= cell if kind else cells == cell).tolist()))
        excess = self._numbers[cells] - self._numbers[cell]
        return Test(column, tuple(np.maximum(excess if kind == _ABOVE else -excess, 0.0).tolist()))

    def _joined(self, term: Term, test: Test) -> Term | None:
        tests = dict(term)
        both = map(operator.and_, test.holds, tests[test.column]) if test.column in tests else None
        tests[test.column] = test.holds if both is None else tuple(both)
        joined = tuple(Test(*item) for item in sorted(tests.items()))
        fits = len(tests) <= _LONGEST and any(tests.keys() <= scope for scope in self._scopes)
        return joined if fits and self._can_be_written(joined) else None

    def _can_be_written(self, term: Term) -> bool:
        """Any term but a plain conjunction is tabulated, for the DBN."""
        if self._atoms is None:
            return True
        factors, _, sums = self._atoms
        if term[-1].column < len(factors) and not is_numeric(term):
            return True
        read = ({k} if k < len(factors) else sums[k - len(factors)].columns for k, _ in term)
        return cell_count(factors, set().union(*read)) <= MOST_CELLS

    def _design(self, terms: Sequence[Term]) -> np.ndarray:
        design = np.ones((len(terms), len(self._data.weights)))
        for row, term in zip(design, terms, strict=True):
            for test in term:
                row *= self._values(test)
        return design

    def _pack(self, holds: np.ndarray) -> np.ndarray:
        packed = np.zeros(8 * self._words, np.uint8)
        packed[: -(-len(holds) // 8)] = np.packbits(holds, bitorder="little")
        return packed.view(np.uint64)

    def _bits(self, terms: Sequence[Term]) -> np.ndarray:
        return np.array([reduce(np.bitwise_and, map(self._of_test, t), self._all) for t in terms])


def _negation(test: Test) -> Test:
    return Test(test.column, tuple(not passes for passes in test.holds))
