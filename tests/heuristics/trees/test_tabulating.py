"""Trees made from tables, against the tables."""

import itertools

import numpy as np
import pytest

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.tabulating import listed_tree
from fmdp_compile.core.model.trees import Constant, restrict
from fmdp_compile.heuristics.trees.rarity import greatest_tree

FACTORS = [Factor.numbered(name, size) for name, size in zip("wxyz", (2, 4, 1, 3), strict=True)]
STATES = list(itertools.product(*(range(factor.size) for factor in FACTORS)))


def at(tree, state):
    return restrict(tree, dict(zip("wxyz", state, strict=True))).value


@pytest.mark.parametrize("seed", range(20))
def test_the_greatest_amount_is_within_its_rounding(seed):
    random = np.random.default_rng(seed)
    amounts = 10 ** random.uniform(-2, 0, 10) * (random.random(10) < 0.7)
    tree = greatest_tree(FACTORS, amounts, -1)
    for state in STATES:
        wanted = amounts[np.add(state, [0, 2, 6, 7])].max()
        assert wanted / 1.24 <= -at(tree, state) <= wanted * 1.24


@pytest.mark.parametrize("seed", range(10))
def test_listed_rows_have_their_leaves_and_all_others_the_default(seed):
    random = np.random.default_rng(seed)
    table = {state: random.integers(3) for state in STATES if random.random() < 0.5}
    leaves = [Constant(k) for k in range(3)]
    tree = listed_tree(
        FACTORS, np.array(list(table)), [leaves[k] for k in table.values()], leaves[0]
    )
    assert [at(tree, state) for state in STATES] == [table.get(state, 0) for state in STATES]
