"""A fact that has one value in all the data may fit by coincidence. If so, a rule keeps the number.

That is suspected where another fact has the same value; and where the fact has two roles, as a
weight of the reward, as a leaf's whole probability, or within a regression. A whole probability
outweighs the last.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from fmdp_compile.heuristics.relational.head import hazard
from fmdp_compile.heuristics.relational.language import Chance, Leaf, Term, Tree, leaves_of
from fmdp_compile.heuristics.relational.theory import Theory, TheorySearch

__all__ = ["untied"]


def untied(theory: Theory, search: TheorySearch) -> Theory:
    """The same theory, in which a name that may be there by coincidence gives way to its value."""

    def in_tree(tree: Tree, types: tuple[str, ...]) -> Tree:
        if not isinstance(tree, Leaf):
            return tree._replace(yes=in_tree(tree.yes, types), no=in_tree(tree.no, types))
        return tree._replace(
            probabilities=tuple(
                in_probability(probability, types) for probability in tree.probabilities
            )
        )

    def in_probability(probability: Chance, types: tuple[str, ...]) -> Chance:
        others = paying | whole if len(probability.terms) > 1 else paying
        terms = (
            _untied(term, types, search, probability.link, others) for term in probability.terms
        )
        return probability._replace(terms=tuple(terms))

    schemas = search.table.schemas
    leaves = [leaf for tree in theory.trees.values() for leaf in leaves_of(tree)]
    probabilities = [probability for leaf in leaves for probability in leaf.probabilities]
    whole = _named(
        probability.terms[0] for probability in probabilities if len(probability.terms) == 1
    )
    paying = _named(theory.reward.terms)
    terms = tuple(_untied(term, (), search, None, whole) for term in theory.reward.terms)
    trees = {name: in_tree(tree, schemas[name].types) for name, tree in theory.trees.items()}
    return theory._replace(trees=trees, reward=theory.reward._replace(terms=terms))


def _named(terms: Iterable[Term]) -> set[str]:
    return {term.amount.number.schema for term in terms if term.amount.number}


def _untied(
    term: Term, types: tuple[str, ...], search: TheorySearch, link: str | None, taken: set[str]
) -> Term:
    """A probability may also be 1 less another fact, and a reward's weight minus one."""
    number, count, _ = term.amount
    if not number or len(values := search.table.all_values(number.schema)) > 1:
        return term
    value = float(values[0])
    equal = (value, 1 - value if link else -value)
    ties = tuple(dict.fromkeys(_constants(count.types if count else types, equal, search)))
    if len(ties) < 2 and number.schema not in taken:
        return term
    value = 1 - value if number.complement else value
    weight = term.weight * (float(hazard(np.array(value))) if link == "noisy-or" else value)
    return Term(weight, term.amount._replace(number=None), term.free, ties)


def _constants(
    types: tuple[str, ...], equal: tuple[float, ...], search: TheorySearch
) -> Iterator[str]:
    for fact in search.lexicon.references(types, "real"):
        values = search.table.all_values(fact.schema)
        if len(values) == 1 and np.isclose(values[0], equal, 1e-9, 1e-12).any():
            yield fact.schema
