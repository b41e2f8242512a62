"""``peer_learners.py PROBLEM STEPS SEEDS``: each seed's value under PPO, and under MBIE-EB.

PPO is sb3-contrib's MaskablePPO. It sees each factor's value and the share of the trial that is
left, with a mask of the legal joint actions. Its value is that of the better of its greedy and
sampled policies. Its settings are the best of `TRIED` on SysAdmin 1, as a fourth
argument ``tune`` shows.
"""

import json
import sys

import gymnasium
import numpy as np
import torch
from peer_flat import FlatLearner
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from fmdp_compile import load_problem
from fmdp_compile.core.model.factors import all_assignments
from fmdp_compile.core.simulation.legality import legal_pairs
from fmdp_compile.core.simulation.simulator import Simulator
from fmdp_compile.planning.policies.base import WholePolicy
from fmdp_compile.planning.policies.rollout import simulate_trials

TRIED = [
    {"learning_rate": 3e-3, "n_steps": 40, "batch_size": 160, "ent_coef": 0.01},
    {"learning_rate": 1e-3, "n_steps": 40, "batch_size": 160, "ent_coef": 0.01},
    {"learning_rate": 3e-4, "n_steps": 40, "batch_size": 80, "ent_coef": 0.0},
]
_SIDE_BY_SIDE, _TRIALS = 8, 300

problem, steps = load_problem(sys.argv[1]), int(sys.argv[2])
objective, actions, spaces = (
    problem.objective("own", None),
    all_assignments(problem.actions),
    problem.spaces(),
)
firsts = np.cumsum([0, *(factor.size - 1 for factor in problem.states)])


def features(states, left):
    shown = np.zeros((len(states), firsts[-1] + 1), np.float32)
    shown[np.arange(len(states))[:, None], np.where(states > 0, firsts[:-1] + states - 1, -1)] = 1
    shown[:, -1] = left / objective.horizon
    return shown


def masks(states):
    if not problem.preconditions:
        return np.ones((len(states), len(actions)), bool)
    return legal_pairs(spaces, problem.preconditions, states, actions)


class Timed(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(0, 1, (int(firsts[-1]) + 1,))
    action_space = gymnasium.spaces.Discrete(len(actions))

    def __init__(self, seed):
        self._simulator = Simulator(problem, seed, objective)
        self.position = self._simulator.start()

    def reset(self, *, seed=None, options=None):
        return features(self.position.state[None], objective.horizon - self.position.age)[0], {}

    def step(self, action):
        taken = self._simulator.follow(self.position, actions[None, action])
        self.position = self._simulator.after(self.position, taken)
        return self.reset()[0], float(taken.rewards.mean()), not self.position.age, False, {}

    def action_masks(self):
        return masks(self.position.state[None])[0]


class Asking(WholePolicy):
    def __init__(self, ask):
        super().__init__(problem.states, problem.actions)
        self._ask = ask

    def choose_many(self, states, steps_left=None):
        return actions[self._ask(states, steps_left)]


def worth(ask):
    return simulate_trials(problem, Asking(ask), objective, _TRIALS, 99).mean()


def ppo(seed, settings):
    envs = DummyVecEnv([lambda k=k: Timed(_SIDE_BY_SIDE * seed + k) for k in range(_SIDE_BY_SIDE)])
    agent = MaskablePPO("MlpPolicy", VecNormalize(envs, norm_obs=False), seed=seed, **settings)
    agent.learn(steps)

    def asking(greedy):
        return lambda states, left: agent.predict(
            features(states, left), action_masks=masks(states), deterministic=greedy
        )[0]

    return max(worth(asking(greedy)) for greedy in (True, False))


def flat(seed):
    env, learner = Timed(seed), FlatLearner(len(actions), seed)
    for _ in range(steps):
        state = env.position.state.tobytes()
        _, reward, over, *_ = env.step(action := learner.act(state, env.action_masks()))
        if not over:  # the state that follows the last step is not shown
            learner.observe(state, action, reward, env.position.state.tobytes())
    learner.plan(exploring=False)
    return worth(lambda states, _: list(map(learner.act, map(bytes, states), masks(states))))


torch.set_num_threads(1)
seeds = range(int(sys.argv[3]))
if sys.argv[4:]:
    print(json.dumps([[ppo(seed, settings) for seed in seeds] for settings in TRIED]))
else:
    print(
        json.dumps({"PPO": [ppo(seed, TRIED[0]) for seed in seeds], "flat": list(map(flat, seeds))})
    )
