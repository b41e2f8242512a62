import numpy as np
import pytest

from fmdp_compile import InputError
from fmdp_compile.compiler.estimator import EstimatorOptions
from fmdp_compile.compiler.scopes.bounds import Bounds
from fmdp_compile.compiler.scopes.confidence import ConfidenceSet, bind

from support.problems import random_problem
from support.scopes import counted, steps_of

PROBLEM = random_problem(0)
COUNTS = counted(PROBLEM, steps_of(PROBLEM, 400), scope_size=2)


def bound(confidence_set):
    return bind(COUNTS.layout, COUNTS, EstimatorOptions(confidence_set=confidence_set))


class Shrunk(ConfidenceSet):
    def __init__(self, share):
        self.share = share

    def floors(self, counts, time, delta):
        return self.share * counts / counts.sum(axis=1, keepdims=True) - 0.05


def test_a_users_floors_land_in_their_own_cells():
    floors, layout = bound(Shrunk(0.5)).floors(COUNTS, 401), COUNTS.layout
    for table in range(len(layout)):
        cells = layout.view(COUNTS.cells, table)
        expected = np.maximum(0.5 * cells / cells.sum(axis=-1, keepdims=True) - 0.05, 0)
        assert layout.view(floors, table) == pytest.approx(expected)


def test_floors_that_sum_past_1_are_refused():
    with pytest.raises(InputError, match="sum to at most 1"):
        bound(Shrunk(2)).floors(COUNTS, 401)


def test_a_users_test_takes_the_place_of_ours():
    class WithFirst(Shrunk):
        def rejects(self, tables, time, delta):
            return [0 not in scope for scope in tables]

    assert bound(WithFirst(1)).inconsistent(COUNTS, 401).tolist() == [False, False, True] * 4
    ours = bound(None).inconsistent(COUNTS, 401)
    assert ours.any()
    assert (bound(Shrunk(1)).inconsistent(COUNTS, 401) == ours).all()


def test_bounds_with_floors_alone_rule_nothing_out():
    class Zero(Bounds):
        def floors(self, counts, time):
            return 0 * counts.cells

    assert not Zero().inconsistent(COUNTS, 401).any()
    assert Zero().radii(COUNTS, 401) is None
