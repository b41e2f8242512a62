"""A leaf's regression, beside a general optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize

from fmdp_compile.heuristics.relational.regression import Cells, fit_weights, score_tests

MEANS = {
    "linear": lambda sums: sums,
    "logistic": lambda sums: 1 / (1 + np.exp(-sums)),
    "noisy-or": lambda sums: 1 - np.exp(-sums),
}


def drawn(link, seed, weights):
    random = np.random.default_rng(seed)
    amounts = np.column_stack([np.ones(40), random.integers(4, size=(40, 2))])
    cases = np.full(40, 200)
    return Cells(amounts, 1.0 * cases, 1.0 * random.binomial(cases, MEANS[link](amounts @ weights)))


def least_loss(link, cells, columns):
    def loss(weights):
        chances = np.clip(MEANS[link](cells.amounts[:, :columns] @ weights), 1e-9, 1 - 1e-9)
        return -cells.hits @ np.log(chances) - (cells.cases - cells.hits) @ np.log(1 - chances)

    return minimize(loss, np.full(columns, 0.1), method="Nelder-Mead", tol=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("link", MEANS)
def test_fisher_scoring_finds_the_greatest_likelihood(link, seed):
    cells = drawn(link, seed, [0.2, 0.1, 0.05])
    best, (weights, loss) = least_loss(link, cells, 3), fit_weights(link, cells, np.zeros(40))
    assert loss == pytest.approx(best.fun, abs=0.01)
    assert weights == pytest.approx(best.x, abs=2e-3)


@pytest.mark.parametrize("link", MEANS)
def test_the_score_test_is_near_the_gain_in_likelihood(link):
    cells = drawn(link, 0, [0.3, 0.1, 0.03 if link != "logistic" else 0.12])
    short, whole = least_loss(link, cells, 2), least_loss(link, cells, 3)
    fewer = cells._replace(amounts=cells.amounts[:, :2])
    gains = score_tests(link, fewer, fewer.amounts @ short.x, cells.amounts.T[1:])
    assert gains == pytest.approx([0, short.fun - whole.fun], rel=0.1)
