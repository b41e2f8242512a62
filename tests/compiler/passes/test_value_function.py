import numpy as np
import pytest

from fmdp_compile.compiler.passes.features import Features, choose_groups
from fmdp_compile.compiler.passes.pin import _gradients
from fmdp_compile.compiler.passes.value_function import Samples, Tables, fit_values
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.optimistic import OptimisticModel

from support import reference
from support.problems import random_problem

SIZES = [2, 3, 2, 4]
FEATURES = Features(SIZES, [(0, 1, 3), (1, 2), (2, 3)])
STATES = np.array(list(np.ndindex(*SIZES)))


def drawn(seed):
    random = np.random.default_rng(seed)
    marginals = [random.dirichlet(np.ones(size), 1) for size in SIZES]
    return marginals, random.normal(size=FEATURES.at(STATES).shape[1])


@pytest.mark.parametrize("seed", range(3))
def test_expectations_tables_and_gradients_agree_with_sums_over_the_states(seed):
    marginals, weights = drawn(seed)
    values = FEATURES.at(STATES) @ weights
    tables = FEATURES.tables(weights)
    assert sum(table[*STATES[:, group].T] for group, table in tables.items()) == pytest.approx(
        values
    )

    def expected(rows):
        return reference.product([row[0] for row in rows]) @ values

    assert FEATURES.expected(marginals) @ weights == pytest.approx([expected(marginals)])
    for factor, gradient in enumerate(_gradients(tables, marginals)):
        sure = [[*marginals[:factor], [e], *marginals[factor + 1 :]] for e in np.eye(SIZES[factor])]
        gains = np.array([expected(rows) for rows in sure])
        assert gradient[0] - gradient[0, 0] == pytest.approx(gains - gains[0])


@pytest.mark.parametrize("seed", range(3))
def test_with_a_feature_for_each_state_the_fit_is_the_recent_policys_value(seed):
    problem = random_problem(seed)
    transitions, rewards, _ = reference.matrices(problem)
    states = np.array(reference.assignments(problem.states))
    actions = np.array(reference.assignments(problem.actions))
    chosen = np.random.default_rng(seed).integers(len(actions), size=len(states))
    rows = np.arange(len(states)), chosen
    expected = np.linalg.solve(np.eye(len(states)) - 0.7 * transitions[rows], rewards[rows])

    dynamics = Tables.likeliest(OptimisticModel.from_dbn(problem))
    sizes = [factor.size for factor in problem.states]
    features = Features(sizes, choose_groups(sizes, dynamics.scopes))
    scattered = np.array(reference.assignments(problem.inputs))
    recent = np.tile(np.hstack([states, actions[chosen]]), (20_000, 1))
    weights = fit_values(dynamics, features, Samples(scattered, recent), Objective(None, 0.7))
    assert features.at(states) @ weights == pytest.approx(expected, abs=2e-3)
