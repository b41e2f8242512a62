"""Slow, plain computations, which share no code with the fast paths that they check."""

import functools
import itertools
import math
from collections import defaultdict

import numpy as np
from scipy.optimize import linprog

from fmdp_compile.core.model.dbn import ENDING
from fmdp_compile.core.model.trees import Constant, Copy, Switch, later


def assignments(factors):
    return list(itertools.product(*(range(factor.size) for factor in factors)))


def leaf(tree, values):
    while isinstance(tree, Switch):
        tree = tree.cases.get(values[tree.parent], tree.default)
    return tree


def marginals(dbn, state, action):
    """Each state factor's next distribution, and the reward."""
    values = dict(zip((f.name for f in dbn.inputs), (*state, *action), strict=True))
    rows = []
    for factor in dbn.states:
        match leaf(dbn.transitions[factor.name], values):
            case Constant(value):
                rows.append(np.eye(factor.size)[int(value)])
            case Copy(parent, shift):
                rows.append(np.eye(factor.size)[(values[parent] + shift) % factor.size])
            case node:
                rows.append(np.array(node.probabilities))
    return rows, np.mean([leaf(tree, values).value for tree in dbn.rewards.values()])


def product(rows):
    joint = np.ones(1)
    for row in rows:
        joint = np.outer(joint, row).ravel()
    return joint


def matrices(dbn):
    """P[s, a, s′] and R[s, a], in dictionary order, and the initial state's number."""
    states, actions = assignments(dbn.states), assignments(dbn.actions)
    steps = [[marginals(dbn, state, action) for action in actions] for state in states]
    transitions = np.array([[product(rows) for rows, _ in row] for row in steps])
    rewards = np.array([[reward for _, reward in row] for row in steps])
    return transitions, rewards, states.index(tuple(dbn.initial_state.tolist()))


def gains(choices):
    """Each state's optimal gain, by the multichain linear program. A choice is (s, r, P)."""
    count = len(choices[0][2])
    eye, rows, right = np.eye(count), [], []
    for state, reward, row in choices:
        rows += [[*(row - eye[state]), *np.zeros(count)], [*-eye[state], *(row - eye[state])]]
        right += [0, -reward]
    return linprog([1] * count + [0] * count, rows, right, bounds=(None, None)).x[:count]


def gain(dbn, policy=None):
    """The optimal gain from the initial state, or that of a policy."""
    transitions, rewards, start = matrices(dbn)
    states, actions = assignments(dbn.states), assignments(dbn.actions)
    return gains(
        [
            (s, rewards[s, a], transitions[s, a])
            for s, a in np.ndindex(rewards.shape)
            if policy is None or tuple(policy.choose(np.array(states[s]))) == actions[a]
        ]
    )[start]


def total(dbn, horizon, discount=1):
    transitions, rewards, start = matrices(dbn)
    values = np.zeros(len(rewards))
    for _ in range(horizon):
        values = (rewards + discount * transitions @ values).max(axis=1)
    return values[start]


def options(model, x):
    """Each state factor's distributions, one for each scope and direction; and the best reward."""
    rows = [
        [table[tuple(x[i] for i in scope)] for scope, table in model.tables(target).items()]
        for target in range(len(model.spaces.targets))
    ]
    moving = len(model.spaces.states)
    moves = [
        [f + (1 - f.sum()) * e for f in floors for e in np.eye(len(f))] for floors in rows[:moving]
    ]
    return moves, np.mean([max(1 - floor[0] for floor in floors) for floors in rows[moving:]])


def is_legal(model, x):
    values = {factor.name: value for factor, value in zip(model.spaces.inputs, x, strict=True)}
    return all(leaf(tree, values).value for tree in model.preconditions)


def optimistic_backup(model, policy=None):
    """The Bellman operator that tries every scope and direction: together, or factor by factor."""
    spaces = model.spaces
    states, shape = assignments(spaces.states), [factor.size for factor in spaces.states]
    pairs = [
        [
            options(model, (*state, *action))
            for action in assignments(spaces.actions)
            if policy is None or tuple(policy.choose(np.array(state))) == action
            if is_legal(model, (*state, *action))
        ]
        for state in states
    ]
    if model.sequential:

        def ahead(moves, h):
            h = h.reshape(shape)
            for rows in reversed(moves):
                h = (h @ np.transpose(rows)).max(axis=-1)
            return h
    else:
        pairs = [
            [(np.array([product(c) for c in itertools.product(*m)]), r) for m, r in p]
            for p in pairs
        ]

        def ahead(moves, h):
            return (moves @ h).max()

    return lambda h: np.array([max(r + ahead(moves, h) for moves, r in pair) for pair in pairs])


