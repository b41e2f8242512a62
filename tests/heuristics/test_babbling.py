"""Babbling takes the action that has been tried least."""

import numpy as np

from fmdp_compile import Schema, Signature, define_spaces
from fmdp_compile.heuristics.exploration.babbling import Babbler


def test_doing_nothing_is_tried_as_often_as_any_other_action():
    schemas = [Schema("lit"), Schema("left", kind="action"), Schema("right", kind="action")]
    spaces = define_spaces(
        states={"lit": 2},
        actions={"action": ["noop", "left", "right"]},
        signature=Signature("house", {}, schemas),
    )
    earlier = np.array([[0, 1]] * 10 + [[0, 2]] * 4)
    babbler = Babbler(spaces, (), earlier, 100, np.random.default_rng(0), at_random=0.0)
    taken = []
    for _ in range(16):
        taken.append(int(babbler.choose_many(np.zeros((1, 1), int))[0, 0]))
        babbler.ending(np.array([[0, taken[-1]]]))
    assert taken[:4] == [0] * 4
    assert np.bincount(taken).tolist() == [10, 0, 6]
