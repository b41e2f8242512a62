import numpy as np
import pytest

from fmdp_compile.compiler.scopes.counts import Counts

from support import reference
from support.problems import random_problem
from support.scopes import counted, steps_of


@pytest.mark.parametrize("seed", range(4))
def test_each_table_holds_its_tally_however_the_steps_come(seed):
    problem = random_problem(seed)
    steps = steps_of(problem, 2_500, seed)
    counts = counted(problem, steps, scope_size=2)
    layout = counts.layout
    for table, target in enumerate(layout.target):
        expected = np.zeros_like(layout.view(counts.cells, table))
        for row, tally in reference.tally(
            steps, layout.spaces, target, layout.scope(table)
        ).items():
            expected[row] = tally
        assert layout.view(counts.cells, table) == pytest.approx(expected)
    in_parts = Counts(layout)
    for part in (slice(7), slice(7, 1_100), slice(1_100, None)):
        in_parts.add(steps.select(part))
    assert (in_parts.cells == counts.cells).all()


def test_the_tables_that_are_kept_keep_their_counts():
    problem = random_problem(0)
    counts = counted(problem, steps_of(problem, 100), scope_size=2)
    kept = np.array([1, 3, 4, 8, 11])
    expected = [counts.layout.view(counts.cells, table).ravel() for table in kept]
    counts.keep(kept)
    assert counts.cells.tolist() == np.concatenate(expected).tolist()
