"""Trees for an amount that goes by the rarest of a state's values: a bonus, or a penalty.

A *cell* is one value of one state factor. Those of the first factor come first.
"""

from collections.abc import Sequence

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import Constant, Switch, Tree

__all__ = ["greatest_tree"]

_RATIO = 1.5
"""Amounts are rounded to powers of this times the greatest, so that many cells share a test."""
_STEPS = 16
"""Below so many such powers, an amount is 0."""


def greatest_tree(states: Sequence[Factor], amounts: np.ndarray, sign: float = 1.0) -> Tree:
    """About the greatest of the `amounts` of a state's cells, times `sign`.

    It is a chain of tests, from the greatest amounts down.
    """
    sizes = [factor.size for factor in states]
    firsts = np.cumsum([0, *sizes])
    owners = np.repeat(range(len(sizes)), sizes)
    top = float(amounts.max()) or 1.0
    with np.errstate(divide="ignore"):
        levels = np.minimum(np.round(np.log(top / amounts) / np.log(_RATIO)), _STEPS).astype(int)

    def leaf(level: int) -> Tree:
        return Constant(float(f"{sign * top / _RATIO**level:.3g}") if level < _STEPS else 0)

    # Some value of each factor holds, so no state gets past the least of their highest levels.
    last = int(np.maximum.reduceat(levels, firsts[:-1]).min())
    groups: dict[tuple[int, int], list[int]] = {}
    for cell in np.flatnonzero(levels < last).tolist():
        owner = int(owners[cell])
        groups.setdefault((int(levels[cell]), owner), []).append(cell - int(firsts[owner]))
    tree = leaf(last)
    for (level, owner), values in sorted(groups.items(), reverse=True):
        cases = dict.fromkeys(values, leaf(level))
        if isinstance(tree, Switch) and tree.parent == states[owner].name:
            cases = {**tree.cases, **cases}
            tree = tree.default
        tree = Switch(states[owner].name, cases, tree)
    return tree
