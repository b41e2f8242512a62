"""What is asked of an ensemble: a pessimistic policy, and what any policy does in it.

This is pessimistic model-based planning. The policy is optimal in the members' mean model, under
the reward r(s, a) − σ(s, a) − ρ(s, a). Here σ is their standard deviation of the action's advantage
over the logged behaviour, and ρ is a count-based penalty for what none of them has seen. With a
*conservatism* λ, a state that the log has n times also costs λ/√(1 + n) times the noise of a step.

A policy that is to replace an operator's is also charged for each *departure* from the usual
action, by the precedents that the log has for it. With none, the departure is forbidden.
"""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import all_pairs
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import NEXT_MISSING
from fmdp_compile.core.model.trees import Tree
from fmdp_compile.core.simulation.legality import legal_pairs
from fmdp_compile.heuristics.off_policy import Residuals
from fmdp_compile.heuristics.pessimism.behaviour import Behaviour
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.ensemble import Ensemble
from fmdp_compile.heuristics.trees.rewards import RewardTable
from fmdp_compile.heuristics.trees.tally import Rows
from fmdp_compile.planning.evaluation.scoring import Scoring, thinned
from fmdp_compile.planning.learned import Chosen
from fmdp_compile.planning.policies.base import Policy

__all__ = [
    "LEAST_GOING_ON",
    "Analysis",
    "Evidence",
    "Member",
    "Members",
    "Pessimism",
    "PolicyEvaluation",
    "ValueFunction",
]

LEAST_GOING_ON = 1e-9
"""Keeps a quotient by that probability finite."""
_MOST_STARTS = 2_000
"""Start states that a DBN lists."""


@dataclass(frozen=True)
class Pessimism:
    """The tuned constants."""

    rarity: float = 2.5
    """What an action loses in a state that the log lacks, in units of the noise of one step."""
    departure: float = 0
    """What an action other than the usual one loses, in the same units. With n close precedents it
    loses 1/(1 + n) of that, which is the weight that a prior of one step keeps."""
    coefficients: tuple[float, ...] = (0,)
    """The degrees of conservatism that are chosen from."""
    replans: int = 2
    """The penalty depends on the values, and so on the policy. It is worked out this many times."""


class ValueFunction(Protocol):
    def __call__(self, states: np.ndarray) -> np.ndarray:
        """The discounted value of each of some next states."""


class PolicyEvaluation(NamedTuple):
    """A policy in the members' mean model.

    It has this `value`, from which each member's differs by one of the `drifts`. It varies by
    `noise` for other reasons, such as simulation, and among starts by `start_variance`. It makes so
    many `visits` to the `visited` states and actions, of which the log lacks the share `uncovered`.
    The `residuals` are those of the rows with the numbers `followed`. `ahead` is what follows a
    trial's first step, in units of that step's reward.
    """

    value: float
    drifts: np.ndarray
    noise: float
    start_variance: float
    visited: np.ndarray
    visits: np.ndarray
    uncovered: float
    followed: np.ndarray
    residuals: Residuals
    ahead: ValueFunction


@dataclass(frozen=True)
class Evidence:
    """Some `rows` of a log, what its own policy did in them, and how a policy is scored."""

    name: str
    rows: Rows
    behaviour: Behaviour
    scoring: Scoring
    config: Pessimism

    @classmethod
    def of(
        cls,
        name: str,
        spaces: Spaces,
        rows: Rows,
        scoring: Scoring,
        config: Pessimism | None = None,
    ) -> Self:
        return cls(name, rows, Behaviour(spaces, rows), scoring, config or Pessimism())


class Member(Protocol):
    """A learned model, as far as every analysis needs it."""

    @property
    def is_given(self) -> bool:
        """Whether it holds where the log has no steps."""

    @property
    def ending(self) -> object:
        """None if its trials never end."""

    @property
    def relevant(self) -> Collection[int]:
        """The state factors that can bear on the reward."""

    def dbn(self, name: str, extra: tuple[Tree, ...]) -> DBN:
        """Its DBN, with `extra` rewards."""


