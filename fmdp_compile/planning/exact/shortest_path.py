"""Policy iteration for a stochastic shortest path: the best total of the policies that surely end.

It starts from such a policy, and makes only improvements that rounding cannot explain. So if it
comes to a policy that may never end, that policy's loop pays for ever (Bertsekas and Tsitsiklis,
An Analysis of Stochastic Shortest Path Problems).

An advantage is computed as r + Σ p (V′ − V) − e V, with e the probability of ending. No probability
is ever subtracted from 1, so a tiny one keeps its digits. The bounds are those of `certificate`.
Where floats cannot give them, as when leaving a loop takes 10²⁰ steps, long decimals can.
"""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fmdp_compile.planning.exact.chains import solve_linear
from fmdp_compile.planning.exact.components import mask_of, towards
from fmdp_compile.planning.explicit import ExplicitMDP
from fmdp_compile.planning.multichain import improve

__all__ = ["DIGITS", "LongPaths", "Paths", "PrecisionError", "SolvedPaths"]

DIGITS = 400
"""The precision of the decimal context that `LongPaths` needs."""
_EPSILON = float(np.finfo(float).eps)
_MOST_ROUNDS, _MOST_REPAIRS = 1_000, 20
_MOST_OPERATIONS = 1_000_000
"""On long decimals: a few seconds."""


class PrecisionError(Exception):
    """This arithmetic cannot solve the problem, or not in reasonable time."""


class SolvedPaths(NamedTuple):
    """A policy, and its values. It has none if it is `endless`, with a loop that pays."""

    policy: np.ndarray
    values: np.ndarray
    endless: bool = False


