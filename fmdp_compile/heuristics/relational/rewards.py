"""The reward, as a sum of terms: a weight times the number of objects that pass a test.

Terms are chosen stepwise, for the least T/2 · ln(mean squared error) plus their costs.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from fmdp_compile.heuristics.relational.beam import Beam
from fmdp_compile.heuristics.relational.head import Head
from fmdp_compile.heuristics.relational.joins import BLOCK, step_sums
from fmdp_compile.heuristics.relational.language import (
    Amount,
    Conjunction,
    Literal,
    Reference,
    Term,
)
from fmdp_compile.heuristics.relational.table import unpack_bits
from fmdp_compile.heuristics.stepwise import Stepwise

__all__ = ["Reward", "StepwiseSearch", "paid", "paid_by"]

_TERM, _HEAD_VARIABLE, _FACT = 6.0, 0.5, 2.0
_EXACT = 1e-10
"""A squared error under this share of the rewards' variance is none."""
_ROWS = 500
"""About how many rows of one head a test is searched on."""
_MOST_PAIRS, _PROPOSED, _WIDTH = 1_500, 6, 3
_ROUNDS = 40
_MOST_SINGLES = 40
_ROWS_AT_ONCE = 200_000


class Reward(NamedTuple):
    """Each term's `counted` is a test, whose head is summed over. `noise` is what they leave."""

    terms: tuple[Term, ...] = ()
    noise: float = 0.0
    cost: float = 0.0


Heads = Callable[[tuple[str, ...]], Head]
"""Gives the head of any types."""


def paid_by(amount: Amount, heads: Heads) -> np.ndarray:
    """What a term with the weight 1 pays, by block and step."""
    test = amount.counted
    assert test
    head = heads(test.types[: test.head])
    cases = unpack_bits(head.holds(test))
    return head.by_step(cases * head.values(amount.number) if amount.number else cases)


def paid(reward: Reward, heads: Heads) -> np.ndarray:
    """What a reward pays, by block and step."""
    nothing = np.zeros((len(heads(()).blocks), BLOCK))
    return sum((term.weight * paid_by(term.amount, heads) for term in reward.terms), nothing)


def _cost(amount: Amount) -> float:
    test = amount.counted
    assert test
    static = all(literal.predicate.kind == "fact" for literal in test.all_literals())
    cost = _TERM + test.cost + _HEAD_VARIABLE * test.head + _FACT * bool(amount.number)
    return cost + _TERM * (static and test.size > 0)  # such a term only tells instances apart


def _is_whole(amount: Amount) -> bool:
    """Whether each head variable occurs. One that does not would count the instance's objects."""
    test = amount.counted
    assert test
    used = {k for literal in test.all_literals() for k in literal.variables}
    return used.union(amount.number.variables if amount.number else ()) >= set(range(test.head))


def _is_link(literal: Literal) -> bool:
    return literal.predicate.kind == "fact" and not literal.negated and len(literal.variables) > 1


class _Fit(NamedTuple):
    """Least squares on some amounts, whose columns are an orthonormal `basis` times `upper`."""

    score: float
    amounts: tuple[Amount, ...]
    weights: np.ndarray
    residuals: np.ndarray
    basis: np.ndarray
    upper: np.ndarray


class _ShortTests(NamedTuple):
    """Each of the `tests` holds where all of the `bits` do that its row of `parts` names."""

    tests: list[Conjunction]
    parts: np.ndarray
    bits: np.ndarray


def _short_tests(beam: Beam) -> _ShortTests:
    """Those of one or two literals on the head alone, or of two fluents beside a fact that links
    the head's objects."""
    head = beam.head
    literals = beam.lexicon.literals(beam.head.types, 0, beam.kinds)
    distinct = {
        head.holds(head.empty.plus(literal)).tobytes(): literal for literal in reversed(literals)
    }
    singles = list(reversed(distinct.values()))
    places = range(len(distinct))
    bits = np.frombuffer(bytearray().join(reversed(distinct)), np.uint64)
    bits = bits.reshape(len(singles), *head.valid.shape)
    pairs = sorted(itertools.combinations(places, 2), key=max)[:_MOST_PAIRS]
    links = [k for k in places if _is_link(singles[k])]
    changing = [single.predicate.kind != "fact" for single in singles]
    linked = [(k, a, b) for a, b in pairs if changing[a] and changing[b] for k in links]
    tests, parts = [], []
    for group in (*((k,) for k in places), *pairs, *linked[:_MOST_PAIRS]):
        test = head.empty._replace(literals=tuple(singles[k] for k in group))
        if _is_whole(Amount(counted=test)) and np.bitwise_and.reduce(bits[list(group)]).any():
            tests.append(test)
            parts.append((group * 3)[:3])
    return _ShortTests(tests, np.array(parts, int).reshape(-1, 3), bits)


