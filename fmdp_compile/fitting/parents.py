"""Who affects whom in a fitted model, by name."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from fmdp_compile.core.model.trees import parents, shown
from fmdp_compile.heuristics.trees.dynamics import Dynamics, columns_of
from fmdp_compile.heuristics.trees.given import GivenRule
from fmdp_compile.heuristics.trees.rules import Rule

__all__ = ["Parents", "structure_of"]


class Parents(NamedTuple):
    """`weak_parents` are in the model too, but the evidence for them is not significant."""

    parents: dict[str, list[str]]
    weak_parents: dict[str, list[str]]
    reward_terms: list[list[str]]
    action_matters: bool
    ending: list[str]


def structure_of(dynamics: Dynamics) -> Parents:
    """The parents of each state factor, and the scope of each term of the reward."""
    spaces = dynamics.spaces
    columns = {factor.name: k for k, factor in enumerate(columns_of(spaces))}
    names = list(map(shown, columns))

    def insignificant(rule: Rule | GivenRule | None) -> set[int]:
        if not isinstance(rule, Rule) or not rule.weak:
            return set()
        return rule.reads - replace(rule, weak=None).reads - rule.weak.significant

    def named(numbers: Iterable[int]) -> list[str]:
        return [names[k] for k in sorted(numbers)]

    sure = {}
    weak = {}
    matter = set[int]()
    for factor, rule, read in zip(spaces.states, dynamics.rules, dynamics.parents(), strict=False):
        scope = {columns[name] for name in read} if rule else set()
        sure[factor.name] = named(scope - insignificant(rule))
        weak[factor.name] = named(insignificant(rule))
        matter |= scope - insignificant(rule)
    trees = dynamics.reward.trees(columns_of(spaces)) if dynamics.reward else []
    terms = [{columns[name] for name in parents(tree)} for tree in trees]
    effects = dynamics.weak_reward and dynamics.weak_reward.effects
    if effects:
        terms += [set(group) for group in effects.tables if effects.significant.issuperset(group)]
    for rule in filter(None, [dynamics.ending, *dynamics.rules[len(spaces.states) :]]):
        matter |= rule.reads - insignificant(rule)
    acting = not matter.union(*terms).isdisjoint(range(len(spaces.states), len(spaces.inputs)))
    return Parents(
        sure,
        {name: scope for name, scope in weak.items() if scope},
        [named(t) for t in terms if t],
        acting,
        named(dynamics.ending.reads - insignificant(dynamics.ending) if dynamics.ending else ()),
    )
