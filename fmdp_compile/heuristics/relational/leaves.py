"""The leaf that describes some cases best, and what a tree predicts."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from fmdp_compile.heuristics.relational.chances import (
    CaseSet,
    ChanceSearch,
    FittedChance,
    chances_of,
    constant,
)
from fmdp_compile.heuristics.relational.effects import FALSE, FLIP, STAY, TRUE, NextValues, cost_of
from fmdp_compile.heuristics.relational.head import Head
from fmdp_compile.heuristics.relational.joins import BLOCK
from fmdp_compile.heuristics.relational.language import Chance, Effect, Leaf, Tree
from fmdp_compile.heuristics.relational.regression import FLOOR
from fmdp_compile.heuristics.relational.table import count_bits, pack_bits, unpack_bits

__all__ = ["LeafSearch", "Richness", "expectation"]

_MOST_EFFECTS = 16
_NEAR = 1.01
"""A regression within this factor of the best one's cost may still win, once it has names."""
_LEAST_REGRESSED = 12.0
"""A loss in nats below which no regression can pay for itself."""


class Richness(IntEnum):
    """What a leaf's chance may be: a number or a fact; a regression too; that with names; and that
    with longer counts."""

    SIMPLE = 0
    REGRESSED = 1
    NAMED = 2
    REFINED = 3


def expectation(
    tree: Tree, head: Head, within: np.ndarray, value_of: Callable[[Effect], np.ndarray]
) -> np.ndarray:
    """In each case `within`, the mean of ``value_of(effect)`` under the tree; elsewhere 0."""
    total, waiting = np.zeros((len(within), BLOCK), np.float32), [(tree, within)]
    while waiting:
        tree, within = waiting.pop()
        if not isinstance(tree, Leaf):
            holds = head.holds(tree.test)
            waiting += [(tree.yes, within & holds), (tree.no, within & ~holds)]
        elif len(rows := np.flatnonzero(within.any(axis=1))):
            left = unpack_bits(within[rows]).astype(np.float32)
            for effect, chance in itertools.zip_longest(tree.effects, tree.chances):
                taken = left * chances_of(chance, head)[rows].astype(np.float32) if chance else left
                total[rows] += taken * value_of(effect)[rows]
                left = left - taken
    return total


@dataclass
class _Known:
    """What has been tried on one set of cases."""

    best: Leaf
    richness: Richness = Richness.SIMPLE
    forms: set[object] = field(default_factory=set)


