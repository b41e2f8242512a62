"""The doubly robust correction, against its definition and against known truths."""

import numpy as np
import pytest

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.heuristics.off_policy import Residuals, correction

FACTORS = [Factor("x", tuple("abc")), Factor("y", tuple("abcd"))]
PAIRS = np.indices((3, 4), np.int16).reshape(2, -1).T


def test_the_weights_solve_their_least_squares_problem():
    random = np.random.default_rng(0)
    visits, counts, means = random.random(12), random.integers(1, 6, 12), random.normal(size=12)
    counts[:3] = 0
    features = np.hstack([np.ones((12, 1)), np.eye(3)[PAIRS[:, 0]], np.eye(4)[PAIRS[:, 1]]])
    both = np.vstack([np.eye(12), features.T]) * 0.5**0.5
    design = np.vstack([np.diag(counts**0.5), both * counts])
    weights = np.linalg.lstsq(design, np.append(np.zeros(12), both @ visits), rcond=None)[0]
    found = correction(
        FACTORS, PAIRS, visits, Residuals(PAIRS[3:], counts[3:], means[3:], np.zeros(9))
    )
    assert found.amount == pytest.approx(weights @ (counts * means))
    assert found.variance == pytest.approx(weights**2 @ (counts * means**2))


def test_it_removes_the_error_of_a_wrong_model_and_knows_its_own_variance():
    random = np.random.default_rng(1)
    visits, errors = random.dirichlet(np.ones(12)), random.normal(0.3, 0.1, 12)
    found = []
    for _ in range(300):
        misses = errors[:, None] + random.normal(size=(12, 200))
        seen = Residuals(PAIRS, np.full(12, 200), misses.mean(axis=1), 200 * misses.var(axis=1))
        found.append(correction(FACTORS, PAIRS, visits, seen)[:2])
    amounts, variances = np.transpose(found)
    assert amounts.mean() == pytest.approx(visits @ errors, abs=0.01)
    assert variances.mean() == pytest.approx(amounts.var(), rel=0.3)
