"""The log's own policy: what it usually does, and what it evidently never does.

Where an action is not the usual one, its count is zero-inflated Poisson (Lambert, 1992): it is
taken at one rate in some share of the leaves of the operator's tree, and never in the rest. Both
are fitted by EM. The prior is one leaf of each kind, and one step at the mean rate of all actions.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fmdp_compile.core.model.factors import Factor, all_pairs
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.support import Support
from fmdp_compile.core.model.two_way import Branch, Node
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.heuristics.trees.coding import Coding
from fmdp_compile.heuristics.trees.features import features_of
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.heuristics.trees.search import Search
from fmdp_compile.heuristics.trees.tally import Rows
from fmdp_compile.planning.policies.tree import TreePolicy

__all__ = ["Behaviour", "action_rules", "propensities"]
_EM_ROUNDS = 100


class Offers:
    """The values of one action factor that the operator may take, with a probability of `least`."""

    def __init__(
        self, rule: Rule, states: np.ndarray, taken: np.ndarray, weights: np.ndarray, least: float
    ) -> None:
        self.rule = rule
        self._least = least
        leaves = rule.leaf_of(states)
        self._counts = np.zeros((len(rule.nodes), rule.coding.size))
        np.add.at(self._counts, (leaves, taken), weights)
        self._shares, self._rates = fit_slips(self._counts[rule.leaves])
        self._alike = [
            np.bincount(leaves * f.size + column, weights, len(rule.nodes) * f.size)
            for f, column in zip(rule.factors, states.T, strict=True)
        ]

    @property
    def by_leaf(self) -> np.ndarray:
        """By node and value, judged by all the leaf's steps."""
        expected = self._rates * self._counts.sum(axis=1, keepdims=True)
        return (self._counts > 0) | (_posterior(self._shares, expected) >= self._least)

    def holds(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each state and value. A leaf also holds states that are unlike its steps, so only
        those of its steps count against a value that share the state's rarest value."""
        leaves = self.rule.leaf_of(states)
        steps = np.full(len(states), np.inf)
        for factor, alike, column in zip(self.rule.factors, self._alike, states.T, strict=True):
            steps = np.minimum(steps, alike[leaves * factor.size + column])
        possible = _posterior(self._shares[values], self._rates[values] * steps)
        held: np.ndarray = (self._counts[leaves, values] > 0) | (possible >= self._least)
        return held


def action_rules(
    factors: Sequence[Factor],
    actions: Sequence[Factor],
    values: np.ndarray,
    weights: np.ndarray,
) -> list[Rule]:
    """For each action factor, a tree that predicts it from `factors`. `values` has both."""
    known, taken = np.hsplit(values, [len(factors)])
    data = features_of(factors, known, weights)
    allowed = np.ones(len(factors), bool)
    return [
        Search(factors, data, column.astype(np.int64), Coding(factor.size)).best(allowed)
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
    """`pairs` are the distinct states and actions of some rows, and `counts` their steps.

    `missed` and `offered` are those of `Pessimism`.
    """

    def __init__(self, spaces: Spaces, rows: Rows, missed: float, offered: float = 0) -> None:
        self._missed = missed
        self._offered = offered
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

    @cached_property
    def avoided(self) -> Support:
        """0 for each value and action that never meet, though the rate at which that action is
        taken against the rule should have made them; and 1 elsewhere. The values of an ordered
        factor beyond the last at which an action was taken are judged together."""
        spaces, support = self.spaces, self.support
        usual = self.usual.choose_many(self._states)
        inputs = np.hstack([self._states, usual])
        by_rule = Support.of(spaces.states, spaces.actions, inputs, self.counts).counts
        probabilities = (
            support.counts[:, : spaces.actions[0].size].sum(axis=1, keepdims=True) - by_rule
        )
        deviations = np.concatenate(
            [
                np.bincount(taken, self.counts * (taken != meant), factor.size)
                for factor, taken, meant in zip(
                    spaces.actions, self._actions.T, usual.T, strict=True
                )
            ]
        )
        rates = deviations / np.maximum(probabilities[: spaces.states[0].size].sum(axis=0), 1)
        expected = probabilities * rates
        unseen = support.counts == 0
        never = unseen & (expected >= self._missed)
        ends = np.cumsum([f.size for f in spaces.states])
        for factor, rows in zip(
            spaces.states, np.split(np.arange(ends[-1]), ends[:-1]), strict=True
        ):
            if factor.ordered:
                for inward in (rows, rows[::-1]):
                    beyond = np.logical_and.accumulate(unseen[inward])
                    never[inward] |= beyond & (
                        (expected[inward] * beyond).sum(axis=0) >= self._missed
                    )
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
        if self._offered:
            for offers, column in zip(self.offers, actions.T, strict=True):
                allowed &= offers.holds(states, column)
        possible: np.ndarray = allowed | (self.usual.choose_many(states) == actions).all(axis=1)
        return possible

    def visits(self, states: np.ndarray) -> np.ndarray:
        """The steps that were taken in each of these states."""
        firsts, numbers = group_rows(np.vstack([states, self._states]))
        counts: np.ndarray = np.bincount(numbers[len(states) :], self.counts, len(firsts))[
            numbers[: len(states)]
        ]
        return counts


def fit_slips(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From steps by leaf and action: the share of leaves where each is possible, and its rate."""
    steps = counts.sum(axis=1, keepdims=True)
    unusual = counts < counts.max(axis=1, keepdims=True)
    slips = (counts * unusual).sum(axis=0)
    possible = 1.0 * (counts > 0)
    shares, rates = np.zeros((2, len(slips)))
    for _ in range(_EM_ROUNDS * slips.any()):
        shares = ((possible * unusual).sum(axis=0) + 1) / (unusual.sum(axis=0) + 2)
        exposure = (possible * unusual * steps).sum(axis=0) + (unusual * steps).sum() / slips.sum()
        rates = (slips + 1) / exposure
        possible = np.where(counts > 0, 1, _posterior(shares, rates * steps))
    return shares, rates


def _posterior(prior: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The probability that an action is possible, though it was `expected` so often and never
    seen."""
    unseen = prior * np.exp(-expected)
    posterior: np.ndarray = unseen / (unseen + 1 - prior)
    return posterior
