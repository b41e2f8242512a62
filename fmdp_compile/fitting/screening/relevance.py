"""The state factors that a wide log must keep.

One is left out only if it is a bystander: it has no path to the reward or the ending, the operator
does not read it, and no action moves it. Any effect of it that was missed is then mere noise.
"""

from collections.abc import Collection
from dataclasses import replace

from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.given import GivenRule
from fmdp_compile.heuristics.trees.rules import Rule

__all__ = ["relevant"]


def relevant(dynamics: Dynamics, needed: Collection[int]) -> list[int]:
    """Those that may matter, by a model with every weak effect; and those that are `needed`."""
    spaces = dynamics.spaces
    count = len(spaces.states)
    paid = {*replace(dynamics, weak_reward=None).scopes()[-1], *_reads(dynamics.ending)}
    paid |= dynamics.weak_reward.effects.plausible if dynamics.weak_reward else set()
    actions = range(count, len(spaces.inputs))
    moved = {k for k in range(count) if not _reads(dynamics.rules[k]).isdisjoint(actions)}
    kept = _closure(dynamics, {*paid, *moved, *needed})
    return kept or [int(spaces.sizes[:count].argmin())]


def _reads(rule: Rule | GivenRule | None) -> set[int]:
    """Significantly. Any lower bar would let one idle column bring in the next."""
    if isinstance(rule, Rule) and rule.weak:
        return replace(rule, weak=None).reads | rule.weak.significant
    return rule.reads if rule else set()


def _closure(dynamics: Dynamics, waiting: set[int]) -> list[int]:
    """The state factors that lead to some columns of a step."""
    inputs = len(dynamics.spaces.inputs)
    count = len(dynamics.spaces.states)
    reached = set[int]()
    while waiting := waiting - reached:
        column = waiting.pop()
        reached.add(column)
        if column < count:
            waiting.add(inputs + column)
        elif column >= inputs:
            waiting |= _reads(dynamics.rules[column - inputs])
            waiting |= {column - inputs} if column - inputs < count else set()
    return sorted(column for column in reached if column < count)
