import pytest

from fmdp_compile import load_problem
from fmdp_compile.compiler.estimator import EstimatorOptions
from fmdp_compile.compiler.granting import Hints, grant
from fmdp_compile.compiler.scopes.growth import better_scopes, can_grow, double, grow

from support.scopes import steps_of

RING = load_problem("sysadmin-ring:4")
STEPS = steps_of(RING, 20_000)
OPTIONS = EstimatorOptions()


def sizes(knowledge):
    return [prior.size for prior in knowledge.priors]


def test_bounds_grow_to_the_true_sizes_and_no_further():
    knowledge = grant(RING.spaces(), Hints(scope_size="auto"))
    assert sizes(grow(knowledge, lambda: [STEPS], OPTIONS)) == list(map(len, RING.scopes()))
    assert can_grow(knowledge)
    assert not can_grow(knowledge.resized([5] * 8))


def test_a_bound_that_is_too_small_is_refuted_by_the_true_scope():
    small, enough = (grant(RING.spaces(), Hints(scope_size=size)) for size in (2, 3))
    assert better_scopes(small, range(8), lambda: [STEPS], OPTIONS) == dict(
        enumerate(RING.scopes()[:4])
    )
    assert better_scopes(enough, range(8), lambda: [STEPS], OPTIONS) == {}


@pytest.mark.parametrize(("gains", "expected"), [({1: 0, 2: 0}, 1), ({1: 0, 2: 1, 4: 1}, 2)])
def test_the_papers_rule_doubles_while_the_gain_changes(gains, expected):
    knowledge = grant(RING.spaces(), Hints(scope_size="double"))
    doubled = double(knowledge, lambda: [STEPS], OPTIONS, lambda model: gains[model.scope_size])
    assert sizes(doubled) == [expected] * 8
