"""Seeded random tables and trees, with awkward names and labels."""

import numpy as np

from fmdp_compile import TablePolicy
from fmdp_compile.core.model.factors import Factor, all_assignments
from fmdp_compile.fitting.cost_sensitive import cost_sensitive_tree
from fmdp_compile.planning.policies.listed import ListedPolicy
from fmdp_compile.planning.policies.tree import TreePolicy

NAMES = ['a"b', "it's", "select", "x y", "--", "é\\", "{0}", "s", "'''", "%s;"]
LABELS = [
    ("0", "1", "2", "3"),
    ("-2", "-1", "0", "5"),
    ("false", "true"),
    ("0.5", "1.5", "2.0"),
    ("o'clock", 'say "x"', "\\n", "NULL", "ü"),
    ("3", "1", "2"),
    ("01", "02", "03"),
    ("0", "1", "3+"),
    ("0.2", "0.7", "1.1"),
    ("a", "A", "a`b"),
]


def random_policy(seed):
    random = np.random.default_rng(seed)
    names = random.permutation(NAMES).tolist()
    states = [Factor(names[k], LABELS[k]) for k in (0, 1)]
    states += [
        Factor(names[2], LABELS[seed % len(LABELS)]),
        Factor.binned(names[3], [-1, 0.25, 0.7, 7]),
    ]
    actions = [Factor(name, LABELS[random.integers(len(LABELS))]) for name in names[4:6]]
    every, sizes = all_assignments(states), [factor.size for factor in actions]
    if seed % 3 == 0:
        costs, menu = random.random((len(every), 5)), random.integers(sizes, size=(5, 2))
        nodes = cost_sensitive_tree(states, [((0, 1), (1, -1)), ((0, 1), (1, 1))], every, costs, 15)
        return TreePolicy.of_rules(states, actions, nodes, menu)
    tables = random.integers(sizes, size=(1 + 2 * (seed % 2), len(every), 2))
    tables[:, every[:, 0] > 1] = 0
    if seed % 4 == 1:
        return ListedPolicy(states, actions, every[::3], tables[:, ::3].astype("i2"))
    return TablePolicy(states, actions, tables)
