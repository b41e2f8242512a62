"""``actor.py NAME STEPS SEED``: ``trees`` learns by acting, and its kept policy is judged.

NAME is a textbook system, one of `environments`, or a problem with a horizon of its own.
"""

import json
import logging
import statistics
import sys
from functools import cache

import environments
import numpy as np
from peer_flat import FlatLearner
from systems import SYSTEMS

from fmdp_compile import GymAdapter, Learner, Settings, define_spaces, evaluate, learn, load_problem

_LAST = {"CartPole": 20}
"""The trials that count as the last; 200 where they are short."""
_BINS = [3, 3, 6, 6]


@cache
def system(name):
    made = SYSTEMS[name]()
    made.outcomes = cache(made.outcomes)
    return made


def score(name, value):
    operator = (own := system(name)).value(own.operator())
    return (value - operator) / (own.optimum - operator)


def in_system(name, steps, seed, algorithm="trees"):
    own, random = system(name), np.random.default_rng([seed, 1])
    spaces = define_spaces(states=own.states, actions=own.actions)
    learner = Learner(spaces, Settings(algorithm=algorithm, seed=seed), ends=own.episodic)
    masks = (
        own.allowed.reshape(-1, *map(len, own.actions.values())).T.reshape(-1, len(own.allowed)).T
    )
    state = own.reset(random)
    for _ in range(steps):
        legal = None if own.allowed.all() else masks[own.number(state)]
        action = tuple(learner.act(state, legal).values())
        after, reward, ended = own.step(state, action, random)
        learner.observe(state, action, reward, after, terminated=ended)
        state = own.reset(random) if ended else after
    value = own.value(own.numbers_of(learner.finish().policy))
    return {"value": value, "score": score(name, value), "operator": own.value(own.operator())}


def flat_in_system(name, steps, seed):
    own, random = system(name), np.random.default_rng([seed, 1])
    learner, state = FlatLearner(len(own.all_actions), seed), own.reset(random)
    for _ in range(steps):
        action = learner.act(state, own.allowed[own.number(state)])
        after, reward, ended = own.step(state, own.all_actions[action], random)
        learner.observe(state, action, reward, None if ended else after)
        state = own.reset(random) if ended else after
    learner.plan(exploring=False)
    chosen = map(learner.act, own.all_states, own.allowed)
    return score(name, own.value(np.array(list(chosen))))


def in_gym(name, steps, seed, algorithm="trees"):
    """A trial of DoorKey counts as 1 if it is solved."""
    worth = np.sign if name == "DoorKey" else float
    adapter = GymAdapter(env := environments.make(name), bins=_BINS if name == "CartPole" else None)
    learner, count = (
        Learner(adapter.spaces, Settings(algorithm=algorithm, seed=seed)),
        _LAST.get(name, 200),
    )
    adapter.run(learner, steps, seed=seed)
    policy, totals = learner.finish().policy, np.zeros(count)
    for trial in range(count):
        observation, _ = env.reset(seed=10_000 + trial)
        for _ in range(environments.length(env)):
            action = adapter.action(policy.act(adapter.state(observation)))
            observation, reward, ended, *_ = env.step(action)
            totals[trial] += reward
            if ended:
                break
    last = statistics.fmean(map(worth, adapter.returns[-count:]))
    return {"value": statistics.fmean(map(worth, totals)), "last": last}


def in_problem(name, steps, seed, algorithm="trees"):
    """Without steps, `approx` is given the model. ``NAME@average`` ignores the horizon."""
    name, _, average = name.partition("@")
    problem, aim = load_problem(name), {"horizon": "none" if average else "own", "seed": seed}
    if steps:
        found = learn(problem, Settings(algorithm=algorithm, **aim), steps=steps).worth
    else:
        found = evaluate(
            problem, oracle="approx", trials=4 if average else 100, simulate=True, **aim
        )
    return {"value": found.value}


def act(name, steps, seed, algorithm="trees"):
    place = in_system if name in SYSTEMS else in_problem if ":" in name else in_gym
    return place(name, steps, seed, algorithm)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    name, *numbers = sys.argv[1], *map(int, sys.argv[2:])
    report = act(name, *numbers)
    print(
        json.dumps(report | ({"flat": flat_in_system(name, *numbers)} if name in SYSTEMS else {}))
    )
