"""Beam search for one test, a literal at a time, with lookahead through new variables."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fmdp_compile.heuristics.relational.aggregates import Aggregates
from fmdp_compile.heuristics.relational.head import Head, by_row, subset
from fmdp_compile.heuristics.relational.joins import Bindings, Probes, reach
from fmdp_compile.heuristics.relational.language import Conjunction, Literal, Threshold
from fmdp_compile.heuristics.relational.lexicon import Lexicon

__all__ = ["Beam", "Criterion"]

_MOST_BINDINGS = 60_000
"""A query may have this many solutions, and four more for each row."""
_STALE_LENGTHS = 2
"""Lengths without a better test, after which the search ends."""
_BRIDGES = 4
"""Of the literals that lookahead tries on a sample, those that it tries on all the cases."""
_LEAST_PART = 4.0
"""The cost of the cheapest literal."""
_SHORTLIST = 3
"""For each test that is wanted, how many go from the sample to all the cases."""


class Criterion(Protocol):
    """What a test gains, from statistics that are sums over the cases where it holds."""

    def statistics(
        self,
        bits: np.ndarray,
        at: np.ndarray,
        rows: np.ndarray,
        within: np.ndarray,
        weights: np.ndarray,
    ) -> np.ndarray:
        """For each entry of `bits`, whose places `at` are the head's `rows`, cut to `within`."""

    def gains(self, statistics: np.ndarray) -> np.ndarray:
        """In nats."""

    def ceiling(self, statistics: np.ndarray) -> float:
        """About the most that a test can gain, if it passes only some of these cases."""

    def importance(self, rows: np.ndarray, within: np.ndarray) -> np.ndarray | None:
        """How much each row matters, if a sample of them will do."""


class _Scored(NamedTuple):
    """A test, the `key` of where it holds, and the solutions of the test without its last part."""

    score: float
    query: Conjunction
    key: bytes
    parent: Bindings


class _Weighted(NamedTuple):
    """Some solutions, and for each head row how many rows it stands for."""

    found: Bindings
    weights: np.ndarray


