"""The analysis of an ensemble that is too large to list: by simulation, with linear values."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.steps import ENDS, NEXT_MISSING, Steps, concatenate
from fmdp_compile.core.model.trees import FALSE, Tree, switch
from fmdp_compile.core.simulation.kernels import map_threads
from fmdp_compile.core.simulation.rows import group_rows, sparse_one_hot
from fmdp_compile.core.simulation.simulator import Simulator
from fmdp_compile.heuristics.pessimism.analysis import (
    Analysis,
    Evidence,
    Members,
    PolicyEvaluation,
    ValueFunction,
)
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.ensemble import Ensemble
from fmdp_compile.heuristics.trees.features import features_of
from fmdp_compile.heuristics.trees.rarity import greatest_tree
from fmdp_compile.heuristics.trees.terms import Terms, fit_terms
from fmdp_compile.planning.learned import Chosen
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.baselines import RandomPolicy
from fmdp_compile.planning.policies.rollout import roll_out

__all__ = ["Linear", "Sampled", "SampledTrees"]

_MOST_ACTIONS = 64
"""The commonest joint actions of the log, on which the penalty is fitted."""
_PAIRS = 10_000
"""About how many pairs the members are compared on, and how many rows give residuals."""
_STEPS = 40_000
"""About how many steps are simulated to evaluate a policy."""
_FEWEST_TRIALS = 30
_RUN = 300
"""The length of a simulated run under the average reward. Its first third is not scored."""
_LOOK_AHEAD = 100
"""The most steps that a linear value function looks ahead."""
_MOST_VALUES = 256
"""A factor with more values is left out of that function, as is one that cannot matter."""
_OUTCOMES = 16
"""The most outcomes of a pair that are summed over."""


class Linear(NamedTuple):
    """A state's value is the sum of one entry of each factor's table."""

    tables: list[np.ndarray]

    def __call__(self, states: np.ndarray) -> np.ndarray:
        total: np.ndarray = np.sum(
            [table[column] for table, column in zip(self.tables, states.T, strict=True)], 0
        )
        return total


@dataclass
class Sampled(Analysis[Members]):
    """The `oracle` plans in the best single model. Terms added to its reward stand for the step
    from there to the members' mean, for the cap on rewards, and for the penalty. They are fitted,
    so all three hold only roughly."""

    evidence: Evidence
    ensemble: Ensemble[Members]
    oracle: Callable[[DBN, Objective], Chosen]
    seed: int

    @cached_property
    def actions(self) -> np.ndarray:
        taken = self.behaviour.pairs[:, len(self.behaviour.spaces.states) :]
        firsts, numbers = group_rows(taken)
        common = np.argsort(-np.bincount(numbers, self.behaviour.counts), kind="stable")
        commonest: np.ndarray = taken[firsts[common[:_MOST_ACTIONS]]]
        return commonest

    def plan(self, conservatism: float = 0.0) -> Chosen:
        assert not conservatism, "a DBN with small scopes cannot count whole states"
        return self.oracle(self.dbn(tuple(self._penalty())), self.scoring.aim)

    def evaluate(self, policy: Policy) -> PolicyEvaluation:
        spaces = self.behaviour.spaces
        random = np.random.default_rng([self.seed, 10])
        # Every policy is corrected on the same rows, so that two can be compared.
        followed = random.permutation(len(self.rows.values))[: 2 * _PAIRS]
        steps, totals = self._simulate(policy)
        ahead = self._linear(
            steps.inputs, steps.successors, steps.rewards[:, 0], ~steps.marked(ENDS)
        )
        visits = steps.weights / len(totals)
        some = steps.inputs[random.choice(len(visits), _PAIRS // 4, p=visits / visits.sum())]
        best = self._backed_up(self.ensemble.best, some, ahead)
        drifts = (self.action_values(some, ahead) - best).mean(axis=1) * visits.sum()
        if not isinstance(policy, RandomPolicy):
            states, taken = np.hsplit(
                self.rows.values[followed, : len(spaces.inputs)], [len(spaces.states)]
            )
            followed = followed[(policy.choose_many(states) == taken).all(axis=1)]
        starts, probabilities = self.scoring.starts
        spread = probabilities @ (ahead(starts) - probabilities @ ahead(starts)) ** 2
        return PolicyEvaluation(
            float(totals.mean() + drifts.mean()),
            drifts,
            float(totals.var(ddof=1) / len(totals)),
            0.0 if self.scoring.objective.is_average else float(spread),
            steps.inputs,
            visits,
            float(np.average(self.behaviour.support.least(steps.inputs) == 0, weights=visits)),
            followed,
            self.residuals(self.rows.select(followed), ahead),
            ahead,
        )

    def action_values(self, pairs: np.ndarray, ahead: ValueFunction) -> np.ndarray:
        members = self.ensemble.members
        work = 1_000 * pairs.size
        back_up = partial(self._backed_up, pairs=pairs, ahead=ahead, capped=True)
        return np.array(map_threads(back_up, members, work))

    def going_on(self, pairs: np.ndarray) -> np.ndarray:
        best = self.ensemble.best
        if best.ending is None:
            return np.ones(len(pairs))
        first, *others = (np.zeros(factor.size) for factor in self.behaviour.spaces.states)
        with_one = self._backed_up(best, pairs, Linear([first + 1, *others]))
        probabilities: np.ndarray = with_one - self._backed_up(best, pairs, Linear([]))
        return probabilities

    @abstractmethod
    def _backed_up(
        self, member: Members, pairs: np.ndarray, ahead: ValueFunction, *, capped: bool = False
    ) -> np.ndarray:
        """For each pair, one member's reward plus the expected value of the next state."""

    def _linear(
        self, inputs: np.ndarray, following: np.ndarray, rewards: np.ndarray, going: np.ndarray
    ) -> Linear:
        """The discounted values of the policy behind some steps, by least-squares TD."""
        factors, objective = self.behaviour.spaces.states, self.scoring.objective
        discount = min(
            objective.discount, 1 - 1 / min(objective.horizon or _LOOK_AHEAD, _LOOK_AHEAD)
        )
        used = [k for k in sorted(self.ensemble.best.relevant) if factors[k].size <= _MOST_VALUES]
        tables = [np.zeros(factor.size) for factor in factors]
        if not used:
            return Linear(tables)
        firsts = np.cumsum([0, *(factors[k].size for k in used)])
        now = sparse_one_hot(inputs[:, used] + firsts[:-1], firsts[-1])
        after = sparse_one_hot(following[:, used] + firsts[:-1], firsts[-1])
        system = (now.T @ (now - after * (discount * going)[:, None])).toarray()
        system += np.eye(firsts[-1])
        paid = rewards - rewards.mean() * (self.ensemble.best.ending is None)
        weights = discount * np.linalg.solve(system, now.T @ paid)
        for k, table in zip(used, np.split(weights, firsts[1:-1]), strict=True):
            tables[k] = table
        return Linear(tables)

    def _simulate(self, policy: Policy) -> tuple[Steps, np.ndarray]:
        """Trials in the best model: their steps, weighted as they are scored, and their totals."""
        objective, weights = self.scoring.objective, self.scoring.weights
        if weights is None and objective.is_average:
            weights = np.repeat([0, 1 / (_RUN - _RUN // 3)], [_RUN // 3, _RUN - _RUN // 3])
        elif weights is None:
            discounts = objective.discount ** np.arange(objective.length() or 0)
            weights = discounts if objective.discount < 1 else self.scoring.cut_total
        if not objective.total:
            return self._trials(policy, weights, max(_FEWEST_TRIALS, _STEPS // len(weights)))
        pilot, _ = self._trials(policy, weights, _FEWEST_TRIALS)
        count = _FEWEST_TRIALS * _STEPS // len(pilot.inputs)
        return self._trials(policy, weights, max(_FEWEST_TRIALS, count))

    def _trials(self, policy: Policy, weights: np.ndarray, count: int) -> tuple[Steps, np.ndarray]:
        simulator = Simulator(self.dbn(), self.seed)
        starts, probabilities = self.scoring.starts
        states = starts[
            np.random.default_rng([self.seed, 11]).choice(len(starts), count, p=probabilities)
        ]
        taken = []
        totals = np.zeros(count)
        played = roll_out(simulator, policy, states, self.scoring.objective.horizon)
        for weight, (going, steps) in zip(weights, played, strict=False):
            paid = steps.rewards.mean(axis=1, keepdims=True)
            taken.append(replace(steps, rewards=paid, weights=weight * steps.weights, ages=None))
            totals[going] += weight * paid[:, 0]
        return concatenate(taken), totals

    def _penalty(self) -> list[Tree]:
        """What pessimism adds to the best model's reward, from the log's states and its values."""
        spaces, rows, actions = self.behaviour.spaces, self.rows, self.actions
        random = np.random.default_rng([self.seed, 12])
        count = len(spaces.states)
        drawn = rows.select(
            random.choice(len(rows.values), _STEPS, p=rows.weights / rows.weights.sum())
        )
        following = drawn.values[:, len(spaces.inputs) :]
        known = drawn.marks != NEXT_MISSING
        ahead = self._linear(drawn.values, following, drawn.rewards, known & (drawn.ends == 0))
        states = drawn.values[: _PAIRS // len(actions), :count]
        pairs = self.pairs_at(states)
        mean, deviation = self.disagreement(states, ahead)
        losses = (mean - deviation).ravel() - self._backed_up(self.ensemble.best, pairs, ahead)
        data = features_of(spaces.inputs, pairs, np.ones(len(pairs)))
        terms = fit_terms(data, losses, 0.0, [set(range(len(spaces.inputs)))], rounds=2)
        noise = self.noise(rows.select(random.permutation(len(rows.values))[: _PAIRS // 4]), ahead)
        rarity = self._rarity(self.evidence.config.rarity * noise)
        departures = self._departures(self.charge * noise) if self.charge else []
        return [
            tree for tree in (*terms.trees(spaces.inputs), *rarity, *departures) if tree != FALSE
        ]

    def _rarity(self, unit: float) -> list[Tree]:
        """For each action factor, its share of the rarity at the state's rarest value."""
        support = self.behaviour.support
        visits = support.counts[:, : support.actions[0].size].sum(axis=1, keepdims=True)
        amounts = unit / len(support.actions) / np.sqrt((1 + support.counts) * (1 + visits))
        return [
            self._loss(factor, amounts[:, first : first + factor.size])
            for factor, first in zip(support.actions, support.firsts[1], strict=True)
        ]

    def _departures(self, unit: float) -> list[Tree]:
        """For each action factor, the charge for any value but the usual one; and where that has
        no precedent, a loss that no gain can make up for."""
        behaviour = self.behaviour
        support = behaviour.support
        forbidding = _LOOK_AHEAD * (np.ptp(self.rows.rewards) or 1)
        trees = []
        for k, (factor, rule) in enumerate(zip(support.actions, behaviour.rules, strict=True)):
            counts = support.counts[:, support.firsts[1][k] :][:, : factor.size]
            charges, bans = {}, {}
            for leaf in rule.leaves:
                departs = np.arange(factor.size) != rule.probabilities(leaf).argmax()
                close = np.minimum(counts, behaviour.by_leaf[k][leaf])
                charges[leaf] = self._loss(factor, np.where(departs, unit / (1 + close), 0))
                bans[leaf] = self._loss(factor, np.where(departs & (counts == 0), forbidding, 0))
            trees += [rule.tree(charges.__getitem__), rule.tree(bans.__getitem__)]
        return trees

    def _loss(self, action: Factor, amounts: np.ndarray) -> Tree:
        """Loses the greatest of some `amounts` at a state's values. They have a row for each value
        of a state factor, and a column for each of the `action`."""
        states = self.behaviour.spaces.states
        return switch(action, {a: greatest_tree(states, c, -1) for a, c in enumerate(amounts.T)})


class SampledTrees(Sampled[Dynamics]):
    """For an ensemble of ground trees."""

    def _backed_up(
        self, dynamics: Dynamics, pairs: np.ndarray, ahead: ValueFunction, *, capped: bool = False
    ) -> np.ndarray:
        """A linear value needs only each factor's own distribution, jointly with the ending."""
        if not len(pairs):
            return np.empty(0)
        total = dynamics.mean_rewards(pairs, _OUTCOMES)
        ending = dynamics.ending
        # A log of a large system never shows its best states, so an exact sum is trusted.
        if capped and not (isinstance(dynamics.reward, Terms) and dynamics.reward.exact):
            total = self.capped(dynamics, pairs, total)
        tables = ahead.tables if isinstance(ahead, Linear) else []
        for column, table in enumerate(tables, len(dynamics.spaces.inputs)):
            if table.any():
                drawn = [column, *(ending.reads if ending else ())]
                owners, values, probabilities = dynamics.outcomes(
                    pairs, drawn, max(_OUTCOMES, len(table))
                )
                total += np.bincount(
                    owners, probabilities * dynamics.going_on(values) * table[values[:, column]]
                )
        return total
