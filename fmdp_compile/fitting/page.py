"""What the report on a fit says."""

import math
from typing import Any

import numpy as np

from fmdp_compile.core.errors import listing
from fmdp_compile.core.model.factors import label_of
from fmdp_compile.core.model.trees import parents, shown
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.fitting.action_values import ActionValues
from fmdp_compile.fitting.describing import (
    MOST_LINES,
    Cases,
    action_name,
    action_words,
    policy_lines,
    rule_lines,
    share,
    term_line,
    weak_words,
)
from fmdp_compile.fitting.headline import Units, amount
from fmdp_compile.fitting.result import Fit
from fmdp_compile.fitting.selection import Compared
from fmdp_compile.heuristics.off_policy import QUANTILE
from fmdp_compile.heuristics.pessimism.behaviour import action_rules
from fmdp_compile.heuristics.trees.dynamics import columns_of
from fmdp_compile.heuristics.trees.given import GivenRule
from fmdp_compile.heuristics.trees.rewards import RewardRule, RewardTable
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.heuristics.trees.terms import Terms
from fmdp_compile.planning.policies.baselines import RandomPolicy
from fmdp_compile.planning.policies.priority import PriorityPolicy
from fmdp_compile.planning.policies.tree import TreePolicy

__all__ = ["page_of"]

_MOST_STATES = 5_000
_MOST_ROWS = 15
_MOST_ACTIONS = 6


def page_of(fit: Fit) -> dict[str, Any]:
    """The context of the report's template. All its text is plain, and the template escapes it."""
    report: dict[str, Any] = fit.as_json()
    dynamics = fit.dynamics
    rules = {
        f"Next {factor.name}": rule_lines(rule, [f"becomes {label}" for label in factor.values])
        for factor, rule in zip(fit.model.states, dynamics.rules, strict=False)
        if isinstance(rule, Rule)
    }
    observed = zip(dynamics.spaces.observed, dynamics.rules[len(fit.model.states) :], strict=True)
    rules |= {
        factor.name: rule_lines(rule, [f"is {label}" for label in factor.values])
        for factor, rule in observed
        if isinstance(rule, Rule)
    }
    derived = {*report["counts"], *(lag.name for lag in fit.policy.recipe.lags)}
    derived.update(fit.policy.recipe.ignored)
    given = [
        f"next {factor.name}"
        for factor, rule in zip(fit.model.states, dynamics.rules, strict=False)
        if isinstance(rule, GivenRule) and factor.name not in derived
    ] + ["the reward"] * isinstance(dynamics.reward, RewardTable)
    moves = fit.objective.horizon != 1
    targets = [(f"next {name}", scope) for name, scope in fit.parents.items() if moves]
    targets.append(("reward", report["reward_parents"]))
    if dynamics.ending and fit.model.ending:
        rules["The case"] = rule_lines(dynamics.ending, ["goes on", "ends"])
        targets.append(("case ends", sorted(map(shown, parents(fit.model.ending)))))
    return (
        report
        | _policy(fit)
        | {
            "rules": rules | _reward(fit),
            "inputs": [factor.name for factor in (*fit.model.inputs, *dynamics.spaces.observed)],
            "targets": targets,
            "given": listing(given, 20),
            "logged_interval": [
                fit.logged_value + z * fit.selection.logged_error for z in (-QUANTILE, QUANTILE)
            ],
            "units": Units.of(report),
            "headline": Units.of(report).headline(report),
            "per": _per(fit, report["roles"]),
            "totals": Units.of(report).totals(report),
            "amount": amount,
            "quantile": QUANTILE,
            "notes": fit.warnings,
            "changed": fit.screening.changed,
            "shares": _shares(fit),
            "priorities": _priorities(fit),
            "budget_note": Units.of(report).one_more(report),
            "timed": bool(fit.policy.horizon),
            "choices": [_choices(value) for value in fit.action_values],
            "uncovered_share": share(fit.verdict.uncovered),
        }
    )


