"""Small networks of machines, with any links and any rule."""

import numpy as np

from fmdp_compile import Schema, Signature, define_problem


def network(links, chances, levels=2, told=None):
    """Machine x watches each y with (x, y) in `links`. ``chances(x, state, fixed)`` is the row of
    its next level. The signature has the links that are `told`; by default all."""
    machines = range(1 + max(map(max, links)))
    names = [f"level(m{x})" for x in machines]
    actions = ["noop", *(f"fix(m{x})" for x in machines)]

    def rule(x):
        def row(*values):
            return dict(enumerate(chances(x, values[:-1], values[-1] == actions[x + 1])))

        return [*names, "action"], row

    problem = define_problem(
        "network",
        states=dict.fromkeys(names, levels),
        actions={"action": actions},
        transitions={names[x]: rule(x) for x in machines},
        rewards={f"r{x}": ([names[x]], lambda level: level / (levels - 1)) for x in machines},
    )
    schemas = [
        Schema("level", ("machine",), range="bool" if levels == 2 else "int"),
        Schema("fix", ("machine",), "action"),
        Schema("LINK", ("machine", "machine"), "fact"),
    ]
    facts = {"LINK": {(f"m{x}", f"m{y}"): True for x, y in (links if told is None else told)}}
    problem.signature = Signature(
        "network", {"machine": [f"m{x}" for x in machines]}, schemas, facts
    )
    return problem


def alike(links, seed, levels=2):
    """A random rule on a machine's level, its repair, and for booleans those that it watches."""
    table = np.random.default_rng(seed).dirichlet(np.ones(levels), (levels, 2, 9))

    def chances(x, state, fixed):
        count = sum(state[y] for own, y in links if own == x) if levels == 2 else 0
        return table[state[x], int(fixed), count]

    return chances


def features_by_hand(links, x, state, action):
    """Each feature of a machine, by its name. Action 0 idles, and action x + 1 fixes machine x."""
    found = {"level(x)": state[x], "fix(x)": int(action == x + 1)}
    for text, pairs in (("LINK(x,y)", links), ("LINK(y,x)", [pair[::-1] for pair in links])):
        others = [y for own, y in pairs if own == x]
        degrees = sorted({sum(own == k for own, _ in pairs) for k in range(len(state))})
        found[f"#{{y: {text}}}"] = degrees.index(len(others))
        found[f"#{{y: {text} ^ level(y)}}"] = sum(state[y] for y in others)
        found[f"#{{y: {text} ^ fix(y)}}"] = sum(action == y + 1 for y in others)
    return found
