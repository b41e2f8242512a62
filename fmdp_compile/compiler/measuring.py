"""Sizes and scopes of a DBN, measured on its graph; and for a gadget, the paper's bounds."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from fmdp_compile.compiler.gadgets.parts import halvings
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.network import Node

__all__ = ["Comparison", "Statistics", "compare_sizes", "compare_with_paper", "measure"]


@dataclass(frozen=True)
class Statistics:
    """Scopes count state and action factors alike."""

    state_factors: int
    action_factors: int
    reward_factors: int
    max_factor_size: int
    max_transition_scope: int
    max_reward_scope: int
    transition_scopes: dict[str, list[str]]
    reward_scopes: dict[str, list[str]]
    part_sizes: dict[str, int]


def measure(dbn: DBN) -> Statistics:
    """Measure `dbn`."""
    graph = dbn.graph()
    order = {node: place for place, node in enumerate(dbn.network.in_order())}

    def scope(node: Node) -> list[str]:
        inputs = [parent for parent in graph.predecessors(node) if parent[0] in ("state", "action")]
        drawn = graph.pred[node].keys() - inputs
        names = [name for _, name in sorted(inputs, key=order.__getitem__)]
        return names + sorted(f"{name}'" if kind == "next" else name for kind, name in drawn)

    transitions = {factor.name: scope(("next", factor.name)) for factor in dbn.states}
    transitions |= {factor.name: scope(("hidden", factor.name)) for factor in dbn.hidden}
    rewards = {name: scope(("reward", name)) for name in dbn.rewards}
    return Statistics(
        state_factors=len(dbn.states),
        action_factors=len(dbn.actions),
        reward_factors=len(dbn.rewards),
        max_factor_size=max(factor.size for factor in dbn.inputs),
        max_transition_scope=max(map(len, transitions.values())),
        max_reward_scope=max(map(len, rewards.values())),
        transition_scopes=transitions,
        reward_scopes=rewards,
        part_sizes=dict(Counter(dbn.parts.values())),
    )


class Comparison(NamedTuple):
    """A part's count of factors, or another measure, and its bound."""

    part: str
    size: int
    bound: int
    formula: str


def compare_with_paper(dbn: DBN, measured: Statistics) -> list[Comparison]:
    """A row for each part of a gadget, then its period and scopes. Other DBNs have none.

    Where the paper takes a count to be a power of two, it is rounded up to one: ⌈·⌉₂.
    """
    if dbn.origin is None:
        return []
    origin = dbn.origin
    d, n, rewards, m = origin.states, origin.inputs, origin.rewards, origin.scope_size
    targets = d + rewards
    cells = 2 << halvings(n)
    joint = {
        "action": (n - d, "n − d"),
        "direction": (d, "d"),
        "counter": (1, "1"),
        "workspace": (cells * m * targets, "2⌈n⌉₂·m(d + ℓ)"),
    }
    parts = {
        "indices": {
            **joint,
            "index": (m * targets, "m(d + ℓ)"),
            "latch": (d + m * targets, "d + m(d + ℓ)"),
            "consistency": (targets, "d + ℓ"),
            "reduction": (1 << halvings(targets), "⌈d + ℓ⌉₂"),
            "period": (halvings(max(n, targets)) + 2, "⌈log max(n, d + ℓ)⌉ + 2"),
        },
        "scopes": {
            **joint,
            "scope": (targets, "d + ℓ"),
            "latch": (d + targets, "2d + ℓ"),
            "period": (halvings(n) + 2, "⌈log n⌉ + 2"),
        },
        "sequential": {
            "action": (1, "1"),
            "counter": (1, "1"),
            "latch": (n - d + m + m * rewards, "n − d + m + mℓ"),
            "workspace": (cells * m, "2⌈n⌉₂·m"),
            "staging": (d, "d"),
            "consistency": (1, "1"),
            "period": (2 + targets * (m + halvings(n) + 1), "2 + (d + ℓ)(m + ⌈log n⌉ + 1)"),
        },
    }.get(origin.kind, {"action": joint["action"], "direction": joint["direction"]})
    bounds = {
        "state": (d, "d"),
        **parts,
        "transition scope": (m + 3, "m + 3"),
        "reward scope": (m + 2, "m + 2"),
    }
    sizes = measured.part_sizes | {
        "period": dbn.period,
        "transition scope": measured.max_transition_scope,
        "reward scope": measured.max_reward_scope,
    }
    return [Comparison(part, sizes.get(part, 0), *bound) for part, bound in bounds.items()]


def compare_sizes(dbn: DBN) -> list[Comparison]:
    """For each part of a gadget, the most values that one of its factors has.

    The paper keeps those within W, the size of the largest real factor, or what naming a parent or
    counting the steps takes. A workspace's last cell passes that, as it holds an index with a
    value.
    """
    origin = dbn.origin
    if origin is None:
        return []
    largest: dict[str, int] = {}
    for factor in dbn.inputs:
        part = dbn.parts[factor.name]
        largest[part] = max(largest.get(part, 0), factor.size)
    real = [factor.size for factor in dbn.inputs if dbn.parts[factor.name] in ("state", "action")]
    if origin.kind == "sequential":  # its first latches hold the real action, which is one choice
        latches = [factor.size for factor in dbn.states if dbn.parts[factor.name] == "latch"]
        real[-1] = math.prod(latches[: origin.inputs - origin.states])
    widest = max(real)
    choices = (origin.inputs, "max(W, n)")
    if origin.kind == "scopes":
        choices = (math.comb(origin.inputs, origin.scope_size), "max(W, C(n, m))")
    bounds = dict.fromkeys(("state", "direction", "staging"), (widest, "W"))
    bounds |= dict.fromkeys(("consistency", "reduction"), (2, "2"))
    bounds["counter"] = (dbn.period, "the period")
    return [
        Comparison(part, size, *bounds.get(part, (max(widest, choices[0]), choices[1])))
        for part, size in largest.items()
    ]
