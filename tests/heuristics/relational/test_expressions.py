"""A chance is clipped at just the ends that it can pass."""

import itertools

import numpy as np
import pytest

from fmdp_compile import Schema, Signature
from fmdp_compile.heuristics.relational.language import (
    Amount,
    Chance,
    Conjunction,
    Literal,
    Predicate,
    Reference,
    Term,
)
from fmdp_compile.heuristics.relational.words import InWords

SIGNATURE = Signature("house", {"lamp": ["hall"]}, [Schema("lit", ("lamp",))])
LIT = Conjunction((), 0).plus(Literal(Predicate("lit", ("lamp",), "state"), (0,)))


@pytest.mark.parametrize("seed", range(60))
def test_a_chance_is_clipped_where_some_instance_takes_it_out_of_range(seed):
    random = np.random.default_rng(seed)
    terms = []
    for name in ("P", "Q")[: random.integers(1, 3)]:
        count = LIT if random.random() < 0.5 else None
        if random.random() < 0.5:
            fact = Reference(name, (), bool(random.integers(2)))
            terms.append(Term(random.choice([-1.0, 1.0]), Amount(fact, count), False))
        else:
            terms.append(Term(random.uniform(-0.3, 0.9), Amount(None, count)))
    chance, values = Chance(tuple(terms), complement=bool(random.integers(2))), []
    for facts in itertools.product((0, 0.5, 1), repeat=len(terms)):
        for counts in itertools.product((0, 1, 10**6), repeat=len(terms)):
            total = sum(
                weight * (abs(number.complement - fact) if number else 1) * (n if counted else 1)
                for (weight, (number, counted, _), *_), fact, n in zip(
                    terms, facts, counts, strict=True
                )
            )
            values.append(1 - total if chance.complement else total)
    text = InWords.printer.text(InWords(SIGNATURE).coin(chance, 1))
    assert ("at least 0.0" in text, "at most 1.0" in text) == (min(values) < 0, max(values) > 1)
