"""Stabilised inverse propensity weights (Robins, Hernán and Brumback, 2000).

A step counts by the probability of its action given the state alone, over its probability given all
that the operator knew. In the weighted log the actions go by the state alone.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import History, Steps
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.heuristics.pessimism.behaviour import action_rules, propensities
from fmdp_compile.logs.recoding import idle_value, mapped

__all__ = ["Chances", "by_propensity", "operator_of", "weighted"]

Chances = Callable[[Steps], np.ndarray]
"""The probability of each step's action."""

_TOLERANCE, _SIGMAS = 0.1, 4
"""An action's mean weight may differ from 1 by so much, and so many standard errors."""
_EVEN = 0.99
"""Weights that leave this share of the effective steps are as good as none."""
_LEAST_PROPENSITY = 1e-12
"""An action with a smaller probability would never have been logged."""
_FEWEST_EFFECTIVE = 10
"""Weights that leave fewer effective steps say that the log is a handful of its rows."""


def operator_of(
    spaces: Spaces, sample: Steps, factors: Sequence[Factor], known: Callable[[Steps], np.ndarray]
) -> Chances:
    """By trees on some `factors`, whose values are `known` at each step."""
    count = len(spaces.states)
    values = np.hstack([known(sample), sample.inputs[:, count:]])
    firsts, numbers = group_rows(values)
    weights = np.bincount(numbers, sample.weights)
    rules = action_rules(factors, spaces.actions, values[firsts], weights)
    least = 1 / len(values)
    return lambda steps: np.maximum(
        propensities(rules, known(steps), steps.inputs[:, count:]), least
    )


def _by_state(spaces: Spaces, sample: Steps) -> Chances:
    return operator_of(spaces, sample, spaces.states, lambda s: s.inputs[:, : len(spaces.states)])


def weighted(history: History, sample: Steps, probabilities: Chances) -> History:
    """The history with each step's ``importance``. They sum to Kish's effective number of steps."""
    by_state = _by_state(history.spaces, sample)
    ratios = by_state(sample) / probabilities(sample)
    scale = (sample.weights @ ratios) / (sample.weights @ ratios**2)
    if scale * np.average(ratios, weights=sample.weights) > _EVEN:
        return history
    return mapped(history, lambda s: s.noting(importance=scale * by_state(s) / probabilities(s)))


def by_propensity(history: History, sample: Steps) -> tuple[History, list[str]]:
    """The history, weighted by its logged propensities, which must fit; and what to say of that.

    With two actions the column often holds the probability of the treatment, whichever was taken.
    Under the right reading, each action's weights have the mean 1.
    """
    spaces = history.spaces
    count = len(history.spaces.states)
    name = [*history.roles.get("propensity", ()), *history.roles.get("log propensity", ())][0]
    readings: dict[str, Chances] = {"the action taken": lambda s: s.context["propensity"]}
    if spaces.action_count == 2 and len(spaces.actions) == 1:
        action = spaces.actions[0]
        treated = 1 - (idle_value(action) or 0)
        readings[f"{action.name} = {action.values[treated]}"] = lambda s: np.where(
            s.inputs[:, count] == treated, s.context["propensity"], 1 - s.context["propensity"]
        )
    by_state = _by_state(spaces, sample)(sample)
    taken = group_rows(sample.inputs[:, count:])[1]

    def misfit(reading: str) -> float:
        if any(readings[reading](steps).min(initial=1) <= 0 for steps in history.batches()):
            return np.inf
        ratios = by_state / np.maximum(readings[reading](sample), _LEAST_PROPENSITY)
        steps = np.bincount(taken, sample.weights)
        means, squares = (np.bincount(taken, sample.weights * ratios**k) / steps for k in (1, 2))
        errors = np.sqrt((np.maximum(squares - means**2, 0) + 1) / steps)
        return float((np.abs(means - 1) / (_TOLERANCE + _SIGMAS * errors)).max())

    misfits = {reading: misfit(reading) for reading in readings}
    best = min(misfits, key=misfits.__getitem__)
    if misfits[best] > 1:
        raise InputError(
            f"{history.name}: {name} does not fit how often the actions were taken, or leaves some "
            f"action no probability, so it is not the probability of each row's action; pass "
            f"--ignore {name}, or list it with the other state columns after --state"
        )
    ratios = by_state / np.maximum(readings[best](sample), _LEAST_PROPENSITY)
    effective = (sample.weights @ ratios) ** 2 / (sample.weights @ ratios**2)
    least = min(readings[best](steps).min(initial=1) for steps in history.batches())
    if least < _LEAST_PROPENSITY or effective < min(_FEWEST_EFFECTIVE, sample.weights.sum() / 4):
        raise InputError(
            f"{history.name}: {name} goes down to {least:.3g}, so a few rows would outweigh "
            f"all the others; mend or remove those, or pass --ignore {name}"
        )
    note = f"{name} is read as the probability of {best}, and each row is weighted against it."
    return weighted(history, sample, readings[best]), [note]
