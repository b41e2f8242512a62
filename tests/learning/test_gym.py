import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from pyRDDLGym import RDDLEnv

from fmdp_compile import GymAdapter, InputError, Learner, Settings, load_problem
from fmdp_compile.domains import problem_files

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
