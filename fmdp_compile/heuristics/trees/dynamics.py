"""A fitted model: what it predicts of a step, and the DBN that it is."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.trees import FALSE, Copy, Tree, later, parents, scaled
from fmdp_compile.core.simulation.kernels import kernel
from fmdp_compile.core.simulation.rows import expanded
from fmdp_compile.heuristics.trees.given import GivenRule
from fmdp_compile.heuristics.trees.noise import ScaledEffects
from fmdp_compile.heuristics.trees.rewards import Reward, RewardTable, parts_of
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.heuristics.trees.writing import add_draw, tree_of

__all__ = ["Dynamics", "Outcomes", "columns_of"]


def columns_of(spaces: Spaces) -> list[Factor]:
    """The columns of `Rows.values`: the inputs, and then all that a step draws."""
    following = (replace(factor, name=later(factor.name)) for factor in spaces.states)
    return [*spaces.inputs, *following, *spaces.observed]


class Outcomes(NamedTuple):
    """For each outcome: the number of its pair of a state and an action, its row, its
    probability."""

    pairs: np.ndarray
    values: np.ndarray
    probabilities: np.ndarray


@dataclass(frozen=True)
class Dynamics:
    """A rule for each column that a step draws; None where it keeps its value, for want of data.

    `ending` is None if no trial ends. The reward is `reward` plus `weak_reward`.
    """

    spaces: Spaces
    rules: Sequence[Rule | GivenRule | None]
    ending: Rule | None
    reward: Reward | None
    weak_reward: ScaledEffects | None = None

    @property
    def is_given(self) -> bool:
        """Whether nothing was learned but the distributions of observed columns."""
        given = all(isinstance(rule, GivenRule) for rule in self.rules[: len(self.spaces.states)])
        return given and isinstance(self.reward, RewardTable) and self.ending is None

    def outcomes(
        self, pairs: np.ndarray, columns: Collection[int], most: float = math.inf, seed: int = 0
    ) -> Outcomes:
        """The joint outcomes of some drawn `columns`, for each state and action.

        Past `most` a pair, the unlikely ones are thinned by systematic resampling, without bias.
        """
        inputs = len(self.spaces.inputs)
        width = len(self.spaces.inputs) + len(self.rules)
        start = np.zeros((len(pairs), width), VALUE)
        start[:, :inputs] = pairs
        start[:, inputs : inputs + len(self.spaces.states)] = pairs[:, : len(self.spaces.states)]
        owners = np.arange(len(pairs))
        values = start
        probabilities = np.ones(len(pairs))
        for column in self._order(columns):
            rule = self.rules[column - inputs]
            if rule is None:
                continue
            by_pair = max(rule.reads, default=0) < inputs
            asked, keys = (start, owners) if by_pair else (values, np.arange(len(values)))
            draws = rule.predict(asked)
            first = np.searchsorted(draws.rows, np.arange(len(asked) + 1))
            if np.diff(first)[keys].sum() > most * len(pairs):
                offset = np.random.default_rng([seed, column]).random()
                kept = np.empty((2, int(most * len(pairs)) + 2), np.int64)
                count = _resample(
                    first, keys, draws.probabilities, probabilities, 1 / most, offset, kept
                )
                rows, cells = kept[:, :count]
                probabilities = np.maximum(
                    probabilities[rows] * draws.probabilities[cells], 1 / most
                )
                probabilities /= np.bincount(owners[rows], probabilities)[owners[rows]]
            else:
                rows, cells = expanded(first, keys)
                probabilities = probabilities[rows] * draws.probabilities[cells]
            owners = owners[rows]
            values = np.take(values, rows, axis=0)
            values[:, column] = draws.outcomes[cells]
        return Outcomes(owners, values, probabilities)

    def mean_rewards(self, pairs: np.ndarray, most: float = math.inf) -> np.ndarray:
        """The expected reward of each state and action."""
        total = self.weak_reward.predict(pairs) if self.weak_reward else np.zeros(len(pairs))
        if self.reward:
            for drawn, part in parts_of(self.reward, len(self.spaces.inputs)):
                owners, values, probabilities = self.outcomes(pairs, drawn, most)
                total += np.bincount(owners, probabilities * part.predict(values), len(pairs))
        return total

    def going_on(self, values: np.ndarray) -> np.ndarray:
        """For each whole row, the probability that the trial does not end."""
        if self.ending is None:
            return np.ones(len(values))
        rows, ends, probabilities = self.ending.predict(values)
        return np.bincount(rows, probabilities * (ends == 0), len(values))

    def _order(self, columns: Collection[int]) -> list[int]:
        """The drawn ones among `columns`, each after its same-step parents."""
        inputs = len(self.spaces.inputs)
        order = dict[int, None]()
        for column in sorted(k for k in columns if k >= inputs):
            rule = self.rules[column - inputs]
            order |= dict.fromkeys([*self._order(rule.reads if rule else ()), column])
        return list(order)

    def dbn(self, name: str, extra: Sequence[Tree] = ()) -> DBN:
        """The DBN. Its reward is the one learned, plus `extra`."""
        dbn = self._moves.copy(name=name)
        terms = {f"r{j}": tree for j, tree in enumerate(self.reward_trees or [FALSE])}
        terms |= {f"bonus{j}": tree for j, tree in enumerate(extra)}
        dbn.rewards = {name: scaled(tree, len(terms)) for name, tree in terms.items()}
        return dbn

    def scopes(self) -> list[list[int]]:
        """The columns that each factor's rule reads, and last those that the reward does."""
        order = {factor.name: k for k, factor in enumerate(columns_of(self.spaces))}
        paid = {order[name] for tree in self.reward_trees for name in parents(tree)}
        rules = enumerate(self.rules[: len(self.spaces.states)])
        return [*(sorted(rule.reads) if rule else [column] for column, rule in rules), sorted(paid)]

    @cached_property
    def relevant(self) -> set[int]:
        """The state factors from which some path leads to the reward or the ending."""
        inputs = len(self.spaces.inputs)
        states = len(self.spaces.states)
        reached = set[int]()
        waiting = {*self.scopes()[-1], *(self.ending.reads if self.ending else ())}
        while waiting:
            column = waiting.pop()
            reached.add(column)
            if column < states:
                waiting |= {inputs + column} - reached
            elif column >= inputs:
                rule = self.rules[column - inputs]
                waiting |= (rule.reads if rule else {column - inputs}) - reached
        return {column for column in reached if column < states}

    def parents(self) -> list[frozenset[str]]:
        """What each factor's rule reads, and last what the reward does."""
        known = {factor.name for factor in columns_of(self.spaces)}

        def reads(tree: Tree) -> frozenset[str]:
            names = parents(tree)
            return (names & known).union(*(reads(self._moves.draws[n]) for n in names - known))

        paid = frozenset().union(*map(parents, self.reward_trees))
        return [*map(reads, self._moves.transitions.values()), paid]

    @cached_property
    def reward_trees(self) -> list[Tree]:
        parts: list[Reward] = [self.reward] if self.reward else []
        if self.weak_reward:
            weak, noise = self.weak_reward
            assert not noise.tables, "only a model with even noise is written"
            tables = {(): -weak.centres[0], **weak.tables}
            parts += [
                RewardTable(group, noise.mean**0.5 * table) for group, table in tables.items()
            ]
        trees = (tree for part in parts for tree in part.trees(columns_of(self.spaces)))
        return [tree for tree in trees if tree != FALSE]

    @cached_property
    def _moves(self) -> DBN:
        """The DBN without its rewards."""
        dbn = DBN("")
        spaces = self.spaces
        factors = columns_of(self.spaces)
        for factor in spaces.states:
            dbn.add_state(factor)
        for factor in spaces.actions:
            dbn.add_action(factor)
        for factor, rule in zip(spaces.observed, self.rules[len(spaces.states) :], strict=True):
            dbn.add_hidden(factor, tree_of(rule, factors, factor.size) if rule else FALSE)
        for factor, rule in zip(spaces.states, self.rules, strict=False):
            tree = add_draw(dbn, rule, factors, factor) if rule else Copy(factor.name)
            dbn.transitions[factor.name] = tree
        dbn.ending = tree_of(self.ending, factors, 2) if self.ending else None
        return dbn


@kernel
def _resample(
    first: np.ndarray,
    keys: np.ndarray,
    shares: np.ndarray,
    probabilities: np.ndarray,
    least: float,
    offset: float,
    kept: np.ndarray,
) -> int:
    """Of the pairs that `expanded` would list, keep all of at least this probability, and each
    other in proportion to its own. Returns how many. They can be a hundred times too many to
    list."""
    total, count = 0.0, 0
    for row in range(len(keys)):
        for cell in range(first[keys[row]], first[keys[row] + 1]):
            total += min(probabilities[row] * shares[cell] / least, 1.0)
            if offset + total >= count + 1 and count < kept.shape[1]:
                kept[0, count], kept[1, count] = row, cell
                count += 1
    return count
