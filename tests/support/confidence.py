"""Whether the true model stays among those that an optimistic learner allows."""

import itertools

import numpy as np
from fmdp_compile.solvers.exact import ExactOracle

from fmdp_compile import Oracle, Settings, define_problem, learn

from support import reference


def problem_of_action_values(seed):
    """Each factor goes by a random state factor, and by whether the action is one or two values."""
    random, sizes = np.random.default_rng(seed), {"x": 2, "y": 3, "z": 2}

    def rule(draw):
        parent = str(random.choice(list(sizes)))
        special = random.choice(4, 1 + seed % 2, replace=False).tolist()
        table = {key: draw() for key in itertools.product(range(3), [*special, None])}
        return [parent, "a"], lambda value, a: table[value, a if a in special else None]

    def row(size):
        return lambda: dict(enumerate(random.dirichlet(np.ones(size))))

    return define_problem(
        f"values{seed}",
        states=sizes,
        actions={"a": 4},
        transitions={name: rule(row(size)) for name, size in sizes.items()},
        rewards={"r": rule(lambda: round(random.random(), 3))},
    )


def truth_escapes(seed, delta, steps):
    """Whether in some episode, for some factor, no surviving table lies under the true chances."""
    problem, escapes = problem_of_action_values(seed), []
    inputs = np.array(reference.assignments(problem.inputs))
    moves, paid = zip(*(reference.marginals(problem, x[:3], x[3:]) for x in inputs), strict=True)
    truths = [*map(np.array, zip(*moves, strict=True)), np.column_stack([1 - np.array(paid), paid])]

    class Watching(Oracle):
        def plan(self, task):
            for target, truth in enumerate(truths):
                tables = task.model.tables(target).items()
                floors = (table[tuple(inputs[:, scope].T)] for scope, table in tables)
                escapes.append(not any((each <= truth + 1e-12).all() for each in floors))
            return ExactOracle().plan(task)

    options = {"action_parents": "each", "schedule": "batched", "always": "action"}
    run = learn(
        problem, Settings(oracle=Watching(), delta=delta, seed=seed, **options), steps=steps
    )
    found = [*run.findings.transitions.values(), *run.findings.rewards.values()]
    return any(escapes) or not all(any({*f.true} <= {*s} for s in f.scopes) for f in found)
