"""The log's own policy: what it usually does, and how often it does anything else."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fmdp_compile.core.model.factors import Factor, all_pairs
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.support import Support
from fmdp_compile.core.model.two_way import Branch, Node
from fmdp_compile.core.simulation.legality import legal_pairs
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.heuristics.trees.coding import Coding
from fmdp_compile.heuristics.trees.features import features_of
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.heuristics.trees.search import Search
from fmdp_compile.heuristics.trees.tally import Rows
from fmdp_compile.planning.policies.baselines import RandomPolicy
from fmdp_compile.planning.policies.tree import TreePolicy

__all__ = ["Behaviour", "Operator", "action_rules", "operators_columns", "propensities"]


def action_rules(
    factors: Sequence[Factor],
    actions: Sequence[Factor],
    values: np.ndarray,
    weights: np.ndarray,
) -> list[Rule]:
    """For each action factor, a tree that predicts it from `factors`. `values` has both."""
    allowed = np.ones(len(factors), bool)
    return [search.best(allowed) for search in _searches(factors, actions, values, weights)]


def operators_columns(spaces: Spaces, rows: Rows) -> set[int]:
    """The state factors that predict the action. Among many leaves some test always looks good
    by chance, so each must earn its place."""
    values = rows.values[:, : len(spaces.inputs)]
    allowed = np.ones(len(spaces.states), bool)
    searches = _searches(spaces.states, spaces.actions, values, rows.weights)
    rules = (search.thinned(search.best(allowed), allowed, (), None) for search in searches)
    return {column for rule in rules for column in rule.reads}


def _searches(
    factors: Sequence[Factor], actions: Sequence[Factor], values: np.ndarray, weights: np.ndarray
) -> list[Search]:
    known, taken = np.hsplit(values, [len(factors)])
    data = features_of(factors, known, weights)
    return [
        Search(factors, data, column.astype(np.int64), Coding(factor.size))
        for factor, column in zip(actions, taken.T, strict=True)
    ]


def propensities(rules: list[Rule], states: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """The probability that some `action_rules` give to each row's action."""
    pairs = zip(rules, actions.T, strict=True)
    joint: np.ndarray = np.prod(
        [_by_node(rule)[rule.leaf_of(states), column] for rule, column in pairs], axis=0
    )
    return joint


def _by_node(rule: Rule) -> np.ndarray:
    table = np.zeros((len(rule.nodes), rule.coding.size))
    table[rule.leaves] = list(map(rule.probabilities, rule.leaves))
    return table


class Behaviour:
    """`pairs` are the distinct states and actions of some rows, and `counts` their steps."""

    def __init__(self, spaces: Spaces, rows: Rows) -> None:
        firsts, numbers = group_rows(rows.values[:, : len(spaces.inputs)])
        self.spaces = spaces
        self.pairs = rows.values[firsts, : len(spaces.inputs)]
        self.counts = np.bincount(numbers, rows.weights)
        self._states, self._actions = np.hsplit(self.pairs, [len(spaces.states)])
        self.rules = action_rules(spaces.states, spaces.actions, self.pairs, self.counts)
        self.support = Support.of(spaces.states, spaces.actions, self.pairs, self.counts)

    @cached_property
    def usual(self) -> TreePolicy:
        """The policy that always takes the commonest action."""

        def commonest(rule: Rule, node: Node) -> Node:
            return node if isinstance(node, Branch) else int(rule.probabilities(node).argmax())

        trees = [[commonest(rule, node) for node in rule.branches] for rule in self.rules]
        return TreePolicy(self.spaces.states, self.spaces.actions, trees)

    def probabilities(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """In each state, the probability of each joint action, given that it is one of these."""
        probabilities = np.ones((len(states), len(actions)))
        for rule, column in zip(self.rules, actions.T, strict=True):
            probabilities *= _by_node(rule)[:, column][rule.leaf_of(states)] + 1e-9
        normalised: np.ndarray = probabilities / probabilities.sum(axis=1, keepdims=True)
        return normalised

    def frequencies(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The same by each state's own counts, beside which the trees count as one step."""
        counts = self.steps_at(all_pairs(states, actions)).reshape(len(states), -1)
        counts = counts + self.probabilities(states, actions)
        shares: np.ndarray = counts / counts.sum(axis=1, keepdims=True)
        return shares

    def precedents(self, pairs: np.ndarray) -> np.ndarray:
        """The support of each state and action; infinite for the usual action, which needs none."""
        states, actions = np.hsplit(pairs, [len(self.spaces.states)])
        is_usual = (self.usual.choose_many(states) == actions).all(axis=1)
        return np.where(is_usual, np.inf, self.support.least(pairs))

    @cached_property
    def by_leaf(self) -> list[np.ndarray]:
        """For each action factor, the steps by leaf of its tree and by value."""
        tables = [np.zeros((len(rule.nodes), rule.coding.size)) for rule in self.rules]
        for table, rule, taken in zip(tables, self.rules, self._actions.T, strict=True):
            np.add.at(table, (rule.leaf_of(self._states), taken), self.counts)
        return tables

    def close_precedents(self, pairs: np.ndarray) -> np.ndarray:
        """The `precedents`, but at most those in states that the operator treats alike."""
        states, actions = np.hsplit(pairs, [len(self.spaces.states)])
        counts = self.precedents(pairs)
        departs = np.isfinite(counts)
        for table, rule, taken in zip(self.by_leaf, self.rules, actions.T, strict=True):
            counts = np.minimum(counts, table[rule.leaf_of(states), taken])
        return np.where(departs, counts, np.inf)

    def steps_at(self, pairs: np.ndarray) -> np.ndarray:
        """The steps that took each of these actions in its state."""
        return _counts_of(pairs, self.pairs, self.counts)

    def visits(self, states: np.ndarray) -> np.ndarray:
        """The steps that were taken in each of these states."""
        return _counts_of(states, self._states, self.counts)


def _counts_of(wanted: np.ndarray, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The sum of the `counts` of the `rows` that equal each `wanted` one."""
    firsts, numbers = group_rows(np.vstack([wanted, rows]))
    totals = np.bincount(numbers[len(wanted) :], counts, len(firsts))
    by_row: np.ndarray = totals[numbers[: len(wanted)]]
    return by_row


class Operator(RandomPolicy):
    """Takes each of some joint `actions` as often as the log did in the state."""

    def __init__(self, behaviour: Behaviour, actions: np.ndarray, seed: int) -> None:
        super().__init__(behaviour.spaces, np.random.default_rng([seed, 20]))
        self._behaviour = behaviour
        self._joint_actions = actions

    def probabilities(self, states: np.ndarray) -> np.ndarray:
        """By state and joint action. One that the user rules out has none."""
        actions, spaces = self._joint_actions, self._behaviour.spaces
        shares = self._behaviour.frequencies(states, actions)
        if spaces.preconditions:
            legal = legal_pairs(spaces, spaces.preconditions, states, actions)
            shares *= legal | ~legal.any(axis=1, keepdims=True)
        normalised: np.ndarray = shares / shares.sum(axis=1, keepdims=True)
        return normalised

    def choose_many(self, states: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        below = self.probabilities(states).cumsum(axis=1)[:, :-1]
        numbers = (below < self._random.random((len(states), 1))).sum(axis=1)
        actions: np.ndarray = self._joint_actions[numbers]
        return actions