class _Correlation:
    """The `Criterion` of a term: its partial correlation with what a fit leaves, on some blocks."""

    def __init__(self, head: Head, blocks: np.ndarray, known: np.ndarray, left: np.ndarray) -> None:
        self._slots = np.searchsorted(blocks, head.blocks)
        self._blocks = blocks
        self._valid = unpack_bits(head.table.valid[blocks]).ravel()
        self.within = head.valid * np.isin(head.blocks, blocks)[:, None]
        vectors, sizes, _ = np.linalg.svd(known[blocks].reshape(len(self._valid), -1), False)
        self._basis = vectors[:, sizes > 1e-9 * sizes[0]]
        residuals = left[blocks].ravel()
        self._left = residuals - self._basis @ (residuals @ self._basis)

    def statistics(
        self, bits: np.ndarray, at: np.ndarray, rows: np.ndarray, within: np.ndarray, _: np.ndarray
    ) -> np.ndarray:
        return step_sums(bits, at, within, self._slots[rows], len(self._blocks))

    def sums(self, short: "_ShortTests") -> np.ndarray:
        """The `statistics` of each test."""
        rows = np.flatnonzero(self.within.any(axis=1))
        bits = short.bits[:, rows]
        within = self.within[rows]
        places = np.arange(len(rows))
        parts = np.array_split(short.parts, 1 + len(short.parts) * len(rows) // _ROWS_AT_ONCE)
        holding = (np.bitwise_and.reduce(bits[some], axis=1) for some in parts)
        return np.vstack(
            [self.statistics(bits_of_some, places, rows, within, rows) for bits_of_some in holding]
        )

    def spreads(self, statistics: np.ndarray) -> np.ndarray:
        """The squares of what the fit's terms leave of each; 0 if they span it."""
        columns = statistics.astype(float)
        squares = np.einsum("ij,ij->i", columns, columns)
        spreads = squares - ((columns @ self._basis) ** 2).sum(axis=1)
        unspanned: np.ndarray = spreads * (spreads > 1e-9 * squares)
        return unspanned

    def gains(self, statistics: np.ndarray) -> np.ndarray:
        spreads = self.spreads(statistics) * (self._left @ self._left)
        shares = (statistics @ self._left) ** 2 / np.maximum(spreads, 1e-300) * (spreads > 0)
        saved: np.ndarray = -self._valid.sum() / 2 * np.log(np.maximum(1 - shares, _EXACT))
        return saved

    def ceiling(self, statistics: np.ndarray) -> float:
        return float(-self._valid.sum() / 2 * math.log(_EXACT))

    def importance(self, rows: np.ndarray, within: np.ndarray) -> None:
        return None


class StepwiseSearch:
    """Searches with one beam for each head that a term may have."""

    def __init__(self, beams: Sequence[Beam], heads: Heads) -> None:
        self._beams = beams
        self._heads = heads
        table = beams[0].head.table
        self._lexicon = beams[0].lexicon
        self._valid = unpack_bits(table.valid)
        self._paid = table.by_step([experience.rewards for experience in table.experiences])[
            self._valid
        ]
        self._floor = _EXACT * max(self._paid.var(), 1e-12 * (self._paid**2).mean(), 1e-200)
        self._columns: dict[Amount, np.ndarray] = {}
        self._short = cache(_short_tests)

    def best(self, earlier: Reward | None) -> Reward:
        """The best reward that is found, from the terms of an `earlier` one if those are exact."""
        start = [term.amount for term in earlier.terms] if earlier else []
        fit = self._thinned(self._fit(start))
        for number in range(0 if self._is_exact(fit) else _ROUNDS):
            before = fit
            for propose in (self._short_terms, self._long_terms):
                if fit is before and not self._is_exact(fit):
                    fit = self._extended(fit, [*propose(fit, number), *self._neighbours(fit)])
            if fit is before:
                break
        fit = self._restated(fit)
        noise = 0.0 if self._is_exact(fit) else float(fit.residuals.std())
        return Reward(self._named(fit), noise, fit.score)

    def renumbered(self, reward: Reward, kept: np.ndarray) -> Reward:
        """The same terms, with their free weights fitted to the steps `kept`, by block."""
        free = [term for term in reward.terms if term.free]
        if not reward.noise or not free:
            return reward
        left = self._paid - sum(t.weight * self._column(t.amount) for t in reward.terms)
        design = np.column_stack([self._column(t.amount) for t in free])
        some = kept[self._valid]
        shifts = iter(np.linalg.lstsq(design[some], left[some])[0].tolist())
        terms = (t._replace(weight=t.weight + next(shifts)) if t.free else t for t in reward.terms)
        return reward._replace(terms=tuple(terms))

    def _column(self, amount: Amount) -> np.ndarray:
        if amount not in self._columns:
            self._columns[amount] = paid_by(amount, self._heads)[self._valid]
        return self._columns[amount]

    def _misfit(self, squares: np.ndarray | float) -> np.ndarray:
        return len(self._paid) / 2 * np.log(np.maximum(squares, 0) / len(self._paid) + self._floor)

    def _is_exact(self, fit: _Fit) -> bool:
        return bool(fit.residuals @ fit.residuals <= len(self._paid) * self._floor)

    def _fit(self, amounts: Sequence[Amount]) -> _Fit:
        """An amount that the earlier ones span is left out."""
        design = np.reshape(
            [self._column(amount) for amount in amounts], (len(amounts), len(self._paid))
        ).T
        basis, upper = np.linalg.qr(design)
        sizes = np.pad(np.abs(np.diag(upper)), (0, len(amounts) - len(upper)))
        spanned = sizes <= 1e-7 * np.linalg.norm(design, axis=0)
        if spanned.any():
            return self._fit([amount for k, amount in enumerate(amounts) if not spanned[k]])
        along = self._paid @ basis
        residuals = self._paid - basis @ along
        score = float(self._misfit(residuals @ residuals)) + sum(map(_cost, amounts))
        return _Fit(score, tuple(amounts), np.linalg.solve(upper, along), residuals, basis, upper)

    def _thinned(self, fit: _Fit) -> _Fit:
        """Backward elimination."""
        if not fit.amounts:
            return fit
        gram = fit.upper.T @ fit.upper
        costs = np.array([_cost(amount) for amount in fit.amounts])
        steps = len(self._paid)
        squares = float(self._paid @ self._paid)
        stepwise = Stepwise(gram, gram @ fit.weights, squares, steps * self._floor, steps, costs)
        kept = stepwise.eliminate()
        return fit if len(kept) == len(costs) else self._fit([fit.amounts[k] for k in kept])

    def _extended(self, fit: _Fit, offered: Sequence[Amount]) -> _Fit:
        """Add the best of some amounts and eliminate, for as long as that pays."""
        offered = list(dict.fromkeys(amount for amount in offered if _is_whole(amount)))
        if not offered:
            return fit
        columns = np.array([*map(self._column, offered)])
        costs = np.array([*map(_cost, offered)])
        squares = np.einsum("ij,ij->i", columns, columns)
        while len(fit.amounts) < self._lexicon.config.reward_terms and not self._is_exact(fit):
            spreads = squares - ((columns @ fit.basis) ** 2).sum(axis=1)
            gains = (
                (columns @ fit.residuals) ** 2
                / np.maximum(spreads, 1e-300)
                * (spreads > 1e-9 * squares)
            )
            scores = self._misfit(fit.residuals @ fit.residuals - gains) + costs
            tried = (
                self._fit([*fit.amounts, offered[k]]) for k in np.argsort(scores, kind="stable")[:3]
            )
            rival = min(map(self._thinned, tried), key=lambda candidate: candidate.score)
            if rival.score >= fit.score - 1e-6:
                break
            fit = rival
        return fit

    def _criterion(self, head: Head, fit: _Fit, number: int) -> _Correlation:
        """On the blocks with the largest errors, and by turns those of each instance first."""
        known = np.zeros((*self._valid.shape, len(fit.amounts) + 1))
        left = np.zeros(self._valid.shape)
        known[self._valid] = np.column_stack([fit.basis, np.ones(len(self._paid))])
        left[self._valid] = fit.residuals
        order = np.argsort(-(left**2).max(axis=1), kind="stable")
        owners = head.table.instances[order]
        turns = np.array(
            [np.count_nonzero(owners[:k] == instance) for k, instance in enumerate(owners)]
        )
        order = order[np.argsort(turns, kind="stable")] if number % 2 else order
        count = np.clip(np.searchsorted(np.cumsum(head.sizes[order]), _ROWS), 2, 2_048 // BLOCK)
        return _Correlation(head, np.sort(order[:count]), known, left)

    def _short_terms(self, fit: _Fit, number: int) -> Iterator[Amount]:
        for beam in self._beams:
            tests = self._short(beam).tests
            criterion = self._criterion(beam.head, fit, number)
            gains = criterion.gains(criterion.sums(self._short(beam)))
            best = np.argsort([test.cost for test in tests] - gains, kind="stable")[:_PROPOSED]
            singles = [test for test in tests if test.size == 1][:_MOST_SINGLES]
            for test in (beam.head.empty, *singles, *(tests[k] for k in best)):
                yield from self._weighted(test)

    def _long_terms(self, fit: _Fit, number: int) -> Iterator[Amount]:
        for beam in self._beams:
            criterion = self._criterion(beam.head, fit, number)
            head = beam.head
            tests = [amount.counted for amount in fit.amounts if amount.counted]
            seeds = [test for test in tests if test.types[: test.head] == head.types][-_WIDTH:]
            searched = beam.search(criterion.within, criterion, seeds, _WIDTH)
            for test in [test for _, test in searched if _is_whole(Amount(counted=test))][
                :_PROPOSED
            ]:
                yield from self._weighted(test)

    def _numbers(self, test: Conjunction) -> list[Reference]:
        return self._lexicon.references(test.types[: test.head], "real", "int")

    def _weighted(self, test: Conjunction) -> Iterator[Amount]:
        """The test alone, and times each number of its head that varies."""
        yield Amount(counted=test)
        table = self._beams[0].head.table
        yield from (
            Amount(e, test) for e in self._numbers(test) if len(table.all_values(e.schema)) > 1
        )

    def _neighbours(self, fit: _Fit) -> Iterator[Amount]:
        """Each term with a literal dropped or negated, or with another number."""
        for _, test, _ in fit.amounts:
            assert test
            near = [test, *test.shorter(), *test.inlined().shorter()]
            for k, literal in enumerate(test.literals):
                bound = max([test.head - 1, *(v for e in test.literals[:k] for v in e.variables)])
                if max(literal.variables, default=-1) <= bound:
                    negated = literal._replace(negated=not literal.negated)
                    near.append(
                        test._replace(
                            literals=(*test.literals[:k], negated, *test.literals[k + 1 :])
                        )
                    )
            for nearby in near:
                yield from self._weighted(nearby)

    def _restated(self, fit: _Fit) -> _Fit:
        """The same sum in cheaper terms: exchange a term for any amount that the terms span."""
        offered = dict.fromkeys([*self._neighbours(fit), *self._columns])
        for beam in self._beams:
            tests = self._short(beam).tests
            criterion = self._criterion(beam.head, fit, 1)
            sums = criterion.sums(self._short(beam))
            spanned = np.flatnonzero((criterion.spreads(sums) == 0) & sums.any(axis=1))
            offered |= dict.fromkeys(Amount(counted=tests[k]) for k in spanned)
        singles = (t for beam in self._beams for t in self._short(beam).tests if t.size == 1)
        plain = [Amount(counted=t) for t in singles if not t.literals[0].negated][:_MOST_SINGLES]
        while True:
            before = fit
            shortest = self._thinned(
                self._fit(sorted(dict.fromkeys([*plain, *fit.amounts]), key=_cost))
            )
            fit = shortest if shortest.score < fit.score - 1e-3 else fit
            for amount in sorted(filter(_is_whole, offered), key=_cost):
                column = self._column(amount)
                along = column @ fit.basis
                if amount in fit.amounts or along @ along <= (1 - 1e-9) * (column @ column):
                    continue
                used = np.flatnonzero(np.abs(np.linalg.solve(fit.upper, along)) > 1e-7)
                rivals = (
                    self._fit([*fit.amounts[:k], amount, *fit.amounts[k + 1 :]]) for k in used
                )
                rival = min(
                    map(self._thinned, rivals), default=fit, key=lambda candidate: candidate.score
                )
                fit = rival if rival.score < fit.score - 1e-3 else fit
            if fit is before:
                return fit
            offered |= dict.fromkeys(self._neighbours(fit))

    def _named(self, fit: _Fit) -> tuple[Term, ...]:
        """A weight that is 1 or −1 is fixed, and one that equals a fact takes its name."""
        table = self._beams[0].head.table
        terms = []
        spreads = np.sqrt((np.linalg.inv(fit.upper) ** 2).sum(axis=1)) * fit.residuals.std()
        for amount, weight, spread in zip(fit.amounts, fit.weights.tolist(), spreads, strict=True):
            assert amount.counted
            options = [(1.0, amount)]
            if not amount.number:
                for fact in self._numbers(amount.counted):
                    values = table.all_values(fact.schema)
                    if (
                        len(values) == 1
                        and values[0]
                        and table.schemas[fact.schema].range == "real"
                    ):
                        options.insert(0, (float(values[0]), amount._replace(number=fact)))
            value, named = min(
                options, key=lambda option: round(abs(abs(option[0]) - abs(weight)), 9)
            )
            allowed = max(math.sqrt(math.log(len(self._paid))) * spread, 1e-7 * abs(weight))
            if abs(abs(value) - abs(weight)) <= allowed:
                terms.append(Term(math.copysign(1, weight * value), named, False))
            else:
                terms.append(Term(float(f"{weight:.9g}"), amount))
        return tuple(terms)
