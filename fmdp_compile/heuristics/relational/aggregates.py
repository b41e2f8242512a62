"""The counts along relations that are offered to tests and to regressions."""

import heapq
import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fmdp_compile.heuristics.relational.head import Head, at_least
from fmdp_compile.heuristics.relational.joins import WORDS, Bindings, counts_at
from fmdp_compile.heuristics.relational.language import (
    ANY,
    SAME,
    Amount,
    Conjunction,
    Literal,
    Threshold,
)
from fmdp_compile.heuristics.relational.lexicon import Lexicon

__all__ = ["Aggregates"]

_LONGEST_CHAIN = 3
_LEVELS = 4
"""A count is compared with the numbers up to this."""
_TRIED = 6
"""How many counts are evaluated, at most, for each that is wanted."""
_BINDINGS_A_ROW, _MOST_BINDINGS = (16, 400), 500_000
"""A count may have so many solutions in all, but within these bounds for each row."""


class Aggregates:
    """Each count is a chain of links from the head, and a last literal on the chain's end.

    Those that are equal on the data are one. `thresholds` hold where their `bits` say.
    """

    def __init__(self, head: Head, lexicon: Lexicon, kinds: tuple[str, ...]) -> None:
        self.head = head
        self._lexicon = lexicon
        self._kinds = kinds
        self._planes: dict[Conjunction, np.ndarray] = {}
        known = {b""}
        wanted = lexicon.config.counts
        for query, bindings in itertools.islice(self._candidates(), _TRIED * wanted):
            planes = head.planes(bindings)
            key = planes.tobytes()
            if key not in known and len(self._planes) < wanted:
                known.add(key)
                self._planes[query] = planes
            if len(self._planes) == wanted:
                break
        tests: dict[bytes, Threshold] = {}
        options = [Threshold(query, k) for query in self._planes for k in range(1, _LEVELS + 1)]
        for option in sorted(options, key=lambda query: query.cost):
            planes = self._planes[option.counted]
            if option.least < 1 << len(planes):
                tests.setdefault(at_least(planes, option.least).tobytes(), option)
        for trivial in (head.valid, 0 * head.valid):
            tests.pop(trivial.tobytes(), None)
        self.thresholds = list(tests.values())
        shape = len(tests), len(head.blocks), WORDS
        self.bits = np.frombuffer(bytearray().join(tests), np.uint64).reshape(shape)
        costs = [
            [threshold.cost, threshold._replace(negated=True).cost] for threshold in self.thresholds
        ]
        self.costs = np.reshape(costs, (-1, 2))
        """Of each threshold, and of its negation."""

    def _candidates(self) -> Iterator[tuple[Conjunction, Bindings]]:
        """The counts with their solutions, the shortest first."""
        head = self.head
        order = itertools.count()
        most = np.clip(_MOST_BINDINGS, *np.multiply(_BINDINGS_A_ROW, len(head.blocks)))
        start = head.bindings(head.empty, head.valid)
        waiting: list[tuple[float, int, Conjunction, Literal, Bindings, bool]] = []

        def offer(chain: Conjunction, newest: int, found: Bindings) -> None:
            cost = chain.cost
            bound = len(chain.types)
            for literal, links in self._next(chain, newest):
                entry = cost + literal.cost(bound), next(order), chain, literal, found, links
                heapq.heappush(waiting, entry)

        assert start
        offer(head.empty, 0, start)
        while waiting:
            *_, chain, literal, before, links = heapq.heappop(waiting)
            bindings = head.table.joined(before, literal, most)
            if not bindings or not len(bindings.rows):
                continue
            query = chain.plus(literal)
            if links:
                offer(query, len(chain.types), bindings)
            # One that reads neither the head nor a fluent would only tell the instances apart.
            if any(_is_telling(literal, query.head) for literal in query.literals):
                yield query, bindings

    def _next(self, chain: Conjunction, newest: int) -> Iterator[tuple[Literal, bool]]:
        """The literals that may follow a chain, and whether each may be followed in turn."""
        bound = len(chain.types)
        length = len(chain.literals)
        plain = all(literal.predicate.kind == "fact" for literal in chain.literals)
        plain &= not length or min(chain.literals[0].variables) < chain.head
        room = self._lexicon.config.variables - (bound - chain.head) if plain else 0
        for literal in self._lexicon.literals(chain.types, room, self._kinds):
            variables = literal.variables
            static = literal.predicate.kind == "fact"
            adds = max(variables, default=-1) >= bound
            linked = any(newest <= variable < bound for variable in variables)
            if (
                literal.predicate.schema in (SAME, *([ANY] if length > 0 else []))
                or literal in chain.literals
            ):
                continue
            if not length:
                if adds:
                    yield literal, static or linked
            elif linked and (not adds or length == 1 or (static and length < _LONGEST_CHAIN)):
                yield literal, adds and static

    @cached_property
    def amounts(self) -> list[Amount]:
        """The counts, and the share of its chain that each is."""
        offered = [Amount(counted=query) for query in self._planes]
        for query in self._planes:
            chain = query._replace(literals=query.literals[:-1])
            bound = {variable for literal in chain.literals for variable in literal.variables}
            if len(query.types) - 1 in bound and any(k < query.head for k in bound):
                offered.append(Amount(None, query, chain))
        return offered

    def sampled(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Each of the `amounts` in some cases."""
        values = {query: counts_at(planes, rows, steps) for query, planes in self._planes.items()}
        columns = np.empty((len(self.amounts), len(rows)), np.float32)
        for column, (_, count, per) in zip(columns, self.amounts, strict=True):
            assert count
            if per and per not in values:
                values[per] = self.head.everywhere(Amount(counted=per))[rows, steps]
            column[:] = values[count] / (1 + values[per]) if per else values[count]
        return columns


def _is_telling(literal: Literal, head: int) -> bool:
    return literal.predicate.kind != "fact" or min(literal.variables, default=head) < head
