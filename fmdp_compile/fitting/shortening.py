"""A tree of few leaves that loses little of a policy's value.

By the performance difference lemma, a tree loses Σ μ(s)·[Q(s, π(s)) − Q(s, tree(s))], where μ are
its own visits and Q the values of the policy π. That is a cost-sensitive classification, on states
that depend on its answer. So the tree is fitted again on the states that earlier trees came to, as
in DAgger and VIPER.
"""

from itertools import combinations

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.two_way import leaves_under
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.fitting.cost_sensitive import cost_sensitive_tree
from fmdp_compile.fitting.verdict import lower_bound
from fmdp_compile.heuristics.pessimism.analysis import Analysis, ValueFunction
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.given import GivenRule
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.heuristics.trees.terms import Terms
from fmdp_compile.planning.learned import Chosen
from fmdp_compile.planning.policies.tree import TreePolicy

__all__ = ["shorten"]

_ROUNDS = 5
_PAIRS = 10_000
"""About how many states times actions are drawn from each tree's visits, if not all are listed."""
_TIE = 1e-6
"""What it costs to depart from the policy at all, as a share of the range of the values."""
_ILLEGAL = 1e12
_SLACK = 0.01
"""The share of the policy's gain over the log that is given up for fewer leaves."""
_FLOOR = 0.02
"""The weight that all states share evenly, so that none is left to probability."""

_Terms = tuple[tuple[int, int], ...]


def shorten(analysis: Analysis[Dynamics], chosen: Chosen, leaves: int, logged: float) -> Chosen:
    """The tree with at most so many leaves that stands in for the `chosen` policy: of those that
    are tried, the one with the highest lower bound. The log's own policy is worth `logged`."""
    spaces = analysis.behaviour.spaces
    candidates = analysis.actions
    random = np.random.default_rng(0)
    evaluation = analysis.evaluate(chosen.policy)
    sums = _sums(analysis.ensemble.best)
    ahead, listed = evaluation.ahead, analysis.listed_states
    states = np.empty((0, len(spaces.states)), candidates.dtype)
    losses = np.empty((0, len(candidates)))
    weights = np.empty(0)
    tried: list[tuple[float, TreePolicy]] = []
    policy = None
    slack = _SLACK * abs(evaluation.value - logged) / evaluation.visits.sum()
    for _ in range(_ROUNDS + 1):
        visited = evaluation.visited[:, : len(spaces.states)]
        visits = evaluation.visits
        if not len(listed):
            count = 50 + _PAIRS // len(candidates)
            drawn = random.choice(len(visits), count, p=visits / visits.sum())
            visited = visited[drawn]
            visits = np.full(count, visits.sum() / count)
        every = np.vstack([states, visited, listed])
        firsts, numbers = group_rows(every)
        renumbered = np.argsort(np.argsort(firsts))[numbers]  # earlier states keep their numbers
        fresh = every[np.sort(firsts)[len(states) :]]
        states = every[np.sort(firsts)]
        if len(fresh):
            losses = np.vstack([losses, _losses(analysis, chosen, fresh, ahead)])
        occupancy = np.bincount(renumbered[len(weights) :][: len(visits)], visits, len(states))
        occupancy += _FLOOR * occupancy.sum() / len(occupancy)
        if policy:
            lost = losses[
                np.arange(len(states)), leaves_under(policy.shared, spaces.states, states)
            ]
            if not (lost >= _ILLEGAL).any():
                tried.append((lower_bound(analysis, evaluation, logged), policy))
        weights = np.append(weights, np.zeros(len(fresh))) + occupancy / occupancy.sum()
        nodes = cost_sensitive_tree(
            spaces.states, sums, states, weights[:, None] * losses, leaves, slack * weights.sum()
        )
        if policy and nodes == policy.shared:
            break
        policy = TreePolicy.of_rules(spaces.states, spaces.actions, nodes, candidates)
        evaluation = analysis.evaluate(policy)
    if not tried:
        raise InputError(
            f"no tree of {leaves} leaves was found that is always legal; raise --rules"
        )
    return chosen._replace(policy=max(tried, key=lambda scored: scored[0])[1])


def _losses(
    analysis: Analysis[Dynamics], chosen: Chosen, states: np.ndarray, ahead: ValueFunction
) -> np.ndarray:
    """By state and action, the pessimistic value that is lost beside the policy's own action."""
    values, penalty = analysis.penalised(states, ahead, chosen.conservatism)
    values = values - penalty
    allowed = analysis.allows(states)
    same = (chosen.policy.choose_many(states)[:, None] == analysis.actions).all(axis=2)
    best = np.where(np.where(same.any(axis=1, keepdims=True), same, allowed), values, -np.inf).max(
        axis=1
    )
    losses = np.maximum(best[:, None] - values, 0) + _TIE * (np.ptp(values) or 1) * ~same
    losses = np.where(allowed | same, losses, losses.max())
    return np.where(analysis.is_legal(states), losses, _ILLEGAL)


def _sums(dynamics: Dynamics) -> list[_Terms]:
    """The sums of state columns within the model's offsets."""
    offsets = [
        offset for rule in dynamics.rules if isinstance(rule, Rule) for offset in rule.offsets
    ]
    offsets += dynamics.reward.sums if isinstance(dynamics.reward, Terms) else ()
    factors = dynamics.spaces.states
    sums = [
        tuple((k, sign) for k, sign in sorted(offset.parts) if k < len(factors))
        for offset in offsets
    ]
    for rule in dynamics.rules:  # a given rule's sums are not known, but its columns are
        if isinstance(rule, GivenRule):
            columns = sorted(k for k in rule.columns if k < len(factors) and factors[k].is_integer)
            sums += [((a, 1), (b, sign)) for a, b in combinations(columns, 2) for sign in (1, -1)]
    return list(
        dict.fromkeys(
            tuple((k, s * terms[0][1]) for k, s in terms) for terms in sums if len(terms) > 1
        )
    )