class LeafSearch:
    """`matches` has the cases in which each effect was right. A boolean needs no `values`."""

    def __init__(
        self,
        head: Head,
        chances: ChanceSearch,
        matches: Mapping[Effect, np.ndarray],
        values: NextValues | None,
    ) -> None:
        self.head, self.matches, self._chances, self._values = head, matches, chances, values
        self.is_boolean = values is None
        self._effects, self._stack = list(matches), np.array(list(matches.values()))
        self._known: dict[int, _Known] = {}

    def forget(self) -> None:
        """Drop the leaves that have been found."""
        self._known.clear()

    def counts(self, within: np.ndarray) -> np.ndarray:
        """How many of some cases each effect matches."""
        return np.bitwise_count(self._stack & within).sum(axis=(1, 2))

    def losses(self, tree: Tree, within: np.ndarray) -> np.ndarray:
        """The log loss of each case `within`; elsewhere 0."""
        chances = expectation(tree, self.head, within, lambda e: unpack_bits(self.matches[e]))
        return -np.log(np.maximum(chances, np.float32(FLOOR))) * unpack_bits(within)

    def best(
        self, within: np.ndarray, richness: Richness = Richness.SIMPLE, like: Sequence[Leaf] = ()
    ) -> Leaf:
        """The cheapest leaf that has been found for some cases. It may have the form of some."""
        key = hash(within.tobytes())
        if key not in self._known:
            self._known[key] = _Known(self._searched(within, Richness.SIMPLE))
        known = self._known[key]
        if known.best.loss > _LEAST_REGRESSED:
            rivals = [known.best]
            for leaf in like:
                form = leaf.effects, *(_form(chance) for chance in leaf.chances)
                if (
                    any(len(c.terms) > 1 or c.terms[0].amount.counted for c in leaf.chances)
                    and form not in known.forms
                ):
                    known.forms.add(form)
                    rivals.append(self.refitted(leaf, within))
            if richness > known.richness:
                known.richness = richness
                rivals.append(self._searched(within, richness))
                if richness >= Richness.NAMED:
                    rivals.append(self._named(min(rivals, key=lambda leaf: leaf.cost), within))
            known.best = min(rivals, key=lambda leaf: leaf.cost)
        return known.best

    def refitted(self, leaf: Leaf, within: np.ndarray) -> Leaf:
        """A leaf of the same form, with its numbers fitted to some cases."""
        if not leaf.chances or not within.any():
            return leaf
        if self._values and all(
            len(c.terms) == 1 and c == constant(c.terms[0].weight) for c in leaf.chances
        ):
            return self._mixture(leaf.effects, within)
        return self._in_turn(
            leaf.effects, within, lambda k, cases: self._chances.fitted(leaf.chances[k], cases)
        )

    def _named(self, leaf: Leaf, within: np.ndarray) -> Leaf:
        if not any(len(chance.terms) > 1 for chance in leaf.chances):
            return leaf

        def choose(k: int, cases: CaseSet) -> FittedChance:
            return self._chances.named(self._chances.fitted(leaf.chances[k], cases), cases)

        return self._in_turn(leaf.effects, within, choose)

    def _searched(self, within: np.ndarray, richness: Richness) -> Leaf:
        size, counts = count_bits(within), self.counts(within)
        if counts.max() == size:
            effect = self._effects[int(counts.argmax())]
            return Leaf((effect,), (), size, 0.0, cost_of(effect))

        def choose(_: int, cases: CaseSet) -> FittedChance:
            found = [self._chances.simple(cases)]
            if richness and found[0].loss > _LEAST_REGRESSED:
                found += self._chances.regressed(cases)
            found.sort(key=lambda each: each.cost)
            if richness >= Richness.NAMED:
                near = [e for e in found if e.cost < _NEAR * found[0].cost + _LEAST_REGRESSED]
                found = sorted((self._chances.named(e, cases) for e in near), key=lambda e: e.cost)
            refining = richness == Richness.REFINED
            return self._chances.named(found[0], cases, refining=True) if refining else found[0]

        if self.is_boolean:
            leaves = [self._in_turn((TRUE, FALSE), within, choose)]
            was = (
                within & ~(self.matches[TRUE] ^ self.matches[STAY])
                if STAY in self.matches
                else within
            )
            if 0 < count_bits(was) < size:  # else a change is the same as one of the values
                leaves.append(self._in_turn((FLIP, STAY), within, choose))
        else:
            leaves = []
            for effects in dict.fromkeys(self._covers(within)):
                leaves += [self._mixture(effects, within)] * (not richness)
                orders = [(*effects[k:], *effects[:k]) for k in range(len(effects))]
                for order in {2: orders[1:], 3: orders}.get(len(effects), []):
                    leaves.append(self._in_turn(order, within, choose))
        return min(leaves, key=lambda leaf: leaf.cost, default=Leaf((STAY,), cost=math.inf))

    def _covers(self, within: np.ndarray) -> Iterator[tuple[Effect, ...]]:
        """Outcomes that match all the cases, chosen greedily: of any kind, and of one kind."""
        own = np.array([each.own for each in self._effects])
        for allowed in (own >= 0, own == 0, own == 1):
            chosen, left = list[Effect](), within
            while len(chosen) < _MOST_EFFECTS and (counts := self.counts(left) * allowed).any():
                chosen.append(self._effects[int(counts.argmax())])
                left = left & ~self.matches[chosen[-1]]
            if allowed.all() or (chosen and not left.any()):
                yield tuple(chosen or [STAY])

    def _in_turn(
        self,
        effects: tuple[Effect, ...],
        within: np.ndarray,
        choose: Callable[[int, CaseSet], FittedChance],
    ) -> Leaf:
        """Stick-breaking. Each chance is fitted where no two effects are the same value."""
        clear, fitted = within, []
        for pair in itertools.combinations(effects, 2) if self._values else ():
            assert self._values
            clear = clear & pack_bits(self._values.of(pair[0]) != self._values.of(pair[1]))
        left = clear & np.bitwise_or.reduce([self.matches[each] for each in effects])
        rest = within & ~left
        for k, effect in enumerate(effects[:-1]):
            if not left.any():
                return Leaf(effects[:1], cost=math.inf)
            fitted.append(choose(k, CaseSet(self.head, left, self.matches[effect])))
            left = left & ~self.matches[effect]
        leaf = Leaf(effects, tuple(each.chance for each in fitted), count_bits(within))
        more = float(self.losses(leaf, rest).sum()) if rest.any() else 0.0
        named = 0.0 if effects == (TRUE, FALSE) and self.is_boolean else sum(map(cost_of, effects))
        loss, cost = sum(each.loss for each in fitted), sum(each.cost for each in fitted)
        return leaf._replace(loss=loss + more, cost=cost + more + named)

    def _mixture(self, effects: tuple[Effect, ...], within: np.ndarray) -> Leaf:
        """Constant shares, by expectation maximisation, since several effects may match a case."""
        rows = np.flatnonzero(within.any(axis=1))
        groups: dict[tuple[int, ...], np.ndarray] = {(): within[rows]}
        for effect in effects:
            matches = self.matches[effect][rows]
            split = (
                ((*key, side), bits & (matches if side else ~matches))
                for key, bits in groups.items()
                for side in (0, 1)
            )
            groups = {key: bits for key, bits in split if bits.any()}
        patterns = np.array(list(groups), float)
        sizes = np.array([*map(count_bits, groups.values())])
        shares = np.full(len(effects), 1 / len(effects))
        for _ in range(60 if patterns.sum(axis=1).max() > 1 else 1):
            shares = shares * (sizes / np.maximum(patterns @ shares, 1e-300) @ patterns) + 1e-300
            shares /= shares.sum()
        loss = float(-sizes @ np.log(np.maximum(patterns @ shares, FLOOR)))
        chances = tuple(map(constant, (shares / shares[::-1].cumsum()[::-1])[:-1].tolist()))
        cost = sum(map(cost_of, effects)) + len(chances) * (0.5 * math.log(sizes.sum()) + 1.3)
        return Leaf(effects, chances, int(sizes.sum()), loss, loss + cost)


def _form(chance: Chance) -> object:
    return chance.link, chance.complement, *((term.amount, term.free) for term in chance.terms)
