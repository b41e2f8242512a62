"""A policy's class-based value function, by least-squares temporal differences.

With the features Φ of some states, their expected next features Φ′ and their rewards r, the weights
solve Φᵀ(Φ − γΦ′)w = Φᵀr. Under a horizon they follow ΦᵀΦw ← Φᵀ(r + γΦ′w), a stage at a time.
A policy acts otherwise near the end, so Φ′ and r are then taken at 1, 2, 4, … steps left.
"""

import math

import numpy as np

from fmdp_compile.core.model.objective import Objective
from fmdp_compile.planning.objects.population import Act, Population, along

__all__ = ["ValueFit"]

_MOST_INDICATORS = 100
"""With up to so many local states, each has a weight of its own."""
_SAMPLES_A_WEIGHT, _ENOUGH, _MOST_OBJECTS = (5, 20), 5_000, 1_000_000
"""The fewest states for each weight, and how many are wanted; and bounds on the work."""
_CELLS = 50_000
"""Objects, over all states, that are looked at together."""
_PATIENCE = 0.995
"""The largest discount. The states are drawn widely, and so the solution need not exist at 1."""
_MOST_STAGES = 100
_ODDS, _FEWEST_REDRAWN = 0.05, 3
"""The usual odds that an object is redrawn. With more, the price of a budget swings between the
states, and that drowns what one object adds."""
_PREFERENCE_SPREAD, _CHOICES = 2.0, 4
"""A redrawn object takes one of so many local states, by logits with this spread."""


