"""The model of the reward: a sum of terms, or a tree. Either may read the next state."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.tabulating import amount_tree
from fmdp_compile.core.model.trees import Constant, Tree
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.heuristics.trees.coding import Coding
from fmdp_compile.heuristics.trees.features import features_of
from fmdp_compile.heuristics.trees.offsets import Sum
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.heuristics.trees.search import Search
from fmdp_compile.heuristics.trees.sums import Test
from fmdp_compile.heuristics.trees.tally import Rows
from fmdp_compile.heuristics.trees.term_search import Atoms
from fmdp_compile.heuristics.trees.terms import Term, Terms, fit_terms, widened

__all__ = ["Reward", "RewardRule", "RewardSearch", "RewardTable", "parts_of", "recounted"]

_TRAINING = 0.7
"""The share of the steps on which the kinds of model are fitted, to be compared on the rest."""
_FEW_PARENTS = 12
"""A tree with more is compared as it grew, since thinning it takes long."""
_CLEARLY = 0.8
"""The share of the held-out error below which a later kind of model replaces an earlier."""
_REFIT_ROUNDS = 8
"""Rounds of each member's search for terms. It starts from none, or exact fits would all agree."""
_EXPLAINED = 0.05
"""A reward that reads the next state multiplies the errors of the transitions. So unless it leaves
at most this share of the error, the one that does not is kept beside it."""


class RewardRule(NamedTuple):
    """A tree whose outcomes are the levels of the reward, with each level's amount."""

    rule: Rule
    amounts: np.ndarray

    def predict(self, values: np.ndarray) -> np.ndarray:
        """Each row's expected reward."""
        means = np.zeros(len(self.rule.nodes))
        means[self.rule.leaves] = list(map(self.at_leaf, self.rule.leaves))
        by_row: np.ndarray = means[self.rule.leaf_of(values)]
        return by_row

    def at_leaf(self, leaf: int) -> float:
        return float(self.rule.probabilities(leaf) @ self.amounts)

    def trees(self, _: Sequence[Factor]) -> list[Tree]:
        return [self.rule.tree(lambda leaf: Constant(self.at_leaf(leaf)))]


class RewardTable(NamedTuple):
    """An amount for each assignment to some `columns`."""

    columns: tuple[int, ...]
    table: np.ndarray

    def predict(self, values: np.ndarray) -> np.ndarray:
        """Each row's reward."""
        by_row: np.ndarray = (
            np.zeros(len(values)) + self.table[tuple(values[:, k] for k in self.columns)]
        )
        return by_row

    def trees(self, factors: Sequence[Factor]) -> list[Tree]:
        return [amount_tree([factors[column] for column in self.columns], self.table.ravel())]


Reward = Terms | RewardRule | RewardTable


def parts_of(reward: Reward, inputs: int) -> list[tuple[frozenset[int], Reward]]:
    """Parts that sum to the reward, each with the columns that it reads beyond the `inputs`."""
    if not isinstance(reward, Terms):
        reads = reward.rule.reads if isinstance(reward, RewardRule) else reward.columns
        return [(frozenset(k for k in reads if k >= inputs), reward)]
    groups: dict[frozenset[int], list[int]] = {}
    for number, term in enumerate(reward.terms):
        groups.setdefault(frozenset(k for k in reward.reads(term) if k >= inputs), []).append(
            number
        )
    return [(drawn, reward.only(numbers)) for drawn, numbers in groups.items()]


