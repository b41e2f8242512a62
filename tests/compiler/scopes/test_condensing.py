import numpy as np
import pytest

from fmdp_compile.compiler.scopes.condensing import condensed, distinct
from fmdp_compile.core.model.steps import concatenate

from support.problems import random_problem
from support.scopes import counted, steps_of


def assert_same_counts(problem, steps, others):
    cells = [counted(problem, some, scope_size=2).cells for some in (steps, others)]
    assert cells[0] == pytest.approx(cells[1])


def test_distinct_rows_give_the_same_counts():
    problem = random_problem(1)
    steps = steps_of(problem, 3_000)
    rows = distinct(steps)
    assert len(rows.inputs) == len(np.unique(np.hstack([steps.inputs, steps.successors]), axis=0))
    assert_same_counts(problem, steps, rows)


def test_a_long_history_shrinks_and_a_short_one_stays():
    problem = random_problem(0)
    steps = steps_of(problem, 40_000)
    (rows,) = condensed(lambda: [steps] * 4)()
    assert len(rows.inputs) <= problem.spaces().state_count ** 2 * problem.spaces().action_count
    assert_same_counts(problem, concatenate([steps] * 4), rows)
    assert [len(some.inputs) for some in condensed(lambda: [steps])()] == [40_000]