class Paths:
    """The arithmetic of floats."""

    noise: Any = 1e-13
    """What a linear solve may lose, as a share of the values."""

    def __init__(self, mdp: ExplicitMDP) -> None:
        self.mdp = mdp
        self._owners = mdp.owners
        moves = mdp.transitions.tocoo()
        away = moves.col != self._owners[moves.row]
        self._rows = moves.row[away]
        self._targets = moves.col[away]
        self._probabilities = self.numbers(moves.data[away])
        self._endings = self.numbers(mdp.endings)
        self.rewards = self.numbers(mdp.rewards)
        self.rounding = self.numbers((8 + np.diff(mdp.transitions.indptr)) * _EPSILON)
        """What each choice's own numbers may be off by, as a share."""

    def numbers(self, floats: np.ndarray) -> np.ndarray:
        return floats

    def _sums(self, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self._rows, entries, len(self.rewards))

    def _solver(self, policy: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        taken = mask_of(self.mdp, policy)[self._rows]
        places = self._owners[self._rows[taken]], self._targets[taken]
        moves = sparse.csr_array((self._probabilities[taken], places), shape=(len(policy),) * 2)
        leaving = moves.sum(axis=1) + self._endings[policy]
        matrix = sparse.csr_array(
            sparse.eye_array(len(policy)) - sparse.diags_array(1 / leaving) @ moves
        )

        def solve(right: np.ndarray) -> np.ndarray:
            scale = abs(right / leaving).max() or 1.0
            try:
                solution: np.ndarray = scale * solve_linear(matrix, right / leaving / scale)
                return solution
            except RuntimeError:  # singular, in floats
                raise PrecisionError from None

        return solve

    def advantages(self, rewards: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each choice's advantage over `values`, and the summed sizes of its terms."""
        present = values[self._owners]
        rises = self._probabilities * (values[self._targets] - present[self._rows])
        sizes = abs(rewards) + self._sums(abs(rises)) + self._endings * abs(present)
        return rewards + self._sums(rises) - self._endings * present, sizes

    def blur(self, values: np.ndarray) -> np.ndarray:
        """How far the error of a linear solve may move each advantage."""
        both = abs(values[self._targets]) + abs(values[self._owners[self._rows]])
        blurred: np.ndarray = self.noise * self._sums(self._probabilities * both)
        return blurred

    def values(self, policy: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """The totals of a policy that surely ends, refined until they stand still."""
        solve = self._solver(policy)
        values = solve(rewards[policy])
        for _ in range(_MOST_REPAIRS):
            step = solve(self.advantages(rewards, values)[0][policy])
            values = values + step
            if abs(step).max() <= self.noise * abs(values).max():
                solved: np.ndarray = values
                return solved
        raise PrecisionError

    def ends(self, policy: np.ndarray) -> bool:
        """Whether a policy surely ends, from every state."""
        return bool(towards(self.mdp, mask_of(self.mdp, policy), self.mdp.endings > 0).min() >= 0)

    def _better(self, policy: np.ndarray, excess: np.ndarray) -> np.ndarray:
        scores = np.where(excess > 0, excess, -1)
        scores[policy] = 0
        return improve(self.mdp, policy, scores, 0)

    def optimise(self, policy: np.ndarray) -> SolvedPaths:
        """Improve a policy that surely ends."""
        for _ in range(_MOST_ROUNDS):
            values = self.values(policy, self.rewards)
            gains, sizes = self.advantages(self.rewards, values)
            better = self._better(policy, gains - self.rounding * sizes - self.blur(values))
            if np.array_equal(better, policy):
                return SolvedPaths(policy, values)
            policy = better
            if not self.ends(policy):
                return SolvedPaths(policy, values, endless=True)
        raise PrecisionError

    def bounds(self, solved: SolvedPaths) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A policy; bounds from below on its values; and bounds from above on the optimum."""
        policy, values = solved.policy, solved.values
        shaped, sizes = self.advantages(self.rewards, values)
        error = self.rounding * sizes
        policy, above = self._above(policy, shaped + error, error, improving=True)
        _, below = self._above(policy, error - shaped, error, improving=False)
        return policy, values - below, values + above

    def _above(
        self, policy: np.ndarray, rewards: np.ndarray, margin: np.ndarray, *, improving: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values over which no choice has an advantage: none of the policy's, or if `improving`
        none at all. They are the policy's totals, with a `margin` on its rewards."""
        for _ in range(_MOST_REPAIRS):
            values = self.values(policy, rewards + margin)
            gains, sizes = self.advantages(rewards, values)
            excess = gains + self.rounding * sizes
            if excess[policy].max() > 0:
                short = np.where(excess[policy] > 0, excess[policy], 0)[self._owners]
                margin = margin + 2 * (short + self.rounding * sizes + self.blur(values))
            elif not improving or excess.max() <= 0:
                return policy, values
            elif not self.ends(policy := self._better(policy, excess)):
                break
        raise PrecisionError


class LongPaths(Paths):
    """The arithmetic of long decimals, with a budget of operations."""

    noise = Decimal(10) ** (50 - DIGITS)

    def __init__(self, mdp: ExplicitMDP) -> None:
        self._left = _MOST_OPERATIONS
        self._spend(10 * (mdp.transitions.nnz + len(mdp.rewards)))
        super().__init__(mdp)

    def _spend(self, operations: int) -> None:
        self._left -= operations
        if self._left < 0:
            raise PrecisionError

    def numbers(self, floats: np.ndarray) -> np.ndarray:
        return np.array(list(map(Decimal, floats.tolist())), object)

    def _sums(self, entries: np.ndarray) -> np.ndarray:
        self._spend(len(entries) // 4)
        sums = np.zeros(len(self.rewards), object)
        np.add.at(sums, self._rows, entries)
        return sums

    def values(self, policy: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """By the state elimination of Grassmann, Taksar and Heyman, which never subtracts."""
        paid, ending = rewards[policy], self._endings[policy]
        moves: list[dict[int, Decimal]] = [{} for _ in policy]
        sources: list[set[int]] = [set() for _ in policy]
        for k in np.flatnonzero(mask_of(self.mdp, policy)[self._rows]):
            state = int(self._owners[self._rows[k]])
            target = int(self._targets[k])
            moves[state][target] = self._probabilities[k]
            sources[target].add(state)
        for state in reversed(range(len(policy))):
            leaving = sum(moves[state].values()) + ending[state]
            row = moves[state] = {target: p / leaving for target, p in moves[state].items()}
            paid[state], ending[state] = paid[state] / leaving, ending[state] / leaving
            for source in (source for source in sources[state] if source < state):
                self._spend(2 + len(row))
                share = moves[source].pop(state)
                paid[source] += share * paid[state]
                ending[source] += share * ending[state]
                for target in row.keys() - {source}:
                    moves[source][target] = moves[source].get(target, 0) + share * row[target]
                    sources[target].add(source)
        for state, row in enumerate(moves):
            paid[state] += sum(probability * paid[target] for target, probability in row.items())
        by_state: np.ndarray = paid
        return by_state
