"""The next values that a fluent's rule may name, and the cases in which each was right."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fmdp_compile.heuristics.relational.beam import Beam
from fmdp_compile.heuristics.relational.head import Head
from fmdp_compile.heuristics.relational.joins import BLOCK
from fmdp_compile.heuristics.relational.language import Amount, Conjunction, Effect, Reference
from fmdp_compile.heuristics.relational.table import count_bits, pack_bits

__all__ = [
    "FALSE",
    "FLIP",
    "STAY",
    "TRUE",
    "Bounds",
    "CountBound",
    "NextValues",
    "bounds_of",
    "cost_of",
    "effects_of",
]

STAY = Effect(1)
FLIP = Effect(-1, 1)
FALSE = Effect()
TRUE = Effect(0, 1)
_MOST_NUMBERS = 24
"""The commonest values of an int that are offered, and the commonest changes."""
_MOST_AMOUNTS = 8
_OFTEN = 20
"""An int that is so often at a count, and never above it, is not there by chance."""


class CountBound(NamedTuple):
    """A number of objects, as a bound. In the data it has always equalled each of its `ties`."""

    counted: Conjunction
    ties: tuple[Conjunction, ...] = ()


Bounds = tuple[int | Reference, int | Reference | CountBound]
"""The least and the greatest value of an int, to which its effects are clipped."""


def cost_of(effect: Effect) -> float:
    """Where a value has always been what it stays, the likelier rule is that it stays."""
    if effect.amount:
        return (
            4.0 + (effect.amount.counted.cost if effect.amount.counted else 0) + abs(effect.shift)
        )
    return 1.0 if effect == STAY else 1.1 if not effect.own else 1.2


class NextValues:
    """The effects of one schema, as codes in every case."""

    def __init__(self, head: Head, name: str, bounds: Bounds | None) -> None:
        self.head = head
        self._own = Reference(name, tuple(range(len(head.types))))
        self.bounds = bounds or ()
        self._ends = [_values_of(bound, head) for bound in self.bounds]
        self.now = head.values(self._own)
        self.of = lru_cache(16)(self._of)

    @property
    def following(self) -> np.ndarray:
        return self.head.values(self._own._replace(schema=f"{self._own.schema}'"))

    def _of(self, effect: Effect) -> np.ndarray:
        values: Any = effect.own * self.now + effect.shift
        if effect.amount:
            values = values + effect.sign * self.head.column(effect.amount, False).astype(np.int32)
        if self._ends and effect != STAY:
            clipped: np.ndarray = np.minimum(
                np.maximum(values, self._ends[0]), self._ends[1]
            ).astype(np.int32)
            return clipped
        unclipped: np.ndarray = values
        return unclipped


def _values_of(bound: int | Reference | CountBound, head: Head) -> np.ndarray | int:
    if isinstance(bound, CountBound):
        return head.column(Amount(counted=bound.counted), False)
    return head.values(bound) if isinstance(bound, Reference) else bound


def bounds_of(beam: Beam, name: str) -> Bounds | None:
    """For an int: a fact that it reaches and never passes; or a number of objects at which it
    often stops, or its range ends; or else that end itself."""
    head = beam.head
    if head.table.schemas[name].range != "int":
        return None
    values = NextValues(head, name, None)

    def passes(bound: np.ndarray | int, sign: int) -> bool:
        seen = values.now, values.following
        return any(count_bits(head.valid & pack_bits(sign * (v - bound) > 0)) for v in seen)

    ranges = np.array([experience.ranges[name] for experience in head.table.experiences])
    low: int | Reference = int(ranges.min())
    high: int | Reference | CountBound = int(ranges.max())
    counts = []
    for counted in _counts_of_objects(beam):
        numbers = head.column(Amount(counted=counted), False)
        stops = count_bits(head.valid & pack_bits(values.following == numbers))
        is_end = stops >= _OFTEN or numbers.max(initial=0) == ranges.max()
        if is_end and numbers.max(initial=0) > 1 and not passes(numbers, 1):
            counts.append(counted)
    if counts:
        high = CountBound(counts[0], tuple(counts[1:]))
    for fact in beam.lexicon.references(head.types, "int", kinds=["fact"]):
        numbers = head.values(fact)
        if count_bits(head.valid & pack_bits(values.following == numbers)):
            low = low if passes(numbers, -1) else fact
            high = high if passes(numbers, 1) else fact
    return low, high


def _counts_of_objects(beam: Beam) -> Iterator[Conjunction]:
    """The objects of one type; and those with a boolean fact, which may link them to the head's.

    That an object's int ends at the number of its own kind is a coincidence of small instances.
    """
    head = beam.head
    for literal in beam.lexicon.literals(head.types, 1, ("fact",)):
        counted = head.empty.plus(literal)
        if len(counted.types) == len(head.types) or literal.predicate.relation:
            continue
        kind = counted.types[-1]
        is_linked = len(literal.variables) > 1
        if kind not in beam.lexicon.signature.enums and (is_linked or kind not in head.types):
            yield counted


def effects_of(
    beam: Beam, name: str, values: NextValues, known: np.ndarray
) -> dict[Effect, np.ndarray]:
    """The effects on offer, the cheapest first, each with the `known` cases that it matches."""
    head, following = beam.head, values.following
    kind = head.table.schemas[name].range

    def matched(effect: Effect) -> np.ndarray:
        matches: np.ndarray = known & pack_bits(values.of(effect) == following)
        return matches

    if kind == "bool":
        return {effect: matched(effect) for effect in (STAY, FALSE, TRUE, FLIP)}
    changed = np.flatnonzero(
        np.unpackbits((known & ~matched(STAY)).view(np.uint8), bitorder="little")
    )
    after = following.ravel()[changed]
    before = values.now.ravel()[changed]
    offered = [STAY]
    if kind == "int" or kind in head.table.signature.enums:
        offered += [Effect(0, value) for value in _commonest(after, kind == "int")]
    if kind == "int":
        offered += [Effect(1, change) for change in _commonest(after - before, True)]
    copies = beam.lexicon.references(head.types, kind)
    offered += [Effect(amount=Amount(copy)) for copy in copies if copy.schema != name]
    if kind == "int":
        offered += _with_amounts(beam, name, changed, before, after)
        # A number that is always cut down to a fact stands for that fact, which may yet be larger.
        ends = [
            values.of(Effect(amount=Amount(e))) for e in values.bounds if isinstance(e, Reference)
        ]
        numbers = [effect for effect in offered if effect != STAY and not effect.amount]
        cut = [e for e in numbers if any(np.array_equal(values.of(e), end) for end in ends)]
        offered = [effect for effect in offered if effect not in cut]
    return {effect: matched(effect) for effect in sorted(dict.fromkeys(offered), key=cost_of)}


def _commonest(numbers: np.ndarray, cut: bool) -> list[int]:
    values, counts = np.unique(numbers, return_counts=True)
    commonest: list[int] = values[np.argsort(-counts, kind="stable")][
        : _MOST_NUMBERS if cut else None
    ].tolist()
    return commonest


def _with_amounts(
    beam: Beam, name: str, changed: np.ndarray, before: np.ndarray, after: np.ndarray
) -> Iterator[Effect]:
    """The sums with a count or another int that explain changes which no one number does."""
    some = np.random.default_rng(0).permutation(len(changed))[:2_000]
    if not len(some):
        return
    rows, steps = np.divmod(changed[some], BLOCK)
    before = before[some]
    after = after[some]
    others = [
        Amount(e) for e in beam.lexicon.references(beam.head.types, "int") if e.schema != name
    ]
    amounts = [*others, *beam.counts.amounts]
    columns = [beam.head.everywhere(other)[rows, steps] for other in others]
    scored = []
    for amount, column in zip(amounts, [*columns, *beam.counts.sampled(rows, steps)], strict=True):
        if not amount.per:
            for keeps, sign in ((1, 1), (1, -1), (0, 1)):
                shifts = (after - keeps * before - sign * column).astype(int)
                for shift in dict.fromkeys([0, *_commonest(shifts, True)[:2]]):
                    right = shifts == shift
                    if right.any():
                        plain = max(
                            np.unique(e[right], return_counts=True)[1].max()
                            for e in (after, after - before)
                        )
                        effect = Effect(keeps, shift, amount, sign)
                        scored.append((right.sum() - plain - cost_of(effect), effect))
    scored.sort(key=lambda entry: -entry[0])
    yield from (effect for gain, effect in scored[:_MOST_AMOUNTS] if gain > 0)
