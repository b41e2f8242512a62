"""Sizes and scopes of a DBN, measured on its graph."""

from collections import Counter
from dataclasses import dataclass

from fmdp_compile.model.dbn import DBN

__all__ = ["Statistics", "measure"]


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
    order = {factor.name: index for index, factor in enumerate(dbn.inputs)}

    def scope(kind: str, name: str) -> list[str]:
        names = (f"{n}'" if k == "next" else n for k, n in graph.predecessors((kind, name)))
        return sorted(names, key=lambda parent: order.get(parent, len(order)))

    transitions = {factor.name: scope("next", factor.name) for factor in dbn.states}
    transitions |= {factor.name: scope("hidden", factor.name) for factor in dbn.hidden}
    rewards = {name: scope("reward", name) for name in dbn.rewards}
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
