import pytest

from fmdp_compile import load_problem
from fmdp_compile.compiler.estimator import EstimatorOptions
from fmdp_compile.compiler.granting import Hints, grant
from fmdp_compile.compiler.scopes.estimator import ScopeEstimator
from fmdp_compile.core.model.situation import Situation

from support.scopes import steps_of

RING = load_problem("sysadmin-ring:3")
STEPS = steps_of(RING, 3_000)


def started(scope_size):
    knowledge = grant(RING.spaces(), Hints(scope_size=scope_size))
    return ScopeEstimator().started(knowledge, EstimatorOptions())


def floors(estimator):
    return estimator.model(Situation(RING.initial_state)).floors


@pytest.mark.parametrize("scope_size", [3, "auto"])
def test_steps_that_come_in_parts_give_the_model_of_the_whole_history(scope_size):
    whole, in_parts = started(scope_size), started(scope_size)
    assert whole.study(lambda: [STEPS]) == 3_000
    for first in range(0, 3_000, 500):
        in_parts.observe(STEPS.select(slice(first, first + 500)))
        in_parts.compact()
    in_parts.update(final=True)
    assert floors(in_parts) == pytest.approx(floors(whole))
    assert (whole.violated_assumption is None) == (scope_size == 3)


@pytest.mark.parametrize("scope_size", [3, "auto"])
def test_its_memory_and_the_steps_restore_it(scope_size):
    first, second = started(scope_size), started(scope_size)
    first.observe(STEPS)
    first.update()
    second.restore(first.memory(), [STEPS])
    assert floors(second).tolist() == floors(first).tolist()
