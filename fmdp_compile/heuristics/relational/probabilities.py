"""The probability of something among some cases: a number, a named fact, or a regression on
counts."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fmdp_compile.heuristics.relational.beam import Beam
from fmdp_compile.heuristics.relational.head import Head
from fmdp_compile.heuristics.relational.joins import BLOCK, group_cells
from fmdp_compile.heuristics.relational.language import Amount, Chance, Conjunction, Reference, Term
from fmdp_compile.heuristics.relational.lexicon import PRESENT
from fmdp_compile.heuristics.relational.regression import (
    Cells,
    fit_weights,
    log_loss,
    mean_of,
    score_tests,
)
from fmdp_compile.heuristics.relational.table import unpack_bits

__all__ = ["CaseSet", "ChanceSearch", "FittedChance", "constant", "counting", "probabilities_of"]

_LEAF, _COMPLEMENT, _COUNT = 1.3, 0.3, 0.75
"""The cost of a probability and of ``1 −``; and the share of its literals' cost that a count
pays."""
_FORMS = (("linear", False), ("logistic", False), ("noisy-or", False), ("noisy-or", True))
_SAMPLE, _SHORTLIST = 3_000, 3
"""Regressors are ranked on so many cases, and so many of them are fitted."""
_SURE, _MOST_SURE, _STEEPEST = 0.004, 0.05, 6.0
"""A regression that is this sure of this share of its cases, or this steep, imitates a test."""


class FittedChance(NamedTuple):
    cost: float
    loss: float
    probability: Chance


def constant(probability: float) -> Chance:
    return Chance((Term(probability),))


def counting(test: Conjunction) -> list[Chance]:
    """The forms of a probability that depends on how many solutions a test has."""
    if test.thresholds or len(test.types) == test.head:
        return []
    return [Chance((Term(0.0), Term(0.0, Amount(counted=test))), *form) for form in _FORMS]


def probabilities_of(probability: Chance, head: Head) -> np.ndarray:
    """A probability in every case; a single column if it is the same at every step."""
    hazards = probability.link == "noisy-or"
    sums = sum(term.weight * head.column(term.amount, hazards) for term in probability.terms)
    probabilities = mean_of(probability.link, np.asarray(sums, float))
    return 1 - probabilities if probability.complement else probabilities


class CaseSet:
    """The cases `within`, in some of which the thing `happened`."""

    def __init__(self, head: Head, within: np.ndarray, happened: np.ndarray) -> None:
        self._head = head
        self._within = within
        self._happened = happened
        counts = np.bitwise_count(within).sum(axis=1)
        self.rows = np.flatnonzero(counts)
        self.counts = counts[self.rows].astype(float)
        self.hits = np.bitwise_count(within & happened).sum(axis=1)[self.rows].astype(float)
        self.size = int(counts.sum())
        self._values: dict[tuple[Amount, bool], np.ndarray] = {}

    @cached_property
    def each(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each case's row and step, and whether it happened."""
        places = np.flatnonzero(unpack_bits(self._within[self.rows]))
        hits = unpack_bits(self._happened[self.rows]).ravel()[places]
        return self.rows[places // BLOCK], places % BLOCK, hits

    def values(self, amount: Amount, hazards: bool) -> np.ndarray:
        key = amount, hazards and amount.number is not None
        if key not in self._values:
            if len(self._values) * self.size > 1e7:
                self._values.clear()
            column = self._head.column(*key)
            rows, steps, _ = self.each
            self._values[key] = column[rows, steps if column.shape[1] > 1 else 0].astype(float)
        return self._values[key]

    def cells(self, probability: Chance) -> Cells:
        """The cases, grouped by the amounts of a probability."""
        hazards = probability.link == "noisy-or"
        columns = [self._head.column(term.amount, hazards) for term in probability.terms]
        if all(column.shape[1] == 1 for column in columns):
            amounts = np.hstack(columns)[self.rows]
            counts = self.counts
            hits = self.hits
        else:
            values = [self.values(term.amount, hazards) for term in probability.terms]
            codes = np.asarray(sum(prior / math.log(k + 2.5) for k, prior in enumerate(values)))
            firsts, counts, hits = group_cells(codes.view(np.int64) | 1, self.each[2]).T
            amounts = np.column_stack([value[firsts] for value in values])
        return Cells(
            amounts, 1.0 * counts, 1.0 * (counts - hits if probability.complement else hits)
        )


class ChanceSearch:
    """Chooses among probabilities by description length."""

    def __init__(self, beam: Beam) -> None:
        self._head = beam.head
        self._counts = beam.counts
        self._lexicon = beam.lexicon
        self._numbers = beam.lexicon.references(beam.head.types, "real", "int", kinds=beam.kinds)
        self._facts = self._probability_facts(beam.head.types)
        columns = [self._head.values(fact)[:, 0] for fact in self._facts]
        self._table = np.reshape(columns, (len(columns), len(self._head.blocks)))

    def _probability_facts(self, types: tuple[str, ...]) -> list[Reference]:
        """The facts of some variables that could be probabilities."""
        facts = self._lexicon.references(types, "real")
        ranges = [self._head.table.all_values(fact.schema) for fact in facts]
        return [
            fact
            for fact, values in zip(facts, ranges, strict=True)
            if len(values) and values[0] >= 0 and values[-1] <= 1 and (values % 1).any()
        ]

    def _cost(self, probability: Chance, size: int) -> float:
        number = 0.5 * math.log(size)
        name = min(math.log(2 * max(len(self._facts), 1)), number) - _COMPLEMENT
        cost = _LEAF + _COMPLEMENT * probability.complement
        for _, (fact, count, _), free, _ in probability.terms:
            cost += number * free + (_COUNT * count.cost if count else 0)
            cost += name + _COMPLEMENT * fact.complement + free if fact else 0
        return cost

    def fitted(self, probability: Chance, cases: CaseSet) -> FittedChance:
        """A probability of the same form, with its free weights fitted."""
        cells = cases.cells(probability)
        terms = probability.terms
        free = np.array([term.free for term in terms])
        weights = np.array([term.weight for term in terms], float)
        offsets = cells.amounts[:, ~free] @ weights[~free]
        free_cells = cells._replace(amounts=cells.amounts[:, free])
        weights[free], loss = fit_weights(probability.link, free_cells, offsets)
        terms = tuple(t._replace(weight=w) for t, w in zip(terms, weights.tolist(), strict=True))
        probability = probability._replace(terms=terms)
        loss = loss if _is_plausible(probability, cases, cells) else math.inf
        return FittedChance(loss + self._cost(probability, cases.size), loss, probability)

    def simple(self, cases: CaseSet) -> FittedChance:
        """The best of a number, and for each fact N: N, a multiple of it, and 1 less either."""
        counts, hits = cases.counts, cases.hits
        rate = float(hits.sum() / cases.size)
        loss = float(log_loss(np.array([rate]), np.array([cases.size]), hits.sum(keepdims=True)))
        options = [(loss, constant(rate))]
        facts = self._table[:, cases.rows]
        if len(facts):
            for complement, outcomes in ((False, hits), (True, counts - hits)):
                scales = outcomes.sum() / np.maximum(facts @ counts, 1e-9)
                for free, weights in ((False, np.ones(len(facts))), (True, scales)):
                    losses = log_loss(facts * weights[:, None], counts, outcomes)
                    k = int(losses.argmin())
                    term = Term(float(weights[k]), Amount(self._facts[k]), free)
                    options.append((float(losses[k]), Chance((term,), complement=complement)))
        candidates = (
            FittedChance(loss + self._cost(option, cases.size), loss, option)
            for loss, option in options
        )
        return min(candidates, key=lambda fit: fit.cost)

    def regressed(self, cases: CaseSet) -> list[FittedChance]:
        """For each link, the regression that forward selection finds, if any pays."""
        rows, steps, happened = cases.each
        some = np.random.default_rng(0).permutation(len(rows))
        # A case-control sample: it keeps the rarer outcome, and the weights undo that.
        groups = [some[happened[some] == side] for side in (False, True)]
        some = np.concatenate([group[: _SAMPLE // 2] for group in groups])
        weights = np.concatenate(
            [np.full(min(len(g), _SAMPLE // 2), max(1, 2 * len(g) / _SAMPLE)) for g in groups]
        )
        amounts = [*self._counts.amounts, *map(Amount, self._numbers)]
        numbers = [
            self._head.everywhere(Amount(number))[rows[some], steps[some]]
            for number in self._numbers
        ]
        offered = np.vstack(
            [self._counts.sampled(rows[some], steps[some]), *numbers], dtype=np.float32
        )
        costs = np.array(
            [self._cost(Chance((Term(1, amount),)), cases.size) - _LEAF for amount in amounts]
        )
        # A count that is only ever 0 or 1 is a test, and nothing says how a larger one would act.
        most = {
            amount.counted: row.max()
            for amount, row in zip(amounts, offered, strict=True)
            if not amount.per
        }
        costs[[bool(amount.counted) and most[amount.counted] <= 1 for amount in amounts]] = math.inf
        fits = []
        if amounts:
            for link, complement in _FORMS:
                best = self.fitted(Chance((Term(0.0),), link, complement), cases)
                hits = weights * (happened[some] != complement)
                for _ in range(self._lexicon.config.regressors):
                    terms = best.probability.terms
                    design = np.column_stack(
                        [cases.values(t.amount, link == "noisy-or")[some] for t in terms]
                    )
                    sums = design @ [term.weight for term in terms]
                    gains = score_tests(link, Cells(design, weights, hits), sums, offered) - costs
                    gains[len(gains) - len(numbers) :] *= link != "noisy-or"
                    tried = [
                        k for k in np.argsort(-gains, kind="stable")[:_SHORTLIST] if gains[k] > 0
                    ]
                    longer = (
                        best.probability._replace(terms=(*terms, Term(0.0, amounts[k])))
                        for k in tried
                    )
                    rival = min(
                        (self.fitted(candidate, cases) for candidate in longer),
                        default=best,
                        key=_by_cost,
                    )
                    if rival.cost >= best.cost:
                        break
                    best = rival
                if len(best.probability.terms) > 1:
                    fits += [best]
                if (
                    not tried and len(best.probability.terms) == 1
                ):  # the first test is the same for each link
                    break
        return fits

    def named(
        self, fitted: FittedChance, cases: CaseSet, *, refining: bool = False
    ) -> FittedChance:
        """The best probability that is reached by changing one term at a time.

        If `refining`, a count may also gain a literal.
        """
        while True:
            variants = [
                *self._variants(fitted.probability),
                *(self._refined(fitted.probability) if refining else ()),
            ]
            rivals = (self.fitted(variant, cases) for variant in variants)
            rival = min(rivals, default=fitted, key=_by_cost)
            if rival.cost >= fitted.cost - 1e-6:
                return fitted
            fitted = rival

    def _variants(self, probability: Chance) -> Iterator[Chance]:
        terms = probability.terms
        for k, term in enumerate(terms):
            for others in self._in_place_of(term, probability.link):
                changed = *terms[:k], *others, *terms[k + 1 :]
                if changed:
                    yield probability._replace(terms=changed)
        if probability.link == "linear":
            yield probability._replace(complement=not probability.complement)

    def _names(
        self, types: tuple[str, ...], link: str, weight: float
    ) -> Iterator[tuple[Reference, bool]]:
        """The numbers that may stand for a weight, or if marked multiply it."""
        facts = self._probability_facts(types)
        values_of = self._head.table.all_values
        weight = -math.expm1(-weight) if link == "noisy-or" else weight
        for fact in facts:
            for complement in (False, True) if link != "logistic" else (False,):
                values = 1 - values_of(fact.schema) if complement else values_of(fact.schema)
                if len(values) > 1 or (
                    link != "logistic" and weight / 2 <= values[0] <= 2 * weight
                ):
                    yield fact._replace(complement=complement), False
        if link != "noisy-or":
            for number in self._lexicon.references(types, "real", "int"):
                if len(values_of(number.schema)) > 1:
                    yield number, True

    def _in_place_of(self, term: Term, link: str) -> Iterator[tuple[Term, ...]]:
        """No term, or one with a fact in place of its weight."""
        yield ()
        fact, count, per = term.amount
        types = count.types if count else self._head.types
        sign = math.copysign(1, term.weight)
        if term.free and fact:
            yield (Term(sign, term.amount, False),)
        elif term.free:
            for name, free in self._names(types, link, abs(term.weight)):
                if link != "noisy-or" or (sign > 0 and not per):
                    yield (Term(term.weight if free else sign, Amount(name, count, per), free),)

    def _refined(self, probability: Chance) -> Iterator[Chance]:
        for k, term in enumerate(probability.terms):
            count = term.amount.counted
            if count and count.size < 3:
                for literal in self._lexicon.literals(count.types, 0, PRESENT):
                    if min(literal.variables, default=0) >= count.head:
                        longer = term._replace(
                            amount=term.amount._replace(counted=count.plus(literal))
                        )
                        yield probability._replace(
                            terms=(*probability.terms[:k], longer, *probability.terms[k + 1 :])
                        )


def _is_plausible(probability: Chance, cases: CaseSet, cells: Cells) -> bool:
    """Whether a regression neither imitates a test, nor has a cause with a negative probability."""
    counts = (
        Amount(counted=term.amount.counted) for term in probability.terms if term.amount.counted
    )
    if any(cases.values(count, False).max() <= 1 for count in counts):
        return False
    slopes = [term for term in probability.terms if term.free and term.amount != Amount()]
    if not slopes or len(probability.terms) == 1:
        return True
    if probability.link == "noisy-or" and any(term.weight < 0 for term in slopes):
        return False
    means = mean_of(probability.link, cells.amounts @ [term.weight for term in probability.terms])
    sure = cells.cases @ (np.abs(means - 0.5) > 0.5 - _SURE)
    steep = any(abs(term.weight) >= _STEEPEST and not term.amount.number for term in slopes)
    return sure <= _MOST_SURE * cases.size and not steep


def _by_cost(fitted: FittedChance) -> float:
    return fitted.cost
