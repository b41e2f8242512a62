"""``peer_ppo.py DOMAIN INSTANCE STEPS``: Stable-Baselines3's PPO, with its default settings.

It sees the state's fluents, and sets at most one action fluent. The value is that of the better of
its greedy and sampled policies, over 100 trials.
"""

import json
import sys

import gymnasium
import numpy as np
import pyRDDLGym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize


class Flat(gymnasium.Env):
    def __init__(self):
        self.inner = pyRDDLGym.RDDLEnv(sys.argv[1], sys.argv[2])
        self.names = list(self.inner.action_space)
        self.action_space = gymnasium.spaces.Discrete(len(self.names) + 1)
        self.observation_space = gymnasium.spaces.Box(0, 1, (len(self.inner.observation_space),))

    def reset(self, *, seed=None, options=None):
        return np.array([*self.inner.reset(seed=seed)[0].values()], np.float32), {}

    def step(self, action):
        state, reward, ended, cut, _ = self.inner.step(
            {self.names[action - 1]: True} if action else {}
        )
        return np.array([*state.values()], np.float32), float(reward), False, ended or cut, {}


def trial(env, greedy, seed):
    (state, _), total, over = env.reset(seed=seed), 0.0, False
    while not over:
        state, reward, _, over, _ = env.step(int(agent.predict(state, deterministic=greedy)[0]))
        total += reward
    return total


torch.set_num_threads(1)
agent = PPO("MlpPolicy", VecNormalize(make_vec_env(Flat, seed=0), norm_obs=False), seed=0)
agent.learn(int(sys.argv[3]))
env = Flat()
means = (np.mean([trial(env, greedy, seed) for seed in range(100)]) for greedy in (True, False))
print(json.dumps({"value": max(means)}))