def _per(fit: Fit, roles: dict[str, list[str]]) -> str:
    """What one value is for, in the log's own words."""
    objective = fit.objective
    case = roles.get("episode", roles.get("unit", ["case"]))[0]
    if fit.summary.scoring.objective.is_average or objective.horizon == 1:
        return f"for one {case} in one period" if "unit" in roles else "for one row"
    span = f"over {objective.horizon:,} rows" if objective.horizon else "from start to end"
    if objective.discount < 1:
        span += f", with each later row counted at {objective.discount:g} of the one before"
    return f"for one {case} {span}"


def _named(values: dict[str, Any]) -> str:
    pairs = [f"{name} = {label_of(value)}" for name, value in values.items()]
    return ", ".join(pairs)


def _action_name(action: dict[str, Any]) -> str:
    first, *others = action.values()
    return first if isinstance(first, str) and not others else _named(action)


def _choices(each: ActionValues) -> dict[str, Any]:
    """Each action's shortfall beside the best, with the standard error of that."""
    rows = [
        (_action_name(action), value - each.values[0], math.hypot(error, each.errors[0]), tried)
        for action, value, error, tried in zip(*each[2:6], strict=True)
    ]
    return {
        "state": _named(each.state) if each.state else "all rows together",
        "steps": each.steps,
        "tied": each.tied,
        "rows": rows[:_MOST_ACTIONS],
        "unsupported": listing(map(_action_name, each.unsupported), _MOST_ACTIONS),
    }


def _shares(fit: Fit) -> list[tuple[str, float, float]]:
    """How often the log took each action, and how often the policy is expected to."""
    count = len(fit.policy.states)
    rows = fit.logged_pairs
    evaluation = fit.selection.valued.whole.evaluation
    actions = np.vstack([rows.values[:, count:], evaluation.visited[:, count:]])
    firsts, numbers = group_rows(actions)
    logged, planned = (
        np.bincount(part, weights, len(firsts)) / weights.sum()
        for part, weights in zip(
            np.split(numbers, [len(rows.values)]), (rows.weights, evaluation.visits), strict=True
        )
    )
    commonest = np.argsort(-np.maximum(logged, planned), kind="stable")[:_MOST_ROWS]
    common = sorted(commonest, key=lambda k: actions[firsts[k]].tolist())
    names = (action_name(fit.policy.actions, actions[firsts[k]]) for k in common)
    return list(zip(names, logged[common].tolist(), planned[common].tolist(), strict=True))


def _priorities(fit: Fit) -> list[tuple[str, str, float, float]]:
    """For a fleet's commonest states and its most urgent: the action, its priority, the steps."""
    policy, rows = fit.policy, fit.logged_pairs
    if not isinstance(policy, PriorityPolicy):
        return []
    states = rows.values[:, : len(policy.states)]
    numbers, firsts, places = np.unique(states @ policy.strides, True, True)
    steps = np.bincount(places, rows.weights)
    priorities = policy.priorities(numbers)
    shown = {*np.argsort(-steps)[:_MOST_ROWS], *np.argsort(-priorities)[:_MOST_ROWS]}
    return [
        (
            action_words(policy.states, states[firsts[k]]),
            action_name(policy.actions, policy.table[numbers[k]]),
            priorities[k],
            steps[k],
        )
        for k in sorted(shown, key=lambda k: -priorities[k])
    ]


def _reward(fit: Fit) -> dict[str, Cases]:
    dynamics, rows = fit.dynamics, fit.summary.rows
    reward = dynamics.reward
    factors = columns_of(dynamics.spaces)
    weak = weak_words(factors, dynamics.weak_reward and dynamics.weak_reward.effects)
    if isinstance(reward, RewardRule):
        cases = rule_lines(reward.rule, lambda leaf: f"{reward.at_leaf(leaf):.4g} on average")
        return {"The reward": cases._replace(weak=weak)}
    if not isinstance(reward, Terms):
        return {}
    factors = [*factors[: reward.width], *(total.factor for total in reward.sums)]
    lines = [
        term_line(
            factors, term, amount, rows.weights @ (reward.only([k]).design(rows.values)[:, 0] != 0)
        )
        for k, (term, amount) in enumerate(zip(reward.terms, reward.amounts, strict=True))
        if amount or len(reward.terms) == 1
    ]
    return {
        "The reward, a sum": Cases(
            sorted(lines, key=lambda line: -line.steps)[:MOST_LINES], len(lines), weak
        )
    }


