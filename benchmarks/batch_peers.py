"""Plain peers of `fit`: value iteration on a table of counts, and fitted Q iteration."""

import numpy as np
from scipy import sparse, spatial

_DISCOUNT = 0.99
_Q_DISCOUNT, _Q_ROUNDS, _TREES = 0.95, 50, 20


def read_steps(system, path):
    """A system's log as state numbers, action numbers, rewards, next state numbers and endings."""
    rows, factors = np.loadtxt(path, delimiter=",", skiprows=1), len(system.states)
    states, actions, rewards, after, rest = np.hsplit(
        rows, np.cumsum([factors, len(system.actions), 1, factors])
    )
    numbers = {action: k for k, action in enumerate(system.all_actions)}
    return (
        system.number(states.astype(int)),
        np.array([numbers[tuple(action)] for action in actions.astype(int).tolist()]),
        rewards[:, 0],
        system.number(after.astype(int)),
        rest[:, -1] > 0 if system.episodic else np.zeros(len(rows), bool),
    )


def count_table_policy(system, path):
    """An action number for each state. A state that the log lacks is taken for the nearest that
    it has, with each factor scaled by its spread."""
    states, actions, rewards, after, ended = read_steps(system, path)
    size, width = len(system.all_states), len(system.all_actions)
    pairs = states * width + actions
    counts = np.bincount(pairs, minlength=size * width)
    paid = np.bincount(pairs, rewards / counts[pairs], len(counts))
    moves = sparse.csr_array((~ended / counts[pairs], (pairs, after)), (len(counts), size))
    tried, values = counts.reshape(size, width) > 0, np.zeros(size)
    seen, places = np.flatnonzero(tried.any(axis=1)), np.array(system.all_states)
    places = places / places.std(axis=0)
    nearest = seen[spatial.KDTree(places[seen]).query(places)[1]]
    for _ in range(1_000):
        q = np.where(tried, (paid + _DISCOUNT * moves @ values).reshape(size, width), -np.inf)
        values = q.max(axis=1)[nearest]
    return _legal(system, q[nearest])


def _legal(system, q):
    """The best legal action in each state."""
    return np.where(system.allowed, np.maximum(q, -1e300), -np.inf).argmax(axis=1)


def fitted_q_policy(system, path):
    """Ernst, Geurts and Wehenkel's, with extremely randomised trees: one policy for each of two
    sizes of leaf. Steps with one state and action are one weighted row."""
    from sklearn.ensemble import ExtraTreesRegressor

    states, actions, rewards, after, ended = read_steps(system, path)
    size, width = len(system.all_states), len(system.all_actions)
    grid = np.array(
        [state + action for state in system.all_states for action in system.all_actions]
    )
    pairs, rows, counts = np.unique(
        states * width + actions, return_inverse=True, return_counts=True
    )
    for leaf in (2, 10):
        trees = ExtraTreesRegressor(
            _TREES, min_weight_fraction_leaf=leaf / len(rows), random_state=0
        )
        q = np.zeros((size, width))
        for _ in range(_Q_ROUNDS):
            values = np.where(system.allowed, q, -np.inf).max(axis=1)
            targets = np.bincount(rows, rewards + _Q_DISCOUNT * values[after] * ~ended) / counts
            q = trees.fit(grid[pairs], targets, counts).predict(grid).reshape(size, width)
        yield _legal(system, q)
