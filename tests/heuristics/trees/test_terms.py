"""Sums of terms, against plain least squares."""

import numpy as np
import pytest

from fmdp_compile.core.model.factors import Factor, all_assignments
from fmdp_compile.heuristics.stepwise import Stepwise
from fmdp_compile.heuristics.trees.features import features_of
from fmdp_compile.heuristics.trees.terms import fit_terms

FACTORS = [Factor.numbered(f"x{k}", size) for k, size in enumerate((2, 2, 3, 4, 2))]


def truth(values):
    return 1 + 3 * values[:, 0] * values[:, 1] - 2 * (values[:, 2] == 1) * (values[:, 4] == 0)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("noise", [0, 0.3])
def test_the_amounts_are_least_squares_and_the_sum_holds_everywhere(seed, noise):
    random = np.random.default_rng(seed)
    values = random.integers([factor.size for factor in FACTORS], size=(600, 5))
    weights = np.sort(random.integers(1, 4, 600)).astype(float)
    rewards = truth(values) + noise * random.normal(size=600) / weights**0.5
    found = fit_terms(features_of(FACTORS, values, weights), rewards, 0.0, [set(range(5))])
    scaled = found.design(values) * weights[:, None] ** 0.5
    assert found.amounts == pytest.approx(np.linalg.lstsq(scaled, rewards * weights**0.5)[0])
    assert found.exact == (not noise)
    every = all_assignments(FACTORS)
    assert found.predict(every) == pytest.approx(truth(every), abs=1e-6 + noise)


@pytest.mark.parametrize("seed", range(6))
def test_no_single_step_improves_on_the_selection(seed):
    random = np.random.default_rng(seed)
    design = np.column_stack([np.ones(80), random.normal(size=(80, 7))])
    target = design[:, :4] @ random.normal(size=4) + random.normal(size=80)
    selection = Stepwise(
        design.T @ design, design.T @ target, target @ target, 0, 80, np.full(8, 2)
    )
    used, _ = selection.select(1, 8)

    def cost(columns):
        return 40 * np.log(np.linalg.lstsq(design[:, sorted(columns)], target)[1][0]) + 2 * len(
            columns
        )

    assert all(cost(used) <= cost({*used} ^ {k}) + 1e-6 for k in range(1, 8))
