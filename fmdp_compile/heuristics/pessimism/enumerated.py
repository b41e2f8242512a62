"""The analysis of an ensemble whose states and actions can all be listed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import all_assignments, strides_of
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.steps import NEXT_MISSING
from fmdp_compile.core.model.tabulating import amount_tree
from fmdp_compile.core.simulation.kernels import map_threads
from fmdp_compile.heuristics.off_policy import Residuals
from fmdp_compile.heuristics.pessimism.analysis import (
    LEAST_GOING_ON,
    Analysis,
    Evidence,
    PolicyEvaluation,
    ValueFunction,
)
from fmdp_compile.heuristics.pessimism.behaviour import Operator
from fmdp_compile.heuristics.pessimism.stages import Stage, Tables, stages_of
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.ensemble import Ensemble
from fmdp_compile.heuristics.trees.rewards import parts_of
from fmdp_compile.planning.exact.objectives import optimise
from fmdp_compile.planning.exact.totals import is_bounded
from fmdp_compile.planning.explicit import ExplicitMDP
from fmdp_compile.planning.learned import Chosen
from fmdp_compile.planning.policies.base import Policy, TablePolicy
from fmdp_compile.planning.policies.baselines import RandomPolicy

__all__ = ["Enumerated", "can_enumerate"]

_OUTCOMES = 2_000_000
"""The outcomes that are listed for a member. Where it has more, they are resampled."""
_MOST_THINNING = 16
"""The factor by which that may shrink them."""
_MOST_PAIRS = 400_000
_CHUNK = 8_192


def _outcome_count(dynamics: Dynamics) -> float:
    """About how many outcomes all pairs have together, from a sample of the pairs."""
    spaces = dynamics.spaces
    most = 4_096
    pairs = np.random.default_rng(0).integers(spaces.sizes, size=(64, len(spaces.inputs)))
    drawn = range(len(spaces.inputs), len(spaces.inputs) + len(dynamics.rules))
    mean = len(dynamics.outcomes(pairs, drawn, most).pairs) / len(pairs)
    return spaces.state_count * spaces.action_count * mean


def can_enumerate(dynamics: Dynamics) -> bool:
    """Whether a model is small enough for this analysis."""
    pairs = dynamics.spaces.state_count * dynamics.spaces.action_count
    return pairs <= _MOST_PAIRS and _outcome_count(dynamics) <= _MOST_THINNING * _OUTCOMES


class _Listed(NamedTuple):
    """A value for each state, by its number."""

    values: np.ndarray
    strides: np.ndarray

    def __call__(self, states: np.ndarray) -> np.ndarray:
        by_state: np.ndarray = self.values[states @ self.strides]
        return by_state


class _Plan(NamedTuple):
    """Each state's action by stage, which is best under each pair's `penalty`."""

    tables: np.ndarray
    penalty: np.ndarray


@dataclass
class Enumerated(Analysis[Dynamics]):
    """Pair number s·A + a is state s with action a. Any `oracle` plans in place of our own."""

    evidence: Evidence
    ensemble: Ensemble[Dynamics]
    oracle: Callable[[DBN, Objective], Chosen] | None

    @cached_property
    def states(self) -> np.ndarray:
        return all_assignments(self.behaviour.spaces.states)

    @cached_property
    def actions(self) -> np.ndarray:
        return all_assignments(self.behaviour.spaces.actions)

    @cached_property
    def pairs(self) -> np.ndarray:
        return self.pairs_at(self.states)

    @property
    def listed_states(self) -> np.ndarray:
        return self.states

    @cached_property
    def mean(self) -> Tables:
        rewards, moves = zip(*self._members, strict=True)
        return Tables(np.mean(rewards, axis=0), sum(moves[1:], moves[0]) / len(moves))

    @cached_property
    def allowed(self) -> np.ndarray:
        return self.allows(self.states)

    @cached_property
    def _usual_numbers(self) -> np.ndarray:
        probabilities = self.behaviour.probabilities(self.states, self.actions)
        numbers: np.ndarray = (probabilities * self._legal).argmax(axis=1)
        return numbers

    def usual(self) -> Policy:
        spaces = self.behaviour.spaces
        return TablePolicy(spaces.states, spaces.actions, self.actions[self._usual_numbers])

    def plan(self, conservatism: float = 0.0) -> Chosen:
        if not self.oracle:
            return self._own(conservatism)
        chosen = self.oracle(self._for_oracle(*self._planned(conservatism)), self.scoring.aim)
        return chosen._replace(conservatism=conservatism)

    def by_coefficient(self) -> list[Chosen]:
        # A state's own cost cannot change the action of a trial's only step.
        alike = self.scoring.objective.horizon == 1 or self.ensemble.best.is_given
        distinct: dict[bytes, float] = {}
        if not alike:
            for conservatism in self.evidence.config.coefficients:
                distinct.setdefault(self._planned(conservatism).tables.tobytes(), conservatism)
        return list(map(self._own, distinct.values()))

    def _own(self, conservatism: float) -> Chosen:
        spaces = self.behaviour.spaces
        tables = self._planned(conservatism).tables
        policy = TablePolicy(spaces.states, spaces.actions, self.actions[tables])
        return Chosen(policy, "exact", _outcome_count(self.ensemble.best) > _OUTCOMES, conservatism)

    def _planned(self, conservatism: float) -> _Plan:
        if conservatism not in self._plans:
            if conservatism:
                plan = self._replanned(self._planned(0), conservatism)
            else:
                free = np.zeros(len(self.pairs))
                plan = _Plan(self._best(free), free)
                for _ in range(self.evidence.config.replans):
                    plan = self._replanned(plan, 0)
            self._plans[conservatism] = plan
        return self._plans[conservatism]

    def _replanned(self, plan: _Plan, conservatism: float) -> _Plan:
        """The best plan under the penalty that a plan's values give."""
        ahead = self._ahead(self.stages(self._shares(plan.tables), plan.penalty))
        values = _Listed(ahead, self._strides)
        penalty = self.penalised(self.states, values, conservatism)[1].ravel()
        return _Plan(self._best(penalty, plan.tables[-1]), penalty)

    @cached_property
    def _plans(self) -> dict[float, _Plan]:
        return {}

    def evaluate(self, policy: Policy) -> PolicyEvaluation:
        stages = self.stages(self.shares_of(policy))
        rows = self.rows
        spaces = self.behaviour.spaces
        inputs = len(spaces.inputs)
        logged = self._numbers(rows.values)
        following = rows.values[:, inputs : inputs + len(spaces.states)] @ self._strides
        # Where the next state is missing the trial went on, so P·V / P(going on) follows.
        unknown = rows.marks == NEXT_MISSING
        going_on = np.maximum(self.going_on(rows.values[unknown]), LEAST_GOING_ON)
        likely = self.mean.moves[logged[unknown]] if unknown.any() else None
        visits = np.zeros(len(self.pairs))
        drifts = np.zeros(len(self._members))
        misses, scales = np.zeros((2, len(logged)))
        parts: dict[int, tuple[np.ndarray, list[Tables]]] = {}
        for stage in stages:
            if id(stage.mixing) not in parts:
                used = stage.mixing.indices
                parts = {id(stage.mixing): (used, [m.select(used) for m in self._members])}
            used, members = parts[id(stage.mixing)]
            arrivals = np.repeat(stage.arrivals, np.diff(stage.mixing.indptr)) * stage.mixing.data
            values = np.array([member.back_up(stage.ahead, stage.weight) for member in members])
            visits[used] += stage.weight * arrivals
            drifts += values @ arrivals
            # A row's residual is its mean over the stages, by how often each comes to its state.
            shares, expected = np.zeros((2, len(self.pairs)))
            shares[used] = arrivals + 1e-9 * arrivals.sum()
            expected[used] = values.mean(axis=0)
            seen = stage.weight * rows.rewards + stage.ahead[following] * (rows.marks == 0)
            if likely is not None:
                seen[unknown] += likely @ stage.ahead / going_on
            misses += shares[logged] * (seen - expected[logged])
            scales += shares[logged] * stage.weight
        followed = np.flatnonzero(scales > 0)
        misses /= scales + 1e-300
        residuals = Residuals(rows.values[:, :inputs], rows.weights, misses, rows.scatter)
        value = self._value(stages)
        first = stages[0]
        return PolicyEvaluation(
            value,
            drifts,
            0.0,
            float(self._start @ (first.values - self._start @ first.values) ** 2)
            * (first.gain is None),
            self.pairs[visits > 0],
            visits[visits > 0],
            float(max(0, 1 - visits[np.unique(logged)].sum() / visits.sum())),
            followed,
            residuals.select(followed),
            _Listed(first.ahead / first.weight, self._strides),
        )

    def action_values(self, pairs: np.ndarray, ahead: ValueFunction) -> np.ndarray:
        numbers = self._numbers(pairs)
        values = ahead(self.states)
        return np.array([member.back_up(values)[numbers] for member in self._members])

    def going_on(self, pairs: np.ndarray) -> np.ndarray:
        probabilities: np.ndarray = self.mean.moves.sum(axis=1)[self._numbers(pairs)]
        return probabilities

    def shares_of(self, policy: Policy) -> list[sparse.csr_array]:
        """For each number of steps left, from 1 up, the probability of each pair in each state."""
        if isinstance(policy, RandomPolicy):
            shares = self._legal / self._legal.sum(axis=1, keepdims=True)
            if isinstance(policy, Operator):
                shares = policy.probabilities(self.states)
            first = np.cumsum([0, *np.count_nonzero(shares, axis=1)])
            entries = shares[shares > 0], np.flatnonzero(shares), first
            return [sparse.csr_array(entries, (len(self.states), len(self.pairs)))]
        tables = policy.tabulate().tables @ strides_of(policy.actions)
        return self._shares(tables if self.scoring.objective.horizon else tables[-1:])

    def stages(
        self, shares: list[sparse.csr_array], penalty: np.ndarray | float = 0
    ) -> list[Stage]:
        """A policy's stages in the mean model, with a `penalty` on each pair."""
        tables = self.mean._replace(rewards=self.mean.rewards - penalty)
        return stages_of(tables, shares, self._start, self.scoring)

    @cached_property
    def _strides(self) -> np.ndarray:
        return strides_of(self.behaviour.spaces.states)

    @cached_property
    def _start(self) -> np.ndarray:
        states, probabilities = self.scoring.starts
        return np.bincount(states @ self._strides, probabilities, len(self.states))

    @cached_property
    def _legal(self) -> np.ndarray:
        return self.is_legal(self.states)

    @cached_property
    def _members(self) -> list[Tables]:
        members = list(enumerate(self.ensemble.members))
        return map_threads(
            lambda numbered: self._tables(numbered[1], numbered[0]), members, math.inf
        )

    def _tables(self, dynamics: Dynamics, seed: int) -> Tables:
        inputs = len(dynamics.spaces.inputs)
        count = len(dynamics.spaces.states)
        drawn = {
            *range(inputs, inputs + count),
            *(dynamics.ending.reads if dynamics.ending else ()),
        }
        most = self._most
        moves = []
        for first in range(0, len(self.pairs), _CHUNK):
            pairs = self.pairs[first : first + _CHUNK]
            owners, values, probabilities = dynamics.outcomes(pairs, drawn, most, seed)
            following = np.zeros(len(values), np.int32)
            for column, stride in enumerate(self._strides.astype(np.int32), inputs):
                following += stride * values[:, column]
            places = np.searchsorted(owners, np.arange(len(pairs) + 1)).astype(np.int32)
            entries = probabilities * dynamics.going_on(values), following, places
            moves.append(sparse.csr_array(entries, (len(pairs), len(self.states))))
        paid = self._best_rewards if self._pays_as_best(dynamics) else self._rewards(dynamics)
        return Tables(paid, sparse.vstack(moves, format="csr"))

    @property
    def _most(self) -> float:
        return max(2.0, _OUTCOMES / len(self.pairs))

    def _pays_as_best(self, dynamics: Dynamics) -> bool:
        reward, best = dynamics.reward, self.ensemble.best
        same = reward is best.reward and not dynamics.weak_reward and not best.weak_reward
        parts = parts_of(reward, len(dynamics.spaces.inputs)) if same and reward else ()
        return same and not any(drawn for drawn, _ in parts)

    @cached_property
    def _best_rewards(self) -> np.ndarray:
        return self._rewards(self.ensemble.best)

    def _rewards(self, dynamics: Dynamics) -> np.ndarray:
        chunks = np.split(self.pairs, range(_CHUNK, len(self.pairs), _CHUNK))
        paid = np.concatenate([dynamics.mean_rewards(pairs, self._most) for pairs in chunks])
        return self.capped(dynamics, self.pairs, paid)

    def _numbers(self, pairs: np.ndarray) -> np.ndarray:
        spaces = self.behaviour.spaces
        strides = np.append(self._strides * len(self.actions), strides_of(spaces.actions))
        numbers: np.ndarray = pairs[:, : len(strides)] @ strides
        return numbers

    def _shares(self, tables: np.ndarray) -> list[sparse.csr_array]:
        states = np.arange(len(self.states) + 1)
        shape = (len(self.states), len(self.pairs))
        numbers = states[:-1] * len(self.actions) + tables
        return [sparse.csr_array((np.ones(len(row)), row, states), shape) for row in numbers]

    @cached_property
    def _allowed_moves(self) -> sparse.csr_array:
        moves = self.mean.moves if self.allowed.all() else self.mean.moves[self.allowed.ravel()]
        moves.eliminate_zeros()
        return moves

    def _best(self, penalty: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        """The number of each state's best action, at each stage."""
        choices = np.flatnonzero(self.allowed)
        first = np.cumsum([0, *self.allowed.sum(axis=1)])
        usual = self.behaviour.probabilities(self.states, self.actions).ravel()
        rewards = self.mean.rewards - penalty
        rewards = rewards + 1e-8 * (np.ptp(rewards) or 1) * (usual - 1)  # a tie goes to the log
        actions = choices % len(self.actions)
        mdp = ExplicitMDP(self.states, first, actions, rewards[choices], self._allowed_moves)
        aim = self.scoring.objective
        if guess is not None:
            guess = np.searchsorted(choices, np.arange(len(guess)) * len(self.actions) + guess)
        if aim.kind == "total":
            if self.charge:
                mdp = self._with_floor(mdp)
                guess = None if guess is None else guess + np.arange(len(guess))
            # A row lacks of 1 what ends the trial, or else only what was lost to rounding.
            lacking = 1 - mdp.transitions.sum(axis=1)
            everywhere = np.full(len(self.states), 1 / len(self.states))
            mdp = replace(mdp, starts=everywhere, endings=np.where(lacking > 1e-9, lacking, 0))
            aim = aim if is_bounded(mdp) else self.scoring.patient
        best: np.ndarray = mdp.actions[optimise(mdp, aim, guess)[1]]
        return best

    def _with_floor(self, mdp: ExplicitMDP) -> ExplicitMDP:
        """Penalties add up without end where a trial need not end, so such a state would be
        shunned at any cost. Each state therefore gets a last choice: the usual action, for the
        least value that this has anywhere (as MOReL's halting state; Kidambi et al., 2020)."""
        count = len(self.states)
        usual = self._usual_numbers
        floor = min(self.stages(self._shares(usual[None]))[0].values.min(), self.mean.rewards.min())
        order = np.argsort(np.append(np.arange(len(mdp.rewards)), mdp.first[1:] - 0.5))
        halting = sparse.csr_array((count, count))
        moves = sparse.vstack([mdp.transitions, halting], format="csr")[order]
        return ExplicitMDP(
            self.states,
            mdp.first + np.arange(count + 1),
            np.append(mdp.actions, usual)[order],
            np.append(mdp.rewards, np.full(count, floor))[order],
            moves,
        )

    def _value(self, stages: list[Stage]) -> float:
        first = stages[0]
        return float(self._start @ first.values) if first.gain is None else first.gain

    def _ahead(self, stages: list[Stage]) -> np.ndarray:
        """What follows a step, in units of its reward, as a mean over the stages."""
        arrivals = [stage.arrivals.sum() for stage in stages]
        total = sum(count * stage.ahead for count, stage in zip(arrivals, stages, strict=True))
        mean: np.ndarray = total / np.dot(arrivals, [stage.weight for stage in stages])
        return mean

    def _for_oracle(self, tables: np.ndarray, penalty: np.ndarray) -> DBN:
        """The best single model, with a reward that gives each pair its pessimistic value."""
        ahead = self._ahead(self.stages(self._shares(tables), penalty))
        wanted = self.mean.back_up(ahead) - penalty
        wanted[~self.allowed.ravel()] = wanted.min() - np.ptp(wanted)
        extra = wanted - self._tables(self.ensemble.best, 0).back_up(ahead)
        spaces = self.behaviour.spaces
        return self.dbn((amount_tree([*spaces.states[::-1], *spaces.actions[::-1]], extra),))
