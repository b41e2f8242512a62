"""The log's own policy: what it usually does, and what it evidently never does."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fmdp_compile.estimation.trees.coding import Coding
from fmdp_compile.estimation.trees.features import features_of
from fmdp_compile.estimation.trees.growing import LEAF
from fmdp_compile.estimation.trees.rules import Rule
from fmdp_compile.estimation.trees.search import Search
from fmdp_compile.estimation.trees.tally import Rows
from fmdp_compile.model.factors import Factor, all_pairs
from fmdp_compile.model.spaces import Spaces
from fmdp_compile.model.support import Support
from fmdp_compile.pessimism.offers import Offers
from fmdp_compile.policies.tree import Branch, Node, Question, TreePolicy
from fmdp_compile.simulation.rows import group_rows

__all__ = ["Behaviour", "action_rules", "propensities"]


def action_rules(
    factors: Sequence[Factor],
    actions: Sequence[Factor],
    values: np.ndarray,
    weights: np.ndarray,
) -> list[Rule]:
    """For each action factor, a tree that predicts it from `factors`. `values` has both."""
    known, taken = np.hsplit(values, [len(factors)])
    data, allowed = features_of(factors, known, weights), np.ones(len(factors), bool)
    return [
        Search(factors, data, column.astype(np.int64), Coding(factor.size)).best(allowed)
        for factor, column in zip(actions, taken.T, strict=True)
    ]


def propensities(rules: list[Rule], states: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """The chance that some `action_rules` give to each row's action."""
    pairs = zip(rules, actions.T, strict=True)
    return np.prod([_by_node(rule)[rule.leaf_of(states), column] for rule, column in pairs], axis=0)


def _by_node(rule: Rule) -> np.ndarray:
    table = np.zeros((len(rule.nodes), rule.coding.size))
    table[rule.leaves] = list(map(rule.chances, rule.leaves))
    return table


class Behaviour:
    """`pairs` are the distinct states and actions of some rows, and `counts` their steps.

    `missed` and `offered` are those of `Pessimism`.
    """

    def __init__(self, spaces: Spaces, rows: Rows, missed: float, offered: float = 0) -> None:
        self._missed, self._offered = missed, offered
        firsts, numbers = group_rows(rows.values[:, : len(spaces.inputs)])
        self.spaces, self.pairs = spaces, rows.values[firsts, : len(spaces.inputs)]
        self.counts = np.bincount(numbers, rows.weights)
        self._states, self._actions = np.hsplit(self.pairs, [len(spaces.states)])
        self.rules = action_rules(spaces.states, spaces.actions, self.pairs, self.counts)
        self.support = Support.of(spaces.states, spaces.actions, self.pairs, self.counts)

    @cached_property
    def usual(self) -> TreePolicy:
        """The policy that always takes the commonest action."""

        def node(rule: Rule, number: int) -> Node:
            column, value, at_most, yes, no, _ = rule.nodes[number]
            if column == LEAF:
                return int(rule.chances(number).argmax())
            return Branch(Question(((column, 1),), value, not at_most), yes, no)

        trees = [[node(rule, k) for k in range(len(rule.nodes))] for rule in self.rules]
        return TreePolicy(self.spaces.states, self.spaces.actions, trees)

    def chances(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """In each state, the chance of each joint action, given that it is one of these."""
        chances = np.ones((len(states), len(actions)))
        for rule, column in zip(self.rules, actions.T, strict=True):
            chances *= _by_node(rule)[:, column][rule.leaf_of(states)] + 1e-9
        return chances / chances.sum(axis=1, keepdims=True)

    @cached_property
    def avoided(self) -> Support:
        """0 for each value and action that never meet, though the rate at which that action is
        taken against the rule should have made them; and 1 elsewhere. The values of an ordered
        factor beyond the last at which an action was taken are judged together."""
        spaces, support = self.spaces, self.support
        usual = self.usual.choose_many(self._states)
        inputs = np.hstack([self._states, usual])
        by_rule = Support.of(spaces.states, spaces.actions, inputs, self.counts).counts
        chances = support.counts[:, : spaces.actions[0].size].sum(axis=1, keepdims=True) - by_rule
        deviations = np.concatenate(
            [
                np.bincount(taken, self.counts * (taken != meant), factor.size)
                for factor, taken, meant in zip(
                    spaces.actions, self._actions.T, usual.T, strict=True
                )
            ]
        )
        rates = deviations / np.maximum(chances[: spaces.states[0].size].sum(axis=0), 1)
        expected, unseen = chances * rates, support.counts == 0
        never = unseen & (expected >= self._missed)
        ends = np.cumsum([f.size for f in spaces.states])
        for factor, rows in zip(
            spaces.states, np.split(np.arange(ends[-1]), ends[:-1]), strict=True
        ):
            for inward in (rows, rows[::-1]) if factor.ordered else ():
                beyond = np.logical_and.accumulate(unseen[inward])
                never[inward] |= beyond & ((expected[inward] * beyond).sum(axis=0) >= self._missed)
        return Support(spaces.states, spaces.actions, 1.0 - never)

    @cached_property
    def offers(self) -> list[Offers]:
        """Those of each action factor."""
        return [
            Offers(rule, self._states, column, self.counts, self._offered)
            for rule, column in zip(self.rules, self._actions.T, strict=True)
        ]

    def allows(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """For each state and joint action, whether the operator might take it."""
        return self.might_take(all_pairs(states, actions)).reshape(len(states), -1)

    def might_take(self, pairs: np.ndarray) -> np.ndarray:
        """Whether each action is the usual one, or is offered and meets no value that it avoids."""
        states, actions = np.hsplit(pairs, [len(self.spaces.states)])
        allowed = self.avoided.least(pairs) > 0
        for offers, column in zip(self.offers, actions.T, strict=True) if self._offered else ():
            allowed &= offers.holds(states, column)
        return allowed | (self.usual.choose_many(states) == actions).all(axis=1)

    def visits(self, states: np.ndarray) -> np.ndarray:
        """The steps that were taken in each of these states."""
        firsts, numbers = group_rows(np.vstack([states, self._states]))
        return np.bincount(numbers[len(states) :], self.counts, len(firsts))[numbers[: len(states)]]
