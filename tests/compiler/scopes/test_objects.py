import pytest

from fmdp_compile.compiler.estimator import EstimatorOptions
from fmdp_compile.compiler.scopes.objects import ObjectView, refutation
from fmdp_compile.core.model.lifted_features import features_by_schema

from support.networks import alike, network
from support.scopes import steps_of

LINKS = [(0, 1), (1, 2), (2, 0)]


def viewed(problem):
    (schema,) = features_by_schema(problem.spaces())
    return ObjectView(schema, 3, ())


def test_a_step_is_a_row_for_each_object():
    problem = network(LINKS, alike(LINKS, 0))
    steps = steps_of(problem, 50)
    rows = viewed(problem).steps(steps)
    assert rows.inputs[:, 0].tolist() == steps.inputs[:, :3].ravel().tolist()
    assert rows.successors.ravel().tolist() == steps.successors.ravel().tolist()


@pytest.mark.parametrize(("bias", "expected"), [(0, "None"), (0.4, "the objects differ")])
def test_objects_that_differ_refute_their_shared_table(bias, expected):
    def row(machine, state, fixed):
        return [0.3 + bias * (machine == 0), 0.7 - bias * (machine == 0)]

    problem = network(LINKS, row)
    view, steps = viewed(problem), steps_of(problem, 3_000)
    cause = refutation(view, view.knowledge, problem.spaces(), lambda: [steps], EstimatorOptions())
    assert str(cause).startswith(expected)
