"""A learned domain, and the search for it."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.signature import Signature
from fmdp_compile.core.model.steps import ENDS, NEXT_MISSING
from fmdp_compile.formats.experience import Experience
from fmdp_compile.heuristics.relational.beam import Beam
from fmdp_compile.heuristics.relational.config import Relational
from fmdp_compile.heuristics.relational.effects import (
    FALSE,
    STAY,
    TRUE,
    Bounds,
    NextValues,
    bounds_of,
    effects_of,
)
from fmdp_compile.heuristics.relational.head import Head
from fmdp_compile.heuristics.relational.language import Leaf, Literal, Predicate, Tree
from fmdp_compile.heuristics.relational.leaves import LeafSearch
from fmdp_compile.heuristics.relational.lexicon import PRESENT, Lexicon
from fmdp_compile.heuristics.relational.probabilities import ChanceSearch
from fmdp_compile.heuristics.relational.rewards import Reward, StepwiseSearch
from fmdp_compile.heuristics.relational.table import BitTable, pack_bits
from fmdp_compile.heuristics.relational.trees import TreeSearch

__all__ = ["Theory", "TheorySearch"]


class Theory(NamedTuple):
    """A tree for each state schema, the `bounds` of the ints, the reward, and any ending."""

    trees: Mapping[str, Tree]
    bounds: Mapping[str, Bounds | None]
    reward: Reward
    ending: Tree | None = None


def _reward_heads(signature: Signature, *, wide: bool) -> list[tuple[str, ...]]:
    """What a reward may sum over: the types of a fluent; and if `wide`, any one type, or those of a
    fact, such as the links between two objects."""
    heads = [(), *(schema.types for schema in signature.schemas if schema.kind != "fact")]
    if wide:
        heads += [(kind,) for kind in signature.objects if kind not in signature.enums]
        heads += [schema.types for schema in signature.schemas if len(schema.types) <= 2]
    return list(dict.fromkeys(heads))


class TheorySearch:
    """Searches on the steps of some instances, of which the last is the one at hand."""

    def __init__(self, experiences: Sequence[Experience], config: Relational) -> None:
        self.lexicon = Lexicon(experiences, config)
        self.table = table = BitTable(experiences, self.lexicon.predicates)
        self.head = cache(lambda types: Head(table, types))
        self._beam = cache(lambda types, kinds: Beam(self.head(types), self.lexicon, kinds))
        self._probabilities = cache(ChanceSearch)
        marks = table.by_step([experience.marks for experience in experiences])
        self._seen = table.valid & pack_bits(marks & NEXT_MISSING == 0)
        self._ended = pack_bits(marks & ENDS > 0)
        self._states = [schema for schema in table.signature.schemas if schema.kind == "state"]
        self._bounds = {
            e.name: bounds_of(self._beam(e.types, PRESENT), e.name) for e in self._states
        }
        self.leaves = cache(self._leaves)
        self._rewards = cache(self._reward_search)

    def known(self, name: str) -> np.ndarray:
        """The cases of a schema whose next value was seen."""
        is_known: np.ndarray = self._seen[self.head(self.table.schemas[name].types).blocks]
        return is_known

    def _leaves(self, name: str) -> LeafSearch:
        schema = self.table.schemas[name]
        beam = self._beam(schema.types, PRESENT)
        values = NextValues(beam.head, name, self._bounds[name])
        matches = effects_of(beam, name, values, self.known(name))
        return LeafSearch(
            beam.head,
            self._probabilities(beam),
            matches,
            None if schema.range == "bool" else values,
        )

    def _trees(self, name: str) -> TreeSearch:
        _, types, kind, values, _ = self.table.schemas[name]
        itself = Literal(Predicate(name, types, kind), tuple(range(len(types))))
        return TreeSearch(
            self._beam(types, PRESENT), self.leaves(name), itself if values == "bool" else None
        )

    def _reward_search(self, kinds: tuple[str, ...], wide: bool = False) -> StepwiseSearch:
        heads = _reward_heads(self.table.signature, wide=wide)
        return StepwiseSearch([self._beam(types, kinds) for types in heads], self.head)

    def best(self, earlier: Theory | None, *, afresh: bool) -> Theory:
        """The best theory that is found from an `earlier` one, and if `afresh` from nothing."""
        trees: dict[str, Tree] = {}
        for name, *_ in self._states:
            known = self.known(name)
            start = earlier.trees[name] if earlier else None
            trees[name] = (
                self._trees(name).best(known, start, afresh=afresh)
                if known.any()
                else Leaf((STAY,))
            )
        reward = self._reward(earlier.reward if earlier else None, afresh=afresh)
        return Theory(
            trees, self._bounds, reward, self._ending(earlier.ending if earlier else None)
        )

    def _reward(self, earlier: Reward | None, *, afresh: bool) -> Reward:
        """More heads are offered if something is unexplained, or if a term counts, as it might to
        imitate a sum over links. The next state is offered if something is still unexplained."""
        reward = self._rewards(PRESENT).best(earlier)
        if afresh and earlier and len(reward.terms) > 1:  # later terms may be patches of the first
            reward = min(reward, self._rewards(PRESENT).best(None), key=lambda tree: tree.cost)
        tests = (term.amount.counted for term in reward.terms)
        if reward.noise or (afresh and any(test and test.thresholds for test in tests)):
            rival = self._rewards(PRESENT, True).best(None if afresh else reward)
            reward = min(reward, rival, key=lambda tree: tree.cost)
        if reward.noise and np.array_equal(self._seen, self.table.valid):
            reward = self._rewards((*PRESENT, "next")).best(reward)
        return reward

    def _ending(self, earlier: Tree | None) -> Tree | None:
        """RDDL's ``termination`` reads the next state alone."""
        if not (self._ended & self._seen).any():
            return None
        beam = self._beam((), ("next", "fact"))
        leaves = LeafSearch(
            beam.head, self._probabilities(beam), {FALSE: ~self._ended, TRUE: self._ended}, None
        )
        return TreeSearch(beam, leaves, None).best(self._seen, earlier, afresh=True)

    def member(self, theory: Theory, seed: Sequence[int], number: int) -> Theory:
        """The theory with its numbers fitted to half of the steps, which varies as a bootstrap
        does. Members 2k and 2k + 1 have the two halves. The objects of one step stay together."""
        random = np.random.default_rng([*seed, number // 2])
        kept = random.integers(2, size=(len(self._seen), 64 * self._seen.shape[1])) == number % 2
        trees = {}
        for name, tree in theory.trees.items():
            half = pack_bits(kept)[self.head(self.table.schemas[name].types).blocks]
            trees[name] = self._trees(name).renumbered(tree, self.known(name) & half)
        reward = self._rewards(PRESENT).renumbered(theory.reward, kept)
        return theory._replace(trees=trees, reward=reward)
