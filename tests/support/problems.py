"""Seeded random problems and optimistic models."""

import itertools
from pathlib import Path

import numpy as np

from fmdp_compile import define_problem, define_spaces, emit, load_problem
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.layout import Layout, padded
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.trees import Constant, distribution, later, tabulate

SHAPES = [((2, 3), (2,)), ((3, 2), (2, 2, 1)), ((2, 2, 2), (2, 3)), ((4,), (3,)), ((2, 1, 3), (2,))]
"""Sizes of state and action factors: mixed, with several actions, and n seldom a power of two."""


def declared(seed):
    states, actions = SHAPES[seed % len(SHAPES)]
    return {f"x{i}": n for i, n in enumerate(states)}, {
        f"action_{i}": n for i, n in enumerate(actions)
    }


def random_problem(seed, scope_size=2, sparse=False):
    """Dense rows make it communicating. Sparse ones often make it periodic or multichain."""
    random = np.random.default_rng(seed)
    states, actions = declared(seed)
    sizes = states | actions

    def rule(draw):
        scope = random.choice(list(sizes), min(scope_size, len(sizes)), replace=False).tolist()
        table = {row: draw() for row in itertools.product(*(range(sizes[n]) for n in scope))}
        return scope, lambda *row: table[row]

    def row(size):
        if sparse and random.random() < 0.7:
            return int(random.integers(size))
        return dict(enumerate(random.dirichlet(np.ones(size))))

    return define_problem(
        f"random{seed}",
        states=states,
        actions=actions,
        transitions={name: rule(lambda size=size: row(size)) for name, size in states.items()},
        rewards={f"r{j}": rule(lambda: round(random.random(), 3)) for j in range(2)},
        initial={name: int(random.integers(size)) for name, size in states.items()},
    )


def random_model(seed, scope_size=2, candidates=2, sequential=False):
    """Random floors, with some unvisited rows, on random candidates of unequal sizes."""
    random = np.random.default_rng(seed)
    states, actions = declared(seed)
    spaces = define_spaces(states=states, actions=actions, rewards=["r0", "r1"])
    inputs = range(len(spaces.inputs))
    every = [
        z for m in {scope_size, max(scope_size - 1, 1)} for z in itertools.combinations(inputs, m)
    ]
    blocks = [
        padded(sorted(every[k] for k in random.permutation(len(every))[:candidates]))
        for _ in spaces.targets
    ]
    layout = Layout.of(spaces, blocks)
    floors = np.zeros(layout.cell_count)
    for table in range(len(layout)):
        view = layout.view(floors, table)
        kept = random.uniform(0.6, 0.98, view.shape[:-1]) * (random.random(view.shape[:-1]) > 0.05)
        view[:] = random.dirichlet(np.ones(view.shape[-1]), view.shape[:-1]) * kept[..., None]
    return OptimisticModel(layout, floors, np.zeros(len(states), np.int16), sequential=sequential)


def write(dbn, form="rddl", **options):
    """Write a DBN into the current folder, and return the file names."""
    texts = emit(dbn, form, **options)
    for name, text in texts.items():
        Path(name).write_text(text)
    return list(texts)


def through(dbn, form="rddl", **options):
    """The DBN after being written and read back."""
    return load_problem(*write(dbn, form, **options))


def layered_problem(seed, ends=True):
    """A random problem with a shared draw, a reward that reads a next value, and an ending."""
    dbn, random = random_problem(seed), np.random.default_rng([seed, 1])
    first, last = dbn.states[0], dbn.states[-1]
    following = Factor(later(last.name), last.values)

    def drawn(size):
        return lambda _: distribution(random.dirichlet(np.ones(size)))

    shared = dbn.add_hidden(Factor.numbered("shared", 3), tabulate([dbn.actions[0]], drawn(3)))
    for factor in dbn.states:
        dbn.transitions[factor.name] = tabulate([first, shared], drawn(factor.size))
    dbn.rewards["r1"] = tabulate([following, shared], lambda _: Constant(random.normal()))
    dbn.ending = tabulate([following], drawn(2)) if ends else None
    return dbn
