"""From the additive terms of a file's reward to the reward factors of a DBN."""

import operator
from collections.abc import Iterable, Mapping
from contextlib import suppress

from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import FALSE, Constant, Tree, later, parents, scaled
from fmdp_compile.formats.diagrams import Diagrams, TooLargeError

__all__ = ["set_rewards"]


def set_rewards(
    dbn: DBN,
    terms: Iterable[Tree],
    limits: Limits,
    hidden: Mapping[str, tuple[Factor, Tree]] | None = None,
) -> None:
    """Give `dbn` a reward factor for each scope among `terms`, so that their mean is the sum."""
    by_scope: dict[frozenset[str], list[Tree]] = {}
    for term in terms:
        by_scope.setdefault(frozenset(parents(term)), []).append(term)
    constants = by_scope.pop(frozenset(), [FALSE])
    groups = list(by_scope.values()) or [[]]
    groups[0] += constants
    factors = {factor.name: factor for factor in dbn.inputs}
    factors |= {later(f.name): Factor(later(f.name), f.values) for f in dbn.states}
    factors |= {name: factor for name, (factor, _) in (hidden or {}).items()}
    trees = [tree for group in groups for tree in _merged(group, factors, dbn.name, limits)]
    dbn.rewards |= {f"r{j}": scaled(tree, len(trees)) for j, tree in enumerate(trees)}


def _merged(terms: list[Tree], factors: dict[str, Factor], name: str, limits: Limits) -> list[Tree]:
    """The sum of some terms as one tree, unless that is large."""
    varying = [term for term in terms if parents(term)] or [FALSE]
    if len(varying) > 1:
        diagrams = Diagrams(f"the reward of {name}", limits)
        total = diagrams.leaf(0)
        amount = operator.attrgetter("value")
        with suppress(TooLargeError), diagrams.at_most(limits.grounding // 10):
            for term in varying:
                amounts = diagrams.apply(amount, diagrams.from_tree(term, factors))
                total = diagrams.apply(operator.add, total, amounts)
            varying = [diagrams.to_tree(total, Constant)]
    shift = sum(term.value for term in terms if isinstance(term, Constant))
    return [scaled(varying[0], 1, shift), *varying[1:]]