class ValueFit:
    """The features are the population's, and the `relaxed` value of each local state."""

    def __init__(self, population: Population, relaxed: np.ndarray, objective: Objective) -> None:
        self._population = population
        self._objective = objective
        levels = np.bincount(population.classes, relaxed) / np.bincount(population.classes)
        self._linked = np.column_stack([population.basis, relaxed - levels[population.classes]])
        indicators = (
            np.eye(len(relaxed)) if len(relaxed) <= _MOST_INDICATORS else self._linked[:, :0]
        )
        self._local = np.hstack([self._linked, indicators])
        pairs = len(population.links) * self._linked.shape[1] * len(population.traits)
        self._width = self._local.shape[1] + pairs

    def ahead(
        self, act: Act, visited: np.ndarray, objects: int, random: np.random.Generator
    ) -> np.ndarray:
        """The argument of `gains_of`. The policy has `visited` some states; about so many
        `objects` are drawn around those."""
        population = self._population
        count = visited.shape[1]
        width = self._shape[0]
        fewest, wanted = (self._width * multiple for multiple in _SAMPLES_A_WEIGHT)
        samples = max(fewest, min(wanted, _MOST_OBJECTS // count), min(objects // count, _ENOUGH))
        horizon = min(self._objective.horizon or 0, _MOST_STAGES)
        stages = [*(1 << k for k in range((horizon // 2).bit_length())), None]
        parts, moments = [], []
        size = max(1, _CELLS // count)
        for done in range(0, samples, size):
            chosen = visited[random.integers(len(visited), size=min(size, samples - done))]
            states = self._widened(chosen, random)
            forecast = population.forecast(states)
            expected = forecast.moves @ self._local
            afters = []
            pays = []
            for steps_left in stages:
                rows = forecast.taken(act(states, forecast, steps_left))
                then = expected[rows]
                afters.append(self._summed(then))
                pays.append(forecast.rewards[rows].sum(axis=1))
            parts.append(
                (self._summed(self._local[states]), np.stack(afters, 1), np.stack(pays, 1))
            )
            signals = forecast.signals.reshape(states.size, -1)
            moments.append(signals.T @ np.hstack([signals, then[..., :width].reshape(-1, width)]))
        now, then, paid = (np.concatenate(column) for column in zip(*parts, strict=True))
        squares, products = np.hsplit(np.sum(moments, axis=0), [-width])
        following = np.linalg.lstsq(squares, products, rcond=1e-9)[0]
        return np.array([self._by_context(w, following) for w in self._weights(now, then, paid)])

    @property
    def _shape(self) -> tuple[int, int]:
        return self._linked.shape[1], len(self._population.traits)

    def _widened(self, states: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Some objects are redrawn. Each state has its own share of them, and its own taste for
        local states and degrees, or else all sums over many objects would move together."""
        population = self._population
        runs = len(states)
        preferences = random.normal(0, _PREFERENCE_SPREAD, (runs, self._local.shape[1]))
        preferences[:, self._shape[0] - 1] = 0  # the relaxed value has a scale of its own
        others = np.array([population.redrawn(states, random) for _ in range(_CHOICES)])
        preferred = np.einsum("krnf,rf->krn", self._local[others], preferences)
        picks = (preferred + random.gumbel(size=others.shape)).argmax(axis=0)
        logits = random.logistic(
            np.log(max(_ODDS, _FEWEST_REDRAWN / states.shape[1])), 0.5, (runs, 1)
        )
        for degrees in (link.sum(axis=1) for link in population.links):
            spread = (degrees - degrees.mean()) / (degrees.std() or 1)
            logits = logits + random.normal(size=(runs, 1)) * spread
        redrawn = random.logistic(size=states.shape) < logits
        return np.where(redrawn, np.take_along_axis(others, picks[None], 0)[0], states)

    def _summed(self, local: np.ndarray) -> np.ndarray:
        """The features of whole states, from those of their objects."""
        population = self._population
        local_terms = local[..., : self._shape[0]].transpose(0, 2, 1)
        pairs = (
            local_terms @ along(link, local[..., population.traits]) for link in population.links
        )
        return np.hstack([local.sum(axis=1), *(pair.reshape(len(local), -1) for pair in pairs)])

    def _weights(self, now: np.ndarray, then: np.ndarray, paid: np.ndarray) -> list[np.ndarray]:
        """For each stage, those of the discounted next value. A constant is left out of all."""
        now = now - now.mean(axis=0)
        then = then - then.mean(axis=0)
        spreads = np.linalg.norm(now, axis=0)
        scales = np.where(spreads > 1e-9 * spreads.max(), 1 / np.maximum(spreads, 1e-300), 0)
        left, sizes, right = np.linalg.svd(now * scales, full_matrices=False)
        kept = sizes > 1e-6 * sizes.max()
        back = scales[:, None] * right[kept].T / sizes[kept]
        rewards = paid.T @ left[:, kept]
        moves = [left[:, kept].T @ block @ back for block in then.transpose(1, 0, 2)]
        discount, horizon = self._objective.discount, self._objective.horizon
        if not horizon:
            discount = min(discount, _PATIENCE)
            system = np.eye(len(moves[0])) - discount * moves[0]
            return [discount * back @ np.linalg.lstsq(system, rewards[0])[0]]
        stages = [0 * rewards[0]]
        for steps_left in range(1, min(horizon, _MOST_STAGES)):
            k = min(round(math.log2(steps_left)), len(moves) - 1)
            stages.append(discount * (rewards[k] + moves[k] @ stages[-1]))
        return [back @ stage for stage in stages]

    def _by_context(self, weights: np.ndarray, following: np.ndarray) -> np.ndarray:
        """The gradient in an object's next state. A neighbour's next features are taken to be
        those that `following` predicts from its signals, so that its action drops out."""
        population = self._population
        count = self._local.shape[1]
        pairs = weights[count:].reshape(len(population.links), *self._shape)
        traits = self._linked[:, population.traits]
        columns = [self._local @ weights[:count]]
        for forward, backward in zip(pairs, pairs[::-1], strict=True):
            linked = self._linked @ forward @ following[:, population.traits].T
            columns.append(linked + traits @ backward.T @ following.T)
        return np.column_stack(columns)