Members = TypeVar("Members", bound=Member)


class Analysis(Protocol[Members]):
    """What an `ensemble` says, given the `evidence` that it was fitted to.

    There are four: `Enumerated` lists the model, `Sampled` and its lifted kind simulate it, and a
    fleet has its own.
    """

    evidence: Evidence
    ensemble: Ensemble[Members]

    @property
    def rows(self) -> Rows:
        return self.evidence.rows

    @property
    def behaviour(self) -> Behaviour:
        return self.evidence.behaviour

    @property
    def scoring(self) -> Scoring:
        return self.evidence.scoring

    @property
    def legal(self) -> tuple[Tree, ...]:
        """The preconditions that the user gave."""
        return self.behaviour.spaces.preconditions

    @property
    @abstractmethod
    def actions(self) -> np.ndarray:
        """The joint actions that are weighed."""

    @abstractmethod
    def plan(self, conservatism: float = 0.0) -> Chosen:
        """The best policy, once each action has lost its penalty."""

    def by_coefficient(self) -> list[Chosen]:
        """The ladder's distinct policies, by our own planner; none if there is no choice."""
        return []

    @abstractmethod
    def evaluate(self, policy: Policy) -> PolicyEvaluation:
        """What a policy does."""

    @abstractmethod
    def action_values(self, pairs: np.ndarray, ahead: ValueFunction) -> np.ndarray:
        """For each member and pair: the reward, plus what is expected `ahead`."""

    @abstractmethod
    def going_on(self, pairs: np.ndarray) -> np.ndarray:
        """For each pair, the probability that the trial does not end."""

    def dbn(self, extra: tuple[Tree, ...] = ()) -> DBN:
        """The best single model, with `extra` rewards."""
        dbn = self.ensemble.best.dbn(self.evidence.name, extra)
        dbn.preconditions = list(self.legal)
        dbn.start_at(thinned(self.scoring.starts, _MOST_STARTS))
        return dbn

    @property
    def listed_states(self) -> np.ndarray:
        """Every state, if they can be listed, and else none."""
        return self.rows.values[:0, : len(self.behaviour.spaces.states)]

    def pairs_at(self, states: np.ndarray) -> np.ndarray:
        """Each of these states with each of the `actions`."""
        return all_pairs(states, self.actions)

    def capped(self, dynamics: Dynamics, pairs: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """The `rewards` of some pairs, cut to the most that each part of the action has paid in the
        log, since a fitted sum may extrapolate wildly."""
        if isinstance(dynamics.reward, RewardTable):
            return rewards
        spaces, paid = self.behaviour.spaces, self.rows.rewards
        for column, factor in enumerate(spaces.actions, len(spaces.states)):
            most = np.full(factor.size, np.nan)
            np.fmax.at(most, self.rows.values[:, column], paid)
            rewards = np.fmin(rewards, most[pairs[:, column]])
        within_log: np.ndarray = np.minimum(rewards, paid.max())
        return within_log

    def is_legal(self, states: np.ndarray) -> np.ndarray:
        """By state and action, whether the user allows it. Where nothing is, everything is."""
        if not self.legal:
            return np.ones((len(states), len(self.actions)), bool)
        legal = legal_pairs(self.behaviour.spaces, self.legal, states, self.actions)
        allowed: np.ndarray = legal | ~legal.any(axis=1, keepdims=True)
        return allowed

    @property
    def charge(self) -> float:
        """The coefficient of departures. In a model that was given, they risk nothing."""
        return 0 if self.ensemble.best.is_given else self.evidence.config.departure

    def allows(self, states: np.ndarray) -> np.ndarray:
        """By state and action: whether it is legal, and no departure without precedent."""
        legal = self.is_legal(states)
        if not self.charge:
            return legal
        allowed = legal & (self.behaviour.precedents(self.pairs_at(states)) > 0).reshape(
            legal.shape
        )
        return np.where(allowed.any(axis=1, keepdims=True), allowed, legal)

    def has_precedent(self, pairs: np.ndarray) -> np.ndarray:
        """Whether the log speaks for each action, or for none that is legal in its state."""
        known = (self.behaviour.precedents(pairs) > 0) | self.ensemble.best.is_given
        if self.legal and not known.all():
            states = pairs[~known, : len(self.behaviour.spaces.states)]
            precedents = self.behaviour.precedents(self.pairs_at(states)).reshape(len(states), -1)
            known[~known] = ~((precedents > 0) & self.is_legal(states)).any(axis=1)
        answer: np.ndarray = known
        return answer

    def penalised(
        self, states: np.ndarray, ahead: ValueFunction, conservatism: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """By state and action: the members' mean value, and the penalty for its uncertainty.

        That is their disagreement, plus its rarity: the penalty for what no member has seen, and on
        which all therefore agree. That falls with the geometric mean of two counts: of the state's
        rarest value, and of the action's support. A departure is charged on top.
        """
        values, penalty = self.disagreement(states, ahead)
        pairs = self.pairs_at(states)
        support = self.behaviour.support
        counts = (1 + support.least(pairs)) * (1 + support.visits(pairs))
        rarity = self.evidence.config.rarity / np.sqrt(counts.reshape(values.shape))
        novelty = conservatism / np.sqrt(1 + self.behaviour.visits(states))[:, None]
        departure = self.charge / (1 + self.behaviour.close_precedents(pairs).reshape(values.shape))
        return values, penalty + self.noise(self.rows, ahead) * (rarity + novelty + departure)

    def disagreement(
        self, states: np.ndarray, ahead: ValueFunction
    ) -> tuple[np.ndarray, np.ndarray]:
        """By state and action: the members' mean value, and their standard deviation of its
        advantage over the logged behaviour."""
        probabilities = self.behaviour.probabilities(states, self.actions)
        values = self.action_values(self.pairs_at(states), ahead).reshape(-1, *probabilities.shape)
        advantages = values - (values * probabilities).sum(axis=2, keepdims=True)
        return values.mean(axis=0), advantages.std(axis=0, ddof=1)

    def usual(self) -> Policy | None:
        """The log's commonest legal action in each state; None if that cannot be stored."""
        return None if self.legal else self.behaviour.usual

    def noise(self, rows: Rows, ahead: ValueFunction) -> float:
        """The standard deviation of one step's Bellman residual, in some rows."""
        if self.ensemble.best.is_given:
            return 0.0
        residuals = self.residuals(rows, ahead)
        means, weights = residuals.means, residuals.counts
        ends = np.quantile(means, [0.005, 0.995], weights=weights, method="inverted_cdf")
        squares = weights @ np.clip(means, *ends) ** 2 + residuals.scatter.sum()
        return float(np.sqrt(squares / weights.sum()))

    def residuals(self, rows: Rows, ahead: ValueFunction) -> Residuals:
        """The Bellman residuals of some rows."""
        spaces = self.behaviour.spaces
        pairs = rows.values[:, : len(spaces.inputs)]
        inputs = len(spaces.inputs)
        following = ahead(rows.values[:, inputs : inputs + len(spaces.states)]) * (rows.marks == 0)
        expected = self.action_values(pairs, ahead).mean(axis=0)
        unknown = rows.marks == NEXT_MISSING
        if unknown.any():
            # The trial went on, so what follows is worth P·V / P(going on).
            paid = self.action_values(pairs[unknown], lambda states: np.zeros(len(states)))
            following[unknown] = expected[unknown] - paid.mean(axis=0)
            following[unknown] /= np.maximum(self.going_on(pairs[unknown]), LEAST_GOING_ON)
        misses = rows.rewards + following - expected
        return Residuals(pairs, rows.weights, misses, rows.scatter)