def _policy(fit: Fit) -> dict[str, Any]:
    """The policy at the commonest states of the log, beside what the log did there."""
    model, rows = fit.policy, fit.logged_pairs
    state_factors = len(model.states)
    inputs = rows.values.shape[1]
    firsts, numbers = group_rows(rows.values[:, :state_factors])
    visits = np.bincount(numbers, rows.weights)
    common = np.argsort(-visits, kind="stable")[:_MOST_STATES]
    states, weights = rows.values[firsts[common], :state_factors], visits[common]
    actions = fit.policy.choose_many(states)
    chosen = np.full((len(firsts), inputs - state_factors), -1)
    chosen[common] = actions
    followed = (rows.values[:, state_factors:inputs] == chosen[numbers]).all(axis=1)
    agreeing = np.bincount(numbers, rows.weights * followed)[common]

    return {
        "policy": _summary(fit, states, actions, weights),
        "exact": fit.rules is not None,
        "rivals": [_rival(rival, states, actions, weights) for rival in fit.compared],
        "agreement": share(agreeing.sum() / weights.sum()),
        "states_seen": len(firsts),
        "states_possible": math.prod(factor.size for factor in model.states),
        "rare": _rare(fit),
    }


def _summary(
    fit: Fit, states: np.ndarray, actions: np.ndarray, weights: np.ndarray
) -> dict[str, Cases]:
    if isinstance(fit.policy, TreePolicy) and fit.policy.shared:
        lines = policy_lines(fit.policy, fit.logged_pairs)
        return {listing(factor.name for factor in fit.model.actions): Cases(lines, len(lines))}
    learned = action_rules(
        fit.policy.states, fit.policy.actions, np.hstack([states, actions]), weights
    )
    return {
        f.name: rule_lines(rule, f.values)
        for f, rule in zip(fit.model.actions, learned, strict=True)
    }


def _rival(
    rival: Compared, states: np.ndarray, actions: np.ndarray, weights: np.ndarray
) -> dict[str, Any]:
    """Where a policy of the user's differs from the new one's `actions`."""
    policy = rival.policy
    if isinstance(policy, RandomPolicy):
        return rival.as_json() | {"agreement": None, "differences": []}
    rival_actions = policy.choose_many(states)
    differs = (rival_actions != actions).any(axis=1)
    return rival.as_json() | {
        "agreement": share(weights[~differs].sum() / weights.sum()),
        "differences": [
            (
                action_words(policy.states, states[k]),
                weights[k],
                *(action_words(policy.actions, taken[k]) for taken in (rival_actions, actions)),
            )
            for k in np.flatnonzero(differs)[:_MOST_ROWS]
        ],
    }


def _rare(fit: Fit) -> dict[str, Any]:
    """The pairs of a value and an action that the log has least of."""
    counts, model = fit.coverage.counts.T, fit.policy
    values = [f"{f.name} = {label}" for f in model.states for label in f.values]
    actions = [f"{f.name} = {label}" for f in model.actions for label in f.values]
    totals = counts[: model.actions[0].size].sum(axis=0)
    untried = (counts == 0) & (totals > 0)
    order = np.argsort(-totals * untried.any(axis=0), kind="stable")[:_MOST_ROWS]
    return {
        "never_left": listing(values[k] for k in np.flatnonzero(totals == 0)),
        "untried": [
            (values[k], totals[k], listing((actions[a] for a in np.flatnonzero(untried[:, k])), 5))
            for k in order
            if untried[:, k].any()
        ],
        "untried_count": int(untried.sum()),
    }
