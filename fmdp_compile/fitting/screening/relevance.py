"""The state factors from which no path leads to the reward or the ending."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import Steps
from fmdp_compile.fitting.screening.weighting import operator_of
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.given import GivenRule
from fmdp_compile.heuristics.trees.rules import Rule

__all__ = ["relevant"]

_LEAST_OVERLAP = 0.995
"""The mean weight that would undo the operator's use of some columns. It is 1 if every action was
taken whatever they held, and only then could the model tell their effect from the action's.
Even a small lack may be a rule of legality, which a policy would go straight to."""


def relevant(dynamics: Dynamics, sample: Steps, needed: Collection[int]) -> list[int]:
    """Those that may matter, by a model with every weak effect; and those that are `needed`."""
    spaces = dynamics.spaces
    paid = {*replace(dynamics, weak_reward=None).scopes()[-1], *_reads(dynamics.ending)}
    paid |= dynamics.weak_reward.effects.plausible if dynamics.weak_reward else set()
    kept = _closure(dynamics, {*paid, *needed})
    others = [k for k in range(len(spaces.states)) if k not in kept]
    if others and not _overlaps(spaces, sample, kept):
        used = [k for k in others if not _overlaps(spaces, sample, {*kept, *others} - {k})]
        kept = _closure(dynamics, {*kept, *(used or others)})
    return kept or [int(spaces.sizes[: len(spaces.states)].argmin())]


def _reads(rule: Rule | GivenRule | None) -> set[int]:
    if isinstance(rule, Rule) and rule.weak:
        return replace(rule, weak=None).reads | rule.weak.plausible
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


def _overlaps(spaces: Spaces, sample: Steps, kept: Iterable[int]) -> bool:
    def probabilities(columns: list[int]) -> np.ndarray:
        factors = [spaces.states[k] for k in columns] or [spaces.states[0]]

        def known(steps: Steps) -> np.ndarray:
            held: np.ndarray = steps.inputs[:, columns or [0]] * bool(columns)
            return held

        return operator_of(spaces, sample, factors, known)(sample)

    ratios = probabilities(sorted(kept)) / probabilities(list(range(len(spaces.states))))
    return bool(sample.weights @ ratios >= _LEAST_OVERLAP * sample.weights.sum())
