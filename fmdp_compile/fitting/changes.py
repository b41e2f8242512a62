"""Where a policy differs from the operator's, with the evidence; and where the log has none."""

from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.fitting.describing import action_name, leaf_words
from fmdp_compile.heuristics.off_policy import Residuals, correction
from fmdp_compile.heuristics.pessimism.analysis import Analysis, PolicyEvaluation
from fmdp_compile.heuristics.pessimism.behaviour import Behaviour, action_rules
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.priority import PriorityPolicy

__all__ = ["Change", "Habit", "changes", "habits", "never_varies"]

_MOST_STATES = 2_000
_MOST_LINES = 12
_DETAIL = 500
"""The tree is grown as for so many steps, which keeps its cases few enough to read."""
_NEVER = 0.002
"""An operator who departs from a rule on fewer of its steps has not tried anything else."""


class Change(NamedTuple):
    """`when` this holds, as in so many `steps`, the policy takes the `new` action for the `usual`
    ones. The log `tried` it so often there. Once, it is worth the `benefit`, with this `error`."""

    when: str
    steps: float
    usual: str
    new: str
    tried: float
    benefit: float
    error: float


class Habit(NamedTuple):
    """`when` this holds, the log took this `action` in all of so many `steps`."""

    when: str
    action: str
    steps: float


def changes(
    analysis: Analysis[Dynamics],
    policy: Policy,
    evaluation: PolicyEvaluation,
    residuals: Residuals,
    effect: float,
) -> list[Change]:
    """The commonest, as the leaves of a tree. Each is valued by one doubly robust step, under a
    design `effect`."""
    behaviour = analysis.behaviour
    spaces = behaviour.spaces
    count = len(spaces.states)
    firsts, numbers = group_rows(behaviour.pairs[:, :count])
    steps = np.bincount(numbers, behaviour.counts)
    common = np.argsort(-steps, kind="stable")[:_MOST_STATES]
    states, steps = behaviour.pairs[firsts[common], :count], steps[common]
    usual = behaviour.usual.choose_many(states)
    new = _taken(policy, evaluation, states)
    differs = (usual != new).any(axis=1)
    kinds = group_rows(np.where(differs[:, None], new, -1).astype(VALUE))[1]
    if not differs.any():
        return []
    labelled = np.column_stack([states, kinds]).astype(VALUE)
    weights = steps * min(1, _DETAIL / steps.sum())
    (rule,) = action_rules(spaces.states, [Factor.numbered("", kinds.max() + 2)], labelled, weights)
    leaves = rule.leaf_of(states)

    def valued(here: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, float, float]:
        """By each member; and the correction's variance, and the steps that took the actions."""
        pairs = np.hstack([states[here], actions[here]])
        shares = steps[here] / steps[here].sum()
        taken = group_rows(np.vstack([actions[here], residuals.pairs[:, count:]]))[1]
        alike = np.isin(taken[len(here) :], taken[: len(here)])
        fix = correction(spaces.inputs, pairs, shares, residuals.select(alike))
        values = analysis.action_values(pairs, evaluation.ahead) @ shares + fix.amount
        return values, fix.variance, float(behaviour.steps_at(pairs).sum())

    cases = []
    for leaf, when in leaf_words(rule).items():
        here = np.flatnonzero((leaves == leaf) & (kinds == rule.probabilities(leaf).argmax()))
        if differs[here].any():
            cases.append((float(steps[here].sum()), when, here))
    lines = []
    for total, when, here in sorted(cases, key=lambda case: -case[0])[:_MOST_LINES]:
        before, noise_before, _ = valued(here, usual)
        after, noise_after, tried = valued(here, new)
        variance = max((after - before).var(ddof=1), noise_before + noise_after)
        names = [action_name(spaces.actions, *actions[here]) for actions in (usual, new)]
        estimate = float((after - before).mean()), float(effect * variance) ** 0.5
        lines.append(Change(when, total, names[0], names[1], tried, *estimate))
    return lines


def _taken(policy: Policy, evaluation: PolicyEvaluation, states: np.ndarray) -> np.ndarray:
    """The policy's action in each state; in a fleet, the one that the budget mostly leaves it."""
    actions = policy.choose_many(states)
    if isinstance(policy, PriorityPolicy):
        visited, taken = np.hsplit(
            evaluation.visited[evaluation.visits.argsort()], [states.shape[1]]
        )
        commonest = dict(zip((visited @ policy.strides).tolist(), taken, strict=True))
        numbers = (states @ policy.strides).tolist()
        actions = np.array([commonest.get(n, a) for n, a in zip(numbers, actions, strict=True)])
    return actions


def habits(behaviour: Behaviour) -> list[Habit]:
    """The commonest cases in which the operator never did anything else."""
    lines = []
    for factor, rule in zip(behaviour.spaces.actions, behaviour.rules, strict=True):
        for leaf, when in leaf_words(rule).items():
            values, weights = rule.counts[leaf]
            if weights.max() >= (1 - _NEVER) * weights.sum():
                named = action_name([factor], values[[weights.argmax()]])
                lines.append(Habit(when, named, float(weights.sum())))
    return sorted(lines, key=lambda habit: -habit.steps)[:_MOST_LINES]


def never_varies(behaviour: Behaviour) -> bool:
    """Whether the state all but settles the operator's action."""
    departs = np.isfinite(behaviour.precedents(behaviour.pairs))
    return bool(behaviour.counts @ departs <= _NEVER * behaviour.counts.sum())
