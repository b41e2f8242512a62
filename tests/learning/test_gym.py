from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from pyRDDLGym import RDDLEnv

from fmdp_compile import GymAdapter, InputError, Learner, Settings, load_problem
from fmdp_compile.formats.domains import problem_files

from support.places import FAULTS
from support.problems import write


def test_a_real_ippc_environment():
    env = RDDLEnv(
        *map(str, problem_files("SysAdmin_MDP_ippc2011:1")), enforce_action_constraints=True
    )
    adapter = GymAdapter(env, reward_range=(-0.75, 10))
    assert [factor.size for factor in adapter.spaces.inputs] == [2] * 10 + [11]
    with Learner(adapter.spaces, Settings(algorithm="psrl", schedule="geometric")) as learner:
        earned = adapter.run(learner, 100, seed=0)
    assert learner.steps == 100
    assert earned[0] >= 9.25  # all machines start up


@pytest.mark.parametrize("dialect", ["boolean", "enum"])
def test_the_ring_is_learned_through_pyrddlgym(dialect):
    ring = load_problem("sysadmin-ring:3")
    ring.horizon = 1_000
    rewards = {f"r{i}": lambda state, _, i=i: state[f"up{i}"] for i in range(3)}
    adapter = GymAdapter(RDDLEnv(*write(ring, dialect=dialect)), rewards=rewards)
    learner = Learner(adapter.spaces, Settings(algorithm="psrl", scope_size=3, always=["action"]))
    assert adapter.run(learner, 3_000, seed=0)[-1000:].mean() > 0.88
    assert learner.findings().transitions["up1"].best[:2] == ["up0", "up1"]


class Corridor(gymnasium.Env):
    observation_space = spaces.Tuple([spaces.Discrete(3, start=5), spaces.MultiBinary(1)])
    action_space = spaces.MultiDiscrete([2, 2])

    def reset(self, *, seed=None, options=None):
        self.place = 5
        return (5, np.array([0])), {}

    def step(self, action):
        assert self.action_space.contains(action)
        self.place += action.tolist() == [1, 0]
        return (self.place, np.array([1])), float(self.place == 7), self.place == 7, False, {}


def test_compound_spaces_and_termination():
    adapter = GymAdapter(Corridor())
    assert adapter.spaces.states[0].values == ("5", "6", "7")
    learner = Learner(adapter.spaces, Settings(algorithm="psrl", scope_size=4))
    assert adapter.run(learner, 600)[-200:].mean() > 0.45


def test_a_continuous_space_is_refused():
    with pytest.raises(InputError, match="not discrete"):
        GymAdapter(gymnasium.make("CartPole-v1"))


def test_nested_names_that_would_collide_stay_two_factors():
    env, bit = Corridor(), spaces.Discrete(2)
    env.observation_space = spaces.Dict(door=spaces.Dict(open=bit), door_open=bit)
    adapter = GymAdapter(env)
    assert sorted(adapter.state({"door": {"open": 1}, "door_open": 0}).values()) == [0, 1]


class Lever(gymnasium.Env):
    """Pays the sum of the action's numbers, and checks them against `allowed`."""

    observation_space = spaces.Box(0, 2, (1,), np.int64)

    def __init__(self, action_space, allowed, mask=None):
        self.action_space, self.allowed, self.info = action_space, allowed, {"action_mask": mask}

    def reset(self, *, seed=None, options=None):
        return np.array([1]), self.info

    def step(self, action):
        assert self.action_space.contains(action)
        numbers = spaces.flatten(self.action_space, action).nonzero()[0].tolist()
        assert self.allowed(action)
        return (
            np.array([2]),
            np.array([sum(numbers) + len(numbers)]),
            np.array([False]),
            False,
            self.info,
        )


def trees(adapter, steps=80):
    return adapter.run(Learner(adapter.spaces, Settings(algorithm="trees")), steps, seed=0)