class _Options(NamedTuple):
    """The parts that may extend a test: literals, and the numbers of thresholds.

    A part's *place* counts the literals, and then each threshold and its negation.
    """

    literals: list[Literal]
    probes: Probes
    costs: np.ndarray
    thresholds: np.ndarray

    def only(self, places: Sequence[int]) -> "_Options":
        literals = [place for place in places if place < len(self.literals)]
        pairs = {(place - len(self.literals)) // 2 for place in places if place not in literals}
        probes = Probes(*(array[literals] for array in self.probes))
        kept = [self.literals[place] for place in literals]
        return _Options(kept, probes, self.costs[literals], self.thresholds[sorted(pairs)])


class Beam:
    """Searches among the tests of one head, whose predicates are of some `kinds`."""

    def __init__(self, head: Head, lexicon: Lexicon, kinds: tuple[str, ...]) -> None:
        self.head = head
        self.lexicon = lexicon
        self.kinds = kinds
        self._config = lexicon.config
        self._uniforms = np.random.default_rng(0).random((2, len(head.blocks)))
        self._ones = np.ones(len(head.blocks))
        self._most = _MOST_BINDINGS + 4 * len(head.blocks)
        self._options = cache(self._options_after)

    @cached_property
    def counts(self) -> Aggregates:
        return Aggregates(self.head, self.lexicon, self.kinds)

    def _options_after(self, types: tuple[str, ...], newest: int) -> _Options:
        """The next parts; with `newest`, only literals that read a variable from there on."""
        room = self._config.variables - (len(types) - len(self.head.types))
        literals = self.lexicon.literals(types, room, self.kinds)
        if newest >= 0:
            literals = [e for e in literals if any(newest <= k < len(types) for k in e.variables)]
        costs = np.array([literal.cost(len(types)) for literal in literals])
        thresholds = np.arange(len(self.counts.thresholds) if newest < 0 else 0)
        return _Options(literals, self.head.table.probes(literals, len(types)), costs, thresholds)

    def search(
        self,
        within: np.ndarray,
        criterion: Criterion,
        seeds: Sequence[Conjunction] = (),
        width: int | None = None,
    ) -> list[tuple[float, Conjunction]]:
        """The best tests on some cases, by their gain less their cost. It may extend `seeds`."""
        head = self.head
        width = width or self._config.beam
        starts = [(q, head.bindings(q, within, self._most)) for q in (*seeds, head.empty)]
        beam = [(query, bindings) for query, bindings in starts if bindings and len(bindings.rows)]
        best: dict[bytes, tuple[float, Conjunction]] = {}
        top = -np.inf
        stale = 0
        while beam and stale < _STALE_LENGTHS:
            beam = [entry for entry in beam if self._is_promising(*entry, criterion, top)]
            scored = [
                longer for start in beam for longer in self._extended(*start, criterion, width)
            ]
            for query, bindings in beam[:1]:
                scored += self._ahead(query, bindings, criterion)
            beam = []
            for score, query, key, parent in sorted(scored, key=lambda entry: -entry.score):
                if len(beam) < width and (key not in best or score > best[key][0] + 1e-9):
                    solved = self._solved(query, parent)
                    if solved and len(solved.rows):
                        best[key] = score, query
                        beam.append((query, solved))
            highest = max((score for score, _ in best.values()), default=top)
            top, stale = highest, 0 if highest > top + 1e-9 else stale + 1
        return sorted(best.values(), key=lambda entry: -entry[0])

    def _is_promising(
        self, query: Conjunction, found: Bindings, criterion: Criterion, top: float
    ) -> bool:
        """Whether a longer test could beat the best so far."""
        ceiling = criterion.ceiling(_total(found, criterion))
        return query.size < self._config.literals and ceiling - query.cost - _LEAST_PART > top

    def _solved(self, query: Conjunction, parent: Bindings) -> Bindings | None:
        """The solutions of a query, from those that lack its last literal or its last threshold."""
        bindings: Bindings | None = parent
        if query.literals:
            bindings = self.head.table.joined(parent, query.literals[-1], self._most)
        if not bindings:
            return None
        for threshold in query.thresholds[-1:]:
            bindings = bindings._replace(
                bits=bindings.bits & self.head.passes(threshold)[bindings.rows]
            )
        return subset(bindings, np.flatnonzero(bindings.bits.any(axis=1)))

    def _ahead(self, query: Conjunction, found: Bindings, criterion: Criterion) -> list[_Scored]:
        """The best tests with two more literals, of which the first only adds variables."""
        config = self._config
        table = self.head.table
        bound = len(query.types)
        if query.size + 2 > config.literals:
            return []
        some, weights = self._sample(_Weighted(found, self._ones), criterion, config.sample // 2)
        promise: dict[Literal, float] = {}
        for literal in self._options(query.types, -1).literals:
            if len(promise) == config.lookahead or max(literal.variables, default=-1) < bound:
                continue
            wider = table.joined(some, literal, self._most)
            if wider and len(wider.rows):
                sample = self._sample(_Weighted(wider, weights), criterion, config.sample)
                options = self._options(query.plus(literal).types, bound)
                ranked = self._ranked(sample, options, criterion, 1)
                promise[literal] = ranked[0][0] - literal.cost(bound) if ranked else -np.inf
        scored = []
        for literal in sorted(promise, key=lambda place: -promise[place])[:_BRIDGES]:
            wider = table.joined(found, literal, self._most)
            if wider:
                scored += self._extended(query.plus(literal), wider, criterion, 2, bound)
        return scored

    def _extended(
        self,
        query: Conjunction,
        found: Bindings,
        criterion: Criterion,
        width: int,
        newest: int = -1,
    ) -> list[_Scored]:
        """The best tests with one more part. They are ranked on a sample, and scored on all."""
        options = self._options(query.types, newest)
        every = _Weighted(found, self._ones)
        sample = self._sample(every, criterion, self._config.sample)
        if sample is not every:
            ranked = self._ranked(sample, options, criterion, _SHORTLIST * width, found)
            options = options.only([place for _, place, _ in ranked])
        return [
            _Scored(score - query.cost, query.plus(self._part(options, place)), key, found)
            for score, place, key in self._ranked(every, options, criterion, width)
        ]

    def _part(self, options: _Options, place: int) -> Literal | Threshold:
        if place < len(options.literals):
            return options.literals[place]
        number, negated = divmod(place - len(options.literals), 2)
        threshold: Literal | Threshold = self.counts.thresholds[
            options.thresholds[number]
        ]._replace(negated=bool(negated))
        return threshold

    def _sample(self, every: _Weighted, criterion: Criterion, size: int) -> _Weighted:
        """About `size` solutions, by priority sampling of rows (Duffield, Lund and Thorup)."""
        bindings, weights = every
        if len(bindings.rows) <= 1.5 * size:
            return every
        rows, within = by_row(bindings)
        importance = criterion.importance(rows, within)
        if importance is None:
            return every
        sizes = np.bincount(bindings.rows)[rows]
        # A sample of a sample needs its own random numbers.
        priorities = importance / self._uniforms[int(weights is not self._ones), rows]
        order = np.argsort(-priorities, kind="stable")
        count = max(int(np.searchsorted(np.cumsum(sizes[order]), size)), size // 12)
        if count >= len(rows):
            return every
        kept = np.isin(np.arange(len(rows)), order[:count])
        weights = weights.copy()
        boosts = priorities[order[count]] / np.maximum(importance[kept], 1e-300)
        weights[rows[kept]] *= np.maximum(1, boosts)
        return _Weighted(subset(bindings, kept.repeat(sizes)), weights)

    def _ranked(
        self,
        some: _Weighted,
        options: _Options,
        criterion: Criterion,
        most: int,
        sampled_from: Bindings | None = None,
    ) -> list[tuple[float, int, bytes]]:
        """The best parts that differ on some solutions: the score, the place and a key of each."""
        rows, within = by_row(some.found)
        places = np.arange(len(rows))
        cases = (rows, within, some.weights[rows])
        whole = criterion.statistics(within[None], places, *cases)[0]
        groups = np.searchsorted(rows, some.found.rows)
        holding = reach(self.head.table.index, some.found, options.probes, groups)
        statistics = criterion.statistics(holding, places, *cases)
        costs = options.costs
        count = len(options.thresholds)
        if count:
            bits = self.counts.bits
            bits = bits if count == len(bits) else bits[options.thresholds]
            passed = criterion.statistics(bits, rows, *cases)
            both = np.stack([passed, whole - passed], axis=1).reshape(2 * count, -1)
            statistics = np.vstack([statistics, both])
            costs = np.append(costs, self.counts.costs[options.thresholds])
        splits = (statistics > 1e-6).any(axis=1) & (statistics < whole - 1e-6).any(axis=1)
        useful = np.flatnonzero(splits)
        statistics = statistics[useful]
        if sampled_from:
            statistics = statistics * (_total(sampled_from, criterion) / np.maximum(whole, 1e-9))
        scores = criterion.gains(statistics) - costs[useful]
        ranked: dict[bytes, tuple[float, int, bytes]] = {}
        for k in np.argsort(-scores, kind="stable")[: 16 * most].tolist():
            key = statistics[k].tobytes()
            ranked.setdefault(key, (float(scores[k]), int(useful[k]), key))
        return list(ranked.values())[:most]


def _total(found: Bindings, criterion: Criterion) -> np.ndarray:
    rows, within = by_row(found)
    places = np.arange(len(rows))
    total: np.ndarray = criterion.statistics(
        within[None], places, rows, within, np.ones(len(rows))
    )[0]
    return total
