"""From the additive terms of a file's reward to the reward factors of a DBN."""

import operator
from collections.abc import Iterable, Mapping

from fmdp_compile.formats.diagrams import Diagrams
from fmdp_compile.limits import Limits
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.factors import Factor
from fmdp_compile.model.trees import FALSE, Constant, Tree, later, parents, scaled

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
    for j, group in enumerate(groups):
        if len(sums := [term for term in group if parents(term)]) == 1:
            shift = sum(term.value for term in group if isinstance(term, Constant))
            dbn.rewards[f"r{j}"] = scaled(sums[0], len(groups), shift * len(groups))
            continue
        diagrams = Diagrams(f"the reward of {dbn.name}", limits)
        total = diagrams.leaf(0)
        for term in group:
            amounts = diagrams.apply(
                operator.attrgetter("value"), diagrams.from_tree(term, factors)
            )
            total = diagrams.apply(operator.add, total, amounts)
        dbn.rewards[f"r{j}"] = diagrams.to_tree(total, lambda sum_: Constant(sum_ * len(groups)))
