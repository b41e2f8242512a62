import itertools

import numpy as np
import pytest

from fmdp_compile.compiler.scopes.posterior import best_tables, sample_posterior

from support import reference
from support.problems import random_problem
from support.scopes import counted, observed, steps_of


def test_psrl_draws_scopes_by_their_marginal_likelihood():
    spaces, steps, structure = observed(0, 8, algorithm="psrl")
    scopes, random = list(itertools.combinations(range(3), 2)), np.random.default_rng(0)
    weights = np.exp(
        [reference.log_marginal(reference.tally(steps, spaces, 0, z).values()) for z in scopes]
    )
    draws = [sample_posterior(structure.counts, random) for _ in range(3000)]
    shares = [np.mean([layout.scope(0) == z for layout, _ in draws]) for z in scopes]
    assert shares == pytest.approx(weights / weights.sum(), abs=0.03)
    likeliest = scopes[weights.argmax()]
    row, counts = next(iter(reference.tally(steps, spaces, 0, likeliest).items()))
    mean = np.mean(
        [layout.view(p, 0)[row] for layout, p in draws if layout.scope(0) == likeliest], axis=0
    )
    assert mean == pytest.approx((counts + 0.5) / (counts.sum() + 1), abs=0.03)


def test_the_best_table_is_the_first_among_equals():
    problem = random_problem(0)
    layout = counted(problem, steps_of(problem, 5), scope_size=2).layout
    scores = np.array([0, 1, 1, 2, 0, 0, -3, -2, -1, 0, 0, 0])
    assert best_tables(layout, scores).tolist() == [1, 3, 8, 9]
