"""No illegal action is played, whatever the shape of the mask; and arrays suit their libraries."""

import gymnasium
import numpy as np
import pytest

from fmdp_compile import (
    GymAdapter,
    Learner,
    ProblemEnv,
    Settings,
    define_problem,
    from_arrays,
    solve,
    to_arrays,
)


class Joint(gymnasium.Env):
    def __init__(self, masks, form):
        self.observation_space = gymnasium.spaces.Discrete(2)
        self.action_space = gymnasium.spaces.MultiDiscrete(masks.shape[1:])
        self.masks, self.form, self.taken = masks, form, set()

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.x = 0
        return 0, {"action_mask": self.form(self.masks[0])}

    def step(self, action):
        self.taken.add((self.x, *action))
        self.x = int(self.np_random.integers(2))
        info = {"action_mask": self.form(self.masks[self.x])}
        return self.x, float(sum(action)), False, False, info


@pytest.mark.parametrize(
    ("shape", "form"),
    [((3, 2), np.array), ((2, 2), np.array), ((2, 3, 2), np.array), ((3, 2), np.ndarray.tolist)],
)
def test_a_mask_with_an_axis_for_each_factor(shape, form):
    masks = (np.indices((2, *shape)).T @ np.arange(1, len(shape) + 2)).T % 3 != 2
    adapter = GymAdapter(env := Joint(masks, form))
    adapter.run(Learner(adapter.spaces, Settings(algorithm="trees")), 100, seed=0)
    assert len(env.taken) > 2
    assert all(masks[place] for place in env.taken)


def exclusive():
    return define_problem(
        "exclusive",
        states={"x": 2},
        actions={"a": 2, "b": 2},
        transitions={"x": lambda x: 1 - x},
        rewards={"r": lambda a, b: a + b},
        legal=lambda x, a, b: a + b < 2 and not (x and b),
    )


def test_our_own_environment_masks_joint_actions():
    class Watched(gymnasium.Wrapper):
        def step(self, action):
            result = super().step(action)
            assert not result[-1]["illegal"]
            return result

    adapter = GymAdapter(Watched(ProblemEnv(exclusive())))
    assert adapter.run(Learner(adapter.spaces, Settings(algorithm="trees")), 100, seed=0).max() == 1


def test_our_environment_samples_masks_and_renders():
    env = ProblemEnv(exclusive(), render_mode="ansi")
    _, info = env.reset(seed=0)
    env.action_space.seed(0)
    drawn = {tuple(env.action_space.sample(info["action_mask"])) for _ in range(60)}
    assert drawn == {(0, 0), (1, 0), (0, 1)}
    env.step([0, 0])
    assert (env.action_masks().tolist(), env.render()) == ([True, True, True, False], "x = 1")
    assert {env.action_space.sample(env.action_masks())[1] for _ in range(30)} == {0}


def test_rows_of_four_byte_numbers_go_in_and_whole_rows_come_out():
    moves = np.random.default_rng(0).dirichlet(np.ones(40), (40, 2)).astype(np.float32)
    assert solve(from_arrays(np.ones((40, 2)), moves)).gain == pytest.approx(1)
    thirds = define_problem(
        "thirds",
        states={"x": 3},
        actions={"a": 2},
        transitions={"x": lambda: dict.fromkeys(range(3), 0.3333333333)},
        rewards={"r": lambda x: x},
    )
    sums = to_arrays(thirds, "mdptoolbox").transitions.sum(axis=2)
    assert abs(sums - 1).max() <= 10 * np.spacing(1.0)