class RewardSearch(NamedTuple):
    """The first `states` of `factors` are the state, up to `inputs` the action, and the rest drawn.

    Each term lies within one of `scopes`. Unless `sums` is None, terms may have hinges, and read
    those sums.
    """

    factors: Sequence[Factor]
    states: int
    inputs: int
    scopes: Sequence[set[int]]
    sums: tuple[Sum, ...] | None

    def best(self, rows: Rows, observed: Rows | None, start: Iterable[Term]) -> list[Reward]:
        """The best model, and then any simpler one that the data cannot rule out.

        Terms on the state and the action are kept if they fit exactly. Otherwise the kinds of
        model are compared on rows that are held out. Only the `observed` rows show a next state.
        """
        plain = self._terms(
            self.inputs, rows, [t for t in start if all(c < self.inputs for c, _ in t)]
        )
        if plain.exact or rows.weights.sum() < 20:
            return [plain]
        if observed and self.sums is not None and self._is_certain(observed):
            observed = None
        width, rows = (len(self.factors), observed) if observed else (self.inputs, rows)
        kinds: list[Callable[[Rows], Reward]] = [lambda part: self._terms(self.inputs, part)]
        if rows.levels.any() and len(self.scopes) == 1:
            kinds.append(lambda part: self._tree(width, part, _amounts(rows), thin=part is rows))
        if observed:
            kinds.append(lambda part: self._terms(width, part))
        training = np.random.default_rng(0).binomial(rows.weights.astype(np.int64), _TRAINING)
        held = rows.reweighted(rows.weights - training)
        errors = []
        best = 0
        for number, kind in enumerate(kinds if len(kinds) > 1 and training.any() else ()):
            misses = (
                kind(rows.reweighted(training.astype(float))).predict(held.values) - held.rewards
            )
            errors.append(held.weights @ misses**2 + held.scatter.sum())
            best = number if errors[-1] < _CLEARLY * errors[best] else best
        if not best:
            return [plain]

        return [kinds[best](rows)] + ([plain] if errors[best] > _EXPLAINED * errors[0] else [])

    def _is_certain(self, rows: Rows) -> bool:
        """Whether a state and an action have often led to several next states, but never to
        several rewards. The reward then does not depend on the next state."""
        firsts, numbers = group_rows(rows.values[:, : self.inputs])
        alike = (rows.rewards == rows.rewards[firsts][numbers]).all() and not rows.scatter.any()
        return bool(alike) and len(firsts) < 0.9 * len(numbers)

    def again(self, reward: Reward, rows: Rows) -> Reward:
        """A model of the same kind, searched for anew under other weights of the same rows."""

        if isinstance(reward, Terms):
            return self._terms(reward.width, rows, rounds=_REFIT_ROUNDS)
        if isinstance(reward, RewardRule):
            width = (
                len(self.factors)
                if max(reward.rule.reads, default=0) >= self.inputs
                else self.inputs
            )
            return self._tree(width, rows, reward.amounts, thin=False)
        return reward

    @property
    def _idle(self) -> Term:
        """That each action factor is 0, or has its first value."""
        actions = enumerate(self.factors[self.states : self.inputs], self.states)
        return tuple(
            Test(k, tuple((np.arange(f.size) == abs(f.numbers).argmin()).tolist()))
            for k, f in actions
        )

    def _tree(self, width: int, rows: Rows, amounts: np.ndarray, *, thin: bool) -> RewardRule:
        data = features_of(self.factors, rows.values, rows.weights)
        columns = np.arange(len(self.factors))
        search = Search(self.factors, data, rows.levels.astype(np.int64), Coding(len(amounts)))
        allowed = np.isin(columns, [*self.scopes[0], *range(self.inputs, width)])
        rule = search.best(allowed, columns >= self.inputs)
        if thin or len(rule.tested) <= _FEW_PARENTS:
            rule = search.thinned(rule, allowed, (), None)
        return RewardRule(rule, amounts)

    def _terms(self, width: int, rows: Rows, start: Iterable[Term] = (), **more: int) -> Terms:
        scopes = self.scopes
        if width > self.inputs:
            scopes = [set().union(*scopes, range(self.inputs, width))]
        sums = tuple(s for s in self.sums or () if any(s.columns <= scope for scope in scopes))
        scopes = [
            scope | {k for k, total in enumerate(sums, width) if total.columns <= scope}
            for scope in scopes
        ]
        firsts, numbers = group_rows(rows.values[:, :width])
        weights = np.bincount(numbers, rows.weights)
        rewards = np.bincount(numbers, rows.weights * rows.rewards) / weights
        scatter = rows.scatter.sum() + rows.weights @ (rows.rewards - rewards[numbers]) ** 2
        order = np.argsort(weights, kind="stable")
        factors = [*self.factors[:width], *(total.factor for total in sums)]
        data = features_of(
            factors, widened(rows.values[firsts[order]], width, sums), weights[order]
        )
        atoms = None if self.sums is None else Atoms(self.factors[:width], self._idle, sums)
        return fit_terms(data, rewards[order], scatter, scopes, start, atoms, **more)


def _amounts(rows: Rows) -> np.ndarray:
    amounts = np.zeros(rows.levels.max() + 1)
    amounts[rows.levels] = rows.rewards
    return amounts


def recounted(reward: Reward, rows: Rows) -> Reward:
    """The same form of reward, with its numbers fitted to other weights of the same rows."""
    if isinstance(reward, RewardRule):
        levels = rows.levels.astype(np.int64)
        return reward._replace(rule=reward.rule.counted(rows.values, levels, rows.weights))
    if isinstance(reward, RewardTable) or reward.exact:
        return reward
    design = reward.design(rows.values)
    weighted = design.T * rows.weights
    misses = weighted @ (rows.rewards - design @ reward.amounts)
    change = np.linalg.solve(weighted @ design + 1e-6 * np.eye(len(reward.terms)), misses)
    return reward._replace(amounts=reward.amounts + change)
