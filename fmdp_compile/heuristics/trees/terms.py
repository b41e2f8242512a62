"""A reward as a sum of terms, by forward and backward stepwise least squares.

A term is a product of atoms. An atom is a test of one column, or as in Friedman's MARS a hinge,
max(x − t, 0) or max(t − x, 0). The fit minimises n/2 · ln(residual) plus a cost for each term.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.tabulating import amount_tree, grid
from fmdp_compile.core.model.trees import FALSE, Constant, Tree, when
from fmdp_compile.heuristics.stepwise import Stepwise
from fmdp_compile.heuristics.trees.features import Features
from fmdp_compile.heuristics.trees.offsets import Sum
from fmdp_compile.heuristics.trees.sums import Test
from fmdp_compile.heuristics.trees.term_search import Atoms, Term, TermSearch, is_numeric

__all__ = ["Term", "Terms", "fit_terms", "guarded", "widened"]

_ROUNDS = 25
_NOISE = 1e-11
"""The share of the rewards' sum of squares below which a fit is exact."""


def guarded(factors: Sequence[Factor], tests: Iterable[Test], then: Tree) -> Tree:
    """`then` where all `tests` hold, and 0 elsewhere. The last is tested first."""
    for column, holds in tests:
        inside = [value for value, passes in enumerate(holds) if passes]
        outside = [value for value, passes in enumerate(holds) if not passes]
        if len(inside) <= len(outside):
            then = when(factors[column], inside, then, FALSE)
        else:
            then = when(factors[column], outside, FALSE, then)
    return then


def widened(values: np.ndarray, width: int, sums: Sequence[Sum]) -> np.ndarray:
    """The first `width` columns, and then one for each sum."""
    if not sums:
        return values[:, :width]
    return np.column_stack([values[:, :width], *(s.ranks(values).astype(VALUE) for s in sums)])


class Terms(NamedTuple):
    """The reward is the sum of `amounts` times `terms`. The first term is the constant 1.

    The columns from `width` on are the `sums`.
    """

    terms: list[Term]
    amounts: np.ndarray
    exact: bool
    width: int
    sums: tuple[Sum, ...] = ()

    def reads(self, term: Term) -> set[int]:
        """The columns that a term depends on, directly or through a sum."""
        return set().union(
            *({k} if k < self.width else self.sums[k - self.width].columns for k, _ in term)
        )

    def only(self, numbers: Sequence[int]) -> "Terms":
        """Some of the terms."""
        terms = [self.terms[number] for number in numbers]
        return self._replace(terms=terms, amounts=self.amounts[list(numbers)])

    def design(self, values: np.ndarray) -> np.ndarray:
        """Each term's value in each row."""
        values, design = (
            widened(values, self.width, self.sums),
            np.ones((len(self.terms), len(values))),
        )
        for row, term in zip(design, self.terms, strict=True):
            for test in term:
                row *= test.passes(values)
        return design.T

    def predict(self, values: np.ndarray) -> np.ndarray:
        """Each row's reward."""
        fitted: np.ndarray = self.design(values) @ self.amounts
        return fitted

    def trees(self, factors: Sequence[Factor]) -> list[Tree]:
        """A tree for each plain conjunction, and one for each scope of the other terms."""
        trees = []
        scopes = dict[tuple[int, ...], list[int]]()
        for k, (term, amount) in enumerate(zip(self.terms, self.amounts.tolist(), strict=True)):
            if is_numeric(term) or any(test.column >= self.width for test in term):
                scopes.setdefault(tuple(sorted(self.reads(term))), []).append(k)
            elif amount:
                trees.append(guarded(factors, term, Constant(amount)))
        for scope, numbers in scopes.items():
            amounts = self.only(numbers).predict(grid(factors, scope))
            trees.append(amount_tree([factors[column] for column in scope], amounts))
        return trees


def fit_terms(
    data: Features,
    rewards: np.ndarray,
    scatter: float,
    scopes: Sequence[set[int]],
    start: Iterable[Term] = (),
    atoms: Atoms | None = None,
    rounds: int = _ROUNDS,
) -> Terms:
    """Fit `rewards`, from the terms in `start`. Each term lies within one of `scopes`.

    `scatter` is the sum of squares within rows, which no term can explain. The rows must come in
    the order of their weights. Each round tries every pair of atoms, and each chosen term with one
    atom more or one fewer. Without `atoms` there are only tests.
    """
    search = TermSearch(data, scopes, atoms)
    weight = data.weights.sum()
    mean = np.average(rewards, weights=data.weights)
    centred = rewards - mean
    squares = float(data.weights @ centred**2)
    floor = _NOISE * squares + 1e-24 * weight * (mean**2 + 1e-200)
    chosen = list(dict.fromkeys([(), *start]))
    exact = False
    pool: list[Term] = []
    for number in range(rounds):
        terms = list(dict.fromkeys([*chosen, *pool, *search.shorter(chosen)]))
        gram, right = search.products(terms, centred)
        costs = math.log(weight + 1) / 2 + np.array([search.cost(term) for term in terms])

        fit = Stepwise(gram, right, squares, scatter + floor, weight, costs)
        kept, amounts = fit.select(len(chosen), search.most)
        before = chosen
        chosen = [terms[k] for k in kept]
        left = centred - search.total(chosen, amounts)
        exact = data.weights @ left**2 <= 10 * floor
        if (set(before) == set(chosen) and (number or exact)) or number == rounds - 1:
            break
        pool = search.relatives(chosen) if exact else search.promising(chosen, left)
    amounts[0] += mean
    sizes = np.array([math.prod(max(test.holds) for test in term) for term in chosen])
    amounts[np.abs(amounts) * sizes < 1e-9 * np.abs(rewards).max()] = 0
    amounts = np.array([float(f"{a:.10g}") for a in amounts])
    sums = atoms.sums if atoms else ()
    return Terms(
        chosen, amounts, bool(exact and scatter <= floor), len(data.modes) - len(sums), sums
    )
