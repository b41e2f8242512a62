"""What is written or planned for objects, against the ground problem."""

from pathlib import Path

import numpy as np
import pytest

from fmdp_compile import Settings, evaluate, load_problem, solve, to_arrays
from fmdp_compile.learning.engine import Engine
from fmdp_compile.learning.setup import set_up_problem
from fmdp_compile.planning.policies.rollout import random_history

from support.places import seeds
from support.random_domains import random_domain, random_fleet


def problem_of(text):
    Path("problem.rddl").write_text(text)
    return load_problem("problem.rddl")


def steps_of(dbn):
    """For each state that can be reached and each legal action: the reward, and what follows."""
    arrays = to_arrays(dbn)
    states = [frozenset(state.items()) for state in arrays.states]
    steps = {}
    for row, column in np.argwhere(np.isfinite(arrays.rewards)):
        following = dict(zip(states, arrays.transitions[row, column], strict=True))
        following = {state: probability for state, probability in following.items() if probability}
        action = frozenset(arrays.actions[column].items())
        steps[states[row], action] = {"reward": arrays.rewards[row, column], **following}
    return steps


@pytest.mark.parametrize("seed", seeds(8))
def test_a_learned_domain_is_the_model_that_was_planned_in(seed):
    problem = problem_of(random_domain(seed))
    engine = Engine(set_up_problem(problem, Settings(algorithm="relational")))
    engine.study(random_history(problem, 500, seed, engine.objective))
    estimator = engine.estimator
    estimator.fallback = type(estimator.fallback)()  # ground trees are labelled, and in no file
    estimator._dbn = None
    planned_in = estimator.dbn()
    planned_in.start_at(problem.start)
    for name in ("domain.rddl", "instance.rddl"):
        Path(name).write_text(engine.files()[name])
    written, wanted = steps_of(load_problem("domain.rddl", "instance.rddl")), steps_of(planned_in)
    assert written.keys() == wanted.keys()
    for pair, step in wanted.items():
        assert written[pair] == pytest.approx(step)


@pytest.mark.parametrize("seed", seeds(6))
def test_class_based_comes_near_the_optimum_where_objects_differ(seed):
    problem = problem_of(random_fleet(seed))
    best = solve(problem, oracle="exact").value
    assert 0.97 * best <= evaluate(problem, oracle="class-based").value <= best + 1e-9
