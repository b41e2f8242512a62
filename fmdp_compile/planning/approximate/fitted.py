"""Fitted relative value iteration, for optimistic models past enumeration.

The bias is a linear function of features. Each round backs it up at sample states, subtracts the
mean change, which estimates the gain, and projects the result back onto the features by ridge
regression.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.factors import VALUE
from fmdp_compile.core.model.layout import PAD, padded
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.simulation.rows import one_hot
from fmdp_compile.planning.approximate.sizing import sample_count
from fmdp_compile.planning.policies.greedy import GreedyPolicy

__all__ = ["Fitted", "fit"]

_MOST_PAIRS, _MOST_FEATURES = 1_500, 400
"""Features beyond which pairs are left out, and beyond which higher orders are."""
_COLD_ROUNDS, _ITERATIONS, _WALK = 8, 15, 3
_RESTARTS, _RANDOM_ACTIONS = 0.05, 0.1
"""The shares of the samples that, at each step of their walk, start afresh or act at random."""
_DAMPING = 0.9


@dataclass(frozen=True)
class Fitted:
    """The policy, an estimate of its gain, and what the next episode's fit may start from."""

    policy: GreedyPolicy
    gain: float
    warm_start: dict[str, np.ndarray]


def fit(
    model: OptimisticModel,
    random: np.random.Generator,
    warm_start: Mapping[str, np.ndarray] | None = None,
    limits: Limits = DEFAULT_LIMITS,
    discount: float = 1.0,
) -> Fitted:
    """Alternate between fitting h on sample states, and walking those under the greedy policy.

    The samples so follow the states that matter. From a warm start, one round is enough.
    Under a `discount`, the weights are those of the discounted values.
    """
    if model.radii is not None:
        raise InputError("ucrl2's own bounds need --oracle exact")
    features = _features(model)
    count = sample_count(model.spaces, len(features), limits)
    policy = GreedyPolicy(model, features, np.zeros(len(features)))
    samples = _scatter(policy, count, random)
    rounds = _COLD_ROUNDS
    if warm_start and "weights" in warm_start:
        earlier = dict(
            zip(map(_columns, warm_start["features"]), warm_start["weights"], strict=True)
        )
        policy.weights = np.array([earlier.get(_columns(feature), 0.0) for feature in features])
        samples[: len(warm_start["samples"])] = warm_start["samples"][:count]
        rounds = 1
    for _ in range(rounds):
        for _ in range(min(rounds, _WALK)):
            samples = _walk(policy, samples, random)
        gain = _regress(policy, samples, discount)
    return Fitted(
        policy, gain, {"features": features, "weights": policy.weights, "samples": samples}
    )


def _columns(feature: np.ndarray) -> tuple[int, ...]:
    return tuple(column for column in feature.tolist() if column != PAD)


def _features(model: OptimisticModel) -> np.ndarray:
    """A basis for all functions of each factor with its best scope, and of each reward's scope.

    Features of single factors are not enough: on a ring they reach half the optimal gain. Where
    the full basis is too large, the highest orders of interaction are left out.
    """
    layout, factors = model.layout, model.spaces.states
    starts = [0, *itertools.accumulate(factor.size for factor in factors)]
    best = layout.first[:-1] if model.best is None else model.best
    groups = {
        tuple(sorted(i for i in {target, *layout.scope(table)} if i < len(factors)))
        for target, table in enumerate(best.tolist())
    }
    features: list[tuple[int, ...]] = []
    for order in range(1, max(map(len, groups)) + 1):
        if (
            order > 1
            and sum(math.comb(len(group), order) for group in groups) > 100 * _MOST_FEATURES
        ):
            break
        subsets = sorted(
            {subset for group in groups for subset in itertools.combinations(group, order)}
        )
        more = sum(math.prod(factors[i].size - 1 for i in subset) for subset in subsets)
        if order > 1 and len(features) + more > (_MOST_PAIRS if order == 2 else _MOST_FEATURES):
            break
        for subset in subsets:
            features += itertools.product(*(range(starts[i] + 1, starts[i + 1]) for i in subset))
    return padded(features)


def _draw(policy: GreedyPolicy, weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A state for each row of `weights`, which has a weight for each column."""
    starts = policy.starts
    totals = np.concatenate([np.zeros((len(weights), 1)), np.cumsum(weights, axis=1)], axis=1)
    low, high = totals[:, starts[:-1]], totals[:, starts[1:]]
    marks = np.repeat(low + (high - low) * random.random(low.shape), np.diff(starts), axis=1)
    passed = np.add.reduceat(totals[:, 1:] < marks, starts[:-1], axis=1, dtype=VALUE)
    drawn: np.ndarray = np.minimum(passed, np.diff(starts) - 1).astype(VALUE)
    return drawn


def _scatter(policy: GreedyPolicy, count: int, random: np.random.Generator) -> np.ndarray:
    """Random states, each with its own leaning, so that "nearly all alike" is among them."""
    values = np.concatenate([np.arange(factor.size) for factor in policy.states])
    return _draw(policy, random.exponential(size=(count, values.max() + 1))[:, values], random)


def _walk(policy: GreedyPolicy, samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One step for each sample, with any slack spread evenly."""
    floors, rewards = policy.look_up(samples)
    actions = policy.action_values(floors, rewards).argmax(axis=1)
    exploring = random.random(len(samples)) < _RANDOM_ACTIONS
    actions[exploring] = random.integers(rewards.shape[1], size=exploring.sum())
    probabilities = floors[:, np.arange(len(samples)), actions].T
    sizes = np.diff(policy.starts)
    slack = 1 - np.add.reduceat(probabilities, policy.starts[:-1], axis=1)
    moved = _draw(policy, probabilities + np.repeat(slack / sizes, sizes, axis=1), random)
    restarting = random.random(len(samples)) < _RESTARTS
    moved[restarting] = _scatter(policy, int(restarting.sum()), random)
    return moved


def _regress(policy: GreedyPolicy, samples: np.ndarray, discount: float) -> float:
    """Move the weights toward the backed-up values by least squares. Returns the mean change."""
    present = one_hot(samples + policy.starts[:-1], policy.starts[-1] + 1)
    present[:, PAD] = True
    design = present[:, policy.features].all(axis=2).astype(float)
    level = design.mean(axis=0)
    design -= level  # values are relative, so the constant is left out
    inverse = np.linalg.inv(design.T @ design + 0.1 * np.eye(design.shape[1]))
    looked_up = policy.look_up(samples)
    for _ in range(_ITERATIONS):
        backed_up = policy.action_values(*looked_up).max(axis=1)
        change = backed_up - (design @ policy.weights + level @ policy.weights) / discount
        policy.weights = policy.weights + _DAMPING * discount * inverse @ (design.T @ change)
        # The fit is no contraction. Rewards lie in [0, 1], so such weights mean it is drifting.
        policy.weights *= min(1.0, 1e3 / (np.abs(policy.weights).max(initial=0) + 1e-9))
    return float(np.clip(change.mean(), 0, 1))
