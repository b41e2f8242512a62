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
        self.head, self._lexicon, self._kinds = head, lexicon, kinds
        self._planes: dict[Conjunction, np.ndarray] = {}
        known = {b""}
        wanted = lexicon.config.counts
        for query, found in itertools.islice(self._candidates(), _TRIED * wanted):
            planes = head.planes(found)
            if (key := planes.tobytes()) not in known and len(self._planes) < wanted:
                known.add(key)
                self._planes[query] = planes
            if len(self._planes) == wanted:
                break
        tests: dict[bytes, Threshold] = {}
        options = [Threshold(query, k) for query in self._planes for k in range(1, _LEVELS + 1)]
        for each in sorted(options, key=lambda each: each.cost):
            if each.least < 1 << len(planes := self._planes[each.counted]):
                tests.setdefault(at_least(planes, each.least).tobytes(), each)
        for trivial in (head.valid, 0 * head.valid):
            tests.pop(trivial.tobytes(), None)
        self.thresholds = list(tests.values())
        shape = len(tests), len(head.blocks), WORDS
        self.bits = np.frombuffer(bytearray().join(tests), np.uint64).reshape(shape)
        costs = [[each.cost, each._replace(negated=True).cost] for each in self.thresholds]
        self.costs = np.reshape(costs, (-1, 2))
        """Of each threshold, and of its negation."""

    def _candidates(self) -> Iterator[tuple[Conjunction, Bindings]]:
        """The counts with their solutions, the shortest first."""
        head, order = self.head, itertools.count()
        most = np.clip(_MOST_BINDINGS, *np.multiply(_BINDINGS_A_ROW, len(head.blocks)))
        start = head.bindings(head.empty, head.valid)
        waiting: list[tuple[float, int, Conjunction, Literal, Bindings, bool]] = []

        def offer(chain: Conjunction, newest: int, found: Bindings) -> None:
            cost, bound = chain.cost, len(chain.types)
            for literal, links in self._next(chain, newest):
                entry = cost + literal.cost(bound), next(order), chain, literal, found, links
                heapq.heappush(waiting, entry)

        assert start
        offer(head.empty, 0, start)
        while waiting:
            *_, chain, literal, before, links = heapq.heappop(waiting)
            found = head.table.joined(before, literal, most)
            if not found or not len(found.rows):
                continue
            query = chain.plus(literal)
            if links:
                offer(query, len(chain.types), found)
            # One that reads neither the head nor a fluent would only tell the instances apart.
            if any(_is_telling(each, query.head) for each in query.literals):
                yield query, found

    def _next(self, chain: Conjunction, newest: int) -> Iterator[tuple[Literal, bool]]:
        """The literals that may follow a chain, and whether each may be followed in turn."""
        bound, length = len(chain.types), len(chain.literals)
        plain = all(each.predicate.kind == "fact" for each in chain.literals)
        plain &= not length or min(chain.literals[0].variables) < chain.head
        room = self._lexicon.config.variables - (bound - chain.head) if plain else 0
        for literal in self._lexicon.literals(chain.types, room, self._kinds):
            variables, static = literal.variables, literal.predicate.kind == "fact"
            adds = max(variables, default=-1) >= bound
            linked = any(newest <= each < bound for each in variables)
            if (
                literal.predicate.schema in (SAME, *[ANY] * (length > 0))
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
        found = [Amount(counted=query) for query in self._planes]
        for query in self._planes:
            chain = query._replace(literals=query.literals[:-1])
            bound = {each for literal in chain.literals for each in literal.variables}
            if len(query.types) - 1 in bound and any(k < query.head for k in bound):
                found.append(Amount(None, query, chain))
        return found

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
