import numpy as np
import pytest

from fmdp_compile import InputError, define_spaces
from fmdp_compile.compiler.scopes.endings import absorbing
from fmdp_compile.core.model.steps import ENDS, NEXT_MISSING, Steps

STEPS = Steps(
    np.array([[0, 0], [1, 1], [0, 1]], np.int16),
    np.array([[1], [2], [0]], np.int16),
    np.ones((3, 1)),
    np.ones(3),
    marks=np.array([0, ENDS, NEXT_MISSING], np.int8),
)


def test_a_terminal_state_keeps_itself_under_each_action_and_pays_nothing():
    steps = absorbing(define_spaces(states={"x": 3}, actions={"a": 2}), STEPS)
    assert steps.inputs.tolist() == [[0, 0], [1, 1], [2, 0], [2, 1]]
    assert steps.successors.ravel().tolist() == [1, 2, 2, 2]
    assert steps.rewards.ravel().tolist() == [1, 1, 0, 0]


def test_a_range_without_0_is_refused():
    spaces = define_spaces(states={"x": 3}, actions={"a": 2}, reward_range=(1, 2))
    with pytest.raises(InputError, match="must include 0"):
        absorbing(spaces, STEPS)
