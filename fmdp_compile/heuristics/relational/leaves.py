"""The leaf that describes some cases best, and what a tree predicts."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from fmdp_compile.heuristics.relational.effects import FALSE, FLIP, STAY, TRUE, NextValues, cost_of
from fmdp_compile.heuristics.relational.head import Head
from fmdp_compile.heuristics.relational.joins import BLOCK
from fmdp_compile.heuristics.relational.language import Chance, Effect, Leaf, Tree
from fmdp_compile.heuristics.relational.probabilities import (
    CaseSet,
    ChanceSearch,
    FittedChance,
    constant,
    probabilities_of,
)
from fmdp_compile.heuristics.relational.regression import FLOOR
from fmdp_compile.heuristics.relational.table import count_bits, pack_bits, unpack_bits

__all__ = ["LeafSearch", "Richness", "expectation"]

_MOST_EFFECTS = 16
_NEAR = 1.01
"""A regression within this factor of the best one's cost may still win, once it has names."""
_LEAST_REGRESSED = 12.0
"""A loss in nats below which no regression can pay for itself."""


class Richness(IntEnum):
    """What a leaf's probability may be: a number or a fact; a regression too; that with names; and
    that with longer counts."""

    SIMPLE = 0
    REGRESSED = 1
    NAMED = 2
    REFINED = 3


def expectation(
    tree: Tree, head: Head, within: np.ndarray, value_of: Callable[[Effect], np.ndarray]
) -> np.ndarray:
    """In each case `within`, the mean of ``value_of(effect)`` under the tree; elsewhere 0."""
    total = np.zeros((len(within), BLOCK), np.float32)
    waiting = [(tree, within)]
    while waiting:
        tree, within = waiting.pop()
        if not isinstance(tree, Leaf):
            holds = head.holds(tree.test)
            waiting += [(tree.yes, within & holds), (tree.no, within & ~holds)]
        elif len(rows := np.flatnonzero(within.any(axis=1))):
            left = unpack_bits(within[rows]).astype(np.float32)
            for effect, probability in itertools.zip_longest(tree.effects, tree.probabilities):
                taken = (
                    left * probabilities_of(probability, head)[rows].astype(np.float32)
                    if probability
                    else left
                )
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
        probabilities: ChanceSearch,
        matches: Mapping[Effect, np.ndarray],
        values: NextValues | None,
    ) -> None:
        self.head = head
        self.matches = matches
        self._probabilities = probabilities
        self._values = values
        self.is_boolean = values is None
        self._effects = list(matches)
        self._stack = np.array(list(matches.values()))
        self._known: dict[int, _Known] = {}

    def forget(self) -> None:
        """Drop the leaves that have been found."""
        self._known.clear()

    def counts(self, within: np.ndarray) -> np.ndarray:
        """How many of some cases each effect matches."""
        counts: np.ndarray = np.bitwise_count(self._stack & within).sum(axis=(1, 2))
        return counts

    def losses(self, tree: Tree, within: np.ndarray) -> np.ndarray:
        """The log loss of each case `within`; elsewhere 0."""
        probabilities = expectation(tree, self.head, within, lambda e: unpack_bits(self.matches[e]))
        by_case: np.ndarray = -np.log(np.maximum(probabilities, np.float32(FLOOR))) * unpack_bits(
            within
        )
        return by_case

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
                form = leaf.effects, *(_form(probability) for probability in leaf.probabilities)
                if (
                    any(len(c.terms) > 1 or c.terms[0].amount.counted for c in leaf.probabilities)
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
        if not leaf.probabilities or not within.any():
            return leaf
        if self._values and all(
            len(c.terms) == 1 and c == constant(c.terms[0].weight) for c in leaf.probabilities
        ):
            return self._mixture(leaf.effects, within)
        return self._in_turn(
            leaf.effects,
            within,
            lambda k, cases: self._probabilities.fitted(leaf.probabilities[k], cases),
        )

    def _named(self, leaf: Leaf, within: np.ndarray) -> Leaf:
        if not any(len(probability.terms) > 1 for probability in leaf.probabilities):
            return leaf

        def choose(k: int, cases: CaseSet) -> FittedChance:
            return self._probabilities.named(
                self._probabilities.fitted(leaf.probabilities[k], cases), cases
            )

        return self._in_turn(leaf.effects, within, choose)

    def _searched(self, within: np.ndarray, richness: Richness) -> Leaf:
        size = count_bits(within)
        counts = self.counts(within)
        if counts.max() == size:
            effect = self._effects[int(counts.argmax())]
            return Leaf((effect,), (), size, 0.0, cost_of(effect))

        def choose(_: int, cases: CaseSet) -> FittedChance:
            fits = [self._probabilities.simple(cases)]
            if richness and fits[0].loss > _LEAST_REGRESSED:
                fits += self._probabilities.regressed(cases)
            fits.sort(key=lambda fit: fit.cost)
            if richness >= Richness.NAMED:
                near = [e for e in fits if e.cost < _NEAR * fits[0].cost + _LEAST_REGRESSED]
                fits = sorted(
                    (self._probabilities.named(e, cases) for e in near), key=lambda e: e.cost
                )
            refining = richness == Richness.REFINED
            return self._probabilities.named(fits[0], cases, refining=True) if refining else fits[0]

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
                if not richness:
                    leaves += [self._mixture(effects, within)]
                orders = [(*effects[k:], *effects[:k]) for k in range(len(effects))]
                for order in {2: orders[1:], 3: orders}.get(len(effects), []):
                    leaves.append(self._in_turn(order, within, choose))
        return min(leaves, key=lambda leaf: leaf.cost, default=Leaf((STAY,), cost=math.inf))

    def _covers(self, within: np.ndarray) -> Iterator[tuple[Effect, ...]]:
        """Outcomes that match all the cases, chosen greedily: of any kind, and of one kind."""
        is_relative = np.array([effect.own for effect in self._effects])
        for allowed in (is_relative >= 0, is_relative == 0, is_relative == 1):
            chosen = list[Effect]()
            left = within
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
        """Stick-breaking. Each probability is fitted where no two effects are the same value."""
        clear = within
        fitted = []
        if self._values:
            for pair in itertools.combinations(effects, 2):
                assert self._values
                clear = clear & pack_bits(self._values.of(pair[0]) != self._values.of(pair[1]))
        left = clear & np.bitwise_or.reduce([self.matches[effect] for effect in effects])
        rest = within & ~left
        for k, effect in enumerate(effects[:-1]):
            if not left.any():
                return Leaf(effects[:1], cost=math.inf)
            fitted.append(choose(k, CaseSet(self.head, left, self.matches[effect])))
            left = left & ~self.matches[effect]
        leaf = Leaf(effects, tuple(fit.probability for fit in fitted), count_bits(within))
        more = float(self.losses(leaf, rest).sum()) if rest.any() else 0.0
        named = 0.0 if effects == (TRUE, FALSE) and self.is_boolean else sum(map(cost_of, effects))
        loss = sum(fit.loss for fit in fitted)
        cost = sum(fit.cost for fit in fitted)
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
        probabilities = tuple(map(constant, (shares / shares[::-1].cumsum()[::-1])[:-1].tolist()))
        cost = sum(map(cost_of, effects)) + len(probabilities) * (0.5 * math.log(sizes.sum()) + 1.3)
        return Leaf(effects, probabilities, int(sizes.sum()), loss, loss + cost)


def _form(probability: Chance) -> object:
    return (
        probability.link,
        probability.complement,
        *((term.amount, term.free) for term in probability.terms),
    )