TWO = spaces.Discrete(2)


@pytest.mark.parametrize(
    ("space", "mask", "allowed"),
    [
        (spaces.Discrete(3), None, lambda a: True),
        (spaces.Discrete(3), [True, True, False], lambda a: a < 2),
        (spaces.MultiDiscrete([2, 3]), (None, np.array([1, 0, 0])), lambda a: a[1] == 0),
        (spaces.MultiDiscrete([2, 3]), np.array([1, 1, 1, 0, 0]), lambda a: a[1] == 0),
        (spaces.MultiBinary(2), np.array([2, 0]), lambda a: a[1] == 0),
        (
            spaces.Dict(a=spaces.Tuple([TWO, spaces.Dict(c=TWO)]), b=TWO),
            {"a": (None, {"c": [1, 0]}), "b": None},
            lambda a: a["a"][1]["c"] == 0,
        ),
        (spaces.Box(-1, 1, (2,), np.int32), None, lambda a: True),
    ],
)
def test_masks_of_each_shape_and_arrays_of_one_element(space, mask, allowed):
    assert len(set(trees(GymAdapter(Lever(space, allowed, mask))))) > 1


def test_masks_from_a_method_or_from_the_observation():
    env = Lever(spaces.Discrete(3), lambda action: action < 2)
    env.action_masks = lambda: np.array([True, True, False])
    assert trees(GymAdapter(gymnasium.wrappers.TimeLimit(env, 9))).max() == 2
    both = spaces.Dict(x=Lever.observation_space, action_mask=spaces.MultiBinary(3))
    env = gymnasium.wrappers.TransformObservation(
        Lever(spaces.Discrete(3), lambda action: action < 2),
        lambda x: {"x": x, "action_mask": np.array([1, 1, 0])},
        both,
    )
    assert [factor.name for factor in GymAdapter(env).spaces.states] == ["x_0"]
    assert trees(GymAdapter(env)).max() == 2


def rddl_env(name):
    text = (FAULTS / name).read_text()
    Path("domain.rddl").write_text(text[: text.index("non-fluents nf")])
    Path("instance.rddl").write_text(text[text.index("non-fluents nf") :])
    return RDDLEnv("domain.rddl", "instance.rddl")


def test_a_broken_invariant_cuts_the_trial():
    adapter = GymAdapter(rddl_env("breaks-invariant.rddl"))
    trees(adapter, 300)
    assert 0 + 1 + 2 in adapter.returns  # the third step breaks it, before the horizon of five
    assert max(adapter.returns) <= 0 + 1 + 2 + 2 + 2


def test_what_cannot_be_learned_is_refused_at_once():
    with pytest.raises(InputError, match="over at its start"):
        trees(GymAdapter(rddl_env("starts-ended.rddl")))
    with pytest.raises(InputError, match="not a vector"):
        GymAdapter(gymnasium.make_vec("FrozenLake-v1", 2))
    with pytest.raises(InputError, match="4,294,967,296 values"):
        GymAdapter(Lever(spaces.Discrete(2**32), None))
    with pytest.raises(InputError, match="does not fit"):
        trees(GymAdapter(Lever(spaces.Discrete(3), None, [1, 0])))
    with pytest.raises(InputError, match="rising edges"):
        GymAdapter(gymnasium.make("CartPole-v1"), bins=[2, 2, 2, [1, 0]])


def test_a_binned_policy_takes_raw_numbers():
    adapter = GymAdapter(env := gymnasium.make("CartPole-v1"), bins=3)
    learner = Learner(adapter.spaces, Settings(algorithm="trees"))
    adapter.run(learner, 2_000, seed=0)
    assert np.mean(adapter.returns[-5:]) > 2 * 22  # random play lasts about 22 steps
    action = learner.finish().policy.act(adapter.state(env.reset(seed=1)[0]))
    assert env.action_space.contains(adapter.action(action))