def optimistic_value(model, horizon, discount):
    """The expected value of the first state."""
    backup, values = optimistic_backup(model), np.zeros(model.spaces.state_count)
    for _ in range(horizon):
        values = backup(discount * values)
    by_state = dict(zip(assignments(model.spaces.states), values, strict=True))
    return sum(p * by_state[tuple(state)] for state, p in zip(*model.start, strict=True))


def optimistic_gain(model, policy=None):
    backup, h = optimistic_backup(model, policy), np.zeros(model.spaces.state_count)
    while True:
        change = backup(h) - h
        if np.ptp(change) < 1e-10:
            return change.mean()
        h += 0.7 * change


def tally(steps, spaces, target, scope):
    """For each visited row of a scope, the counts of a target's outcomes."""
    counts, moving = defaultdict(lambda: np.zeros(spaces.widths[target])), len(spaces.states)
    for x, successor, rewards, weight in zip(*(column.tolist() for column in steps), strict=True):
        row = counts[tuple(x[i] for i in scope)]
        if target < moving:
            row[successor[target]] += weight
        else:
            row += weight * np.array([1 - rewards[target - moving], rewards[target - moving]])
    return counts


def log_marginal(rows):
    """The Dirichlet(½) marginal likelihood."""
    return sum(
        sum(math.lgamma(k + 0.5) - math.lgamma(0.5) for k in row)
        + math.lgamma(len(row) / 2)
        - math.lgamma(row.sum() + len(row) / 2)
        for row in rows
    )


def log_maximum(rows):
    return sum(k * math.log(k / row.sum()) for row in rows for k in row if k)


def outcomes(dbn, state, action):
    """Every way that a step can go: (chance, next state, reward, whether it ends the trial)."""
    found = [(1.0, dict(zip((f.name for f in dbn.inputs), (*state, *action), strict=True)))]
    for factor, tree in dbn.drawn():
        longer = []
        for chance, values in found:
            match leaf(tree, values):
                case Constant(value):
                    row = {int(value): 1.0}
                case Copy(parent, shift):
                    row = {(values[parent] + shift) % factor.size: 1.0}
                case node:
                    row = dict(enumerate(node.probabilities))
            longer += [(chance * p, values | {factor.name: v}) for v, p in row.items() if p]
        found = longer
    for chance, values in found:
        reward = np.mean([leaf(tree, values).value for tree in dbn.rewards.values()])
        successor = tuple(values[later(factor.name)] for factor in dbn.states)
        yield chance, successor, reward, bool(values.get(ENDING.name))


def walk(tree, values):
    """The leaf of a tree, for values by name."""
    while hasattr(tree, "cases"):
        tree = tree.child(values[tree.parent])
    return tree


def layered_step(dbn, state, action):
    """The mean reward, and the chance of each next state that does not end the trial."""
    names = [factor.name for factor in dbn.inputs]
    rows = [(1.0, dict(zip(names, (*state, *action), strict=True)))]
    for factor, tree in dbn.drawn():
        longer = []
        for chance, values in rows:
            found = walk(tree, values)
            if hasattr(found, "probabilities"):
                spread = dict(enumerate(found.probabilities))
            elif hasattr(found, "shift"):
                spread = {(values[found.parent] + found.shift) % factor.size: 1}
            else:
                spread = {int(found.value): 1}
            longer += [(chance * p, values | {factor.name: v}) for v, p in spread.items() if p]
        rows = longer
    reward, ahead = 0.0, {}
    for chance, values in rows:
        reward += chance * np.mean([walk(tree, values).value for tree in dbn.rewards.values()])
        if not values.get(ENDING.name):
            key = tuple(values[later(factor.name)] for factor in dbn.states)
            ahead[key] = ahead.get(key, 0) + chance
    return reward, ahead


def layered_total(dbn, horizon, discount=1):
    """The optimum of any DBN from its start, by recursion over the states that it reaches."""
    step = functools.cache(functools.partial(layered_step, dbn))

    @functools.cache
    def best(state, left):
        options = (step(state, tuple(action)) for action in assignments(dbn.actions))
        return left and max(
            reward + discount * sum(p * best(after, left - 1) for after, p in ahead.items())
            for reward, ahead in options
        )

    states, chances = dbn.start
    return sum(p * best(tuple(s), horizon) for s, p in zip(states.tolist(), chances, strict=True))
