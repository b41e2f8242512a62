"""Growing and pruning, against scores worked out by hand."""

import itertools
from math import lgamma

import numpy as np
import pytest

from fmdp_compile import Settings, define_spaces
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.steps import Steps
from fmdp_compile.heuristics.trees.coding import Coding
from fmdp_compile.heuristics.trees.features import features_of
from fmdp_compile.heuristics.trees.growing import LEAF
from fmdp_compile.heuristics.trees.search import Search

from support.parts import estimator_of

FACTORS = [Factor.numbered(name, size) for name, size in zip("abc", (2, 5, 3), strict=True)]
EVERY = np.ones(3, bool)


def sample(seed, rows=400, heaviest=2):
    random = np.random.default_rng(seed)
    values = random.integers([2, 5, 3], size=(rows, 3))
    table = random.dirichlet(np.full(3, 0.4), (2, 2))[values[:, 0], 1 * (values[:, 1] > 2)]
    outcomes = (table.cumsum(axis=1) < random.random((rows, 1))).sum(axis=1)
    weights = random.integers(1, heaviest + 1, rows).astype(float)
    return Search(FACTORS, features_of(FACTORS, values, weights), outcomes, Coding(3))


def counts(search, rows):
    return np.bincount(search.outcomes[rows], search.data.weights[rows], 3)


def marginal(counts):
    each = sum(lgamma(n + 1 / 6) - lgamma(1 / 6) for n in counts)
    return each + lgamma(0.5) - lgamma(counts.sum() + 0.5)


def likelihood(counts):
    return sum(n * np.log(n / counts.sum()) for n in counts if n)


@pytest.mark.parametrize("seed", range(8))
def test_the_root_is_the_likeliest_split(seed):
    search = sample(seed)
    values, root = search.data.values, search.best(EVERY).nodes[0]

    def after(column, value, at_most):
        side = values[:, column] <= value if at_most else values[:, column] == value
        return likelihood(counts(search, side)) + likelihood(counts(search, ~side))

    tests = itertools.product(range(3), range(5), (0, 1))
    assert after(*root[:3]) == pytest.approx(max(itertools.starmap(after, tests)))


@pytest.mark.parametrize("seed", range(8))
def test_the_score_is_the_leaves_marginal_likelihood_and_no_pruning_beats_it(seed):
    search = sample(seed)
    rule, penalty, values = search.best(EVERY), search.penalty(EVERY), search.data.values

    def score(number, rows):
        node, alone = rule.nodes[number], marginal(counts(search, rows))
        if node.column == LEAF:
            return alone
        side = rule.holds(number)[values[:, node.column]]
        split = score(node.yes, rows & side) + score(node.no, rows & ~side) - penalty
        assert split > alone
        return split

    assert rule.score == pytest.approx(score(0, np.ones(len(values), bool)))


def test_a_column_that_tells_nothing_is_seldom_kept():
    kept = 0
    for seed in range(40):
        search = sample(seed, heaviest=1)
        kept += 2 in search.thinned(search.best(EVERY), EVERY, (), None).tested
    assert kept <= 2


def test_a_parent_that_makes_a_rule_exact_is_kept():
    """Loading fails just where there is no spare, which the log shows only once."""
    spaces = define_spaces(
        states={"held": 2, "spare": 2, **{f"x{k}": 2 for k in range(12)}}, actions={"load": 2}
    )
    settings, random = Settings(algorithm="trees"), np.random.default_rng(0)
    inputs = random.integers(2, size=(400, 15)).astype(np.int16)
    inputs[:, 1], inputs[0, [0, 1, -1]] = 1, (0, 0, 1)
    after = inputs[:, :-1].copy()
    after[:, 0] = inputs[:, 1] & inputs[:, -1]
    estimator = estimator_of(settings, spaces)
    estimator.study(lambda: [Steps(inputs, after, np.zeros((400, 1)), np.ones(400))])
    assert "spare" in estimator.findings(None).transitions["held"].best
