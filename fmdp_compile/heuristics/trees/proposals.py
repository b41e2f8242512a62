"""``--candidates search``: the tree search proposes a few scopes for each target."""

from dataclasses import replace

import numpy as np

from fmdp_compile.compiler.knowledge import Knowledge, Prior
from fmdp_compile.core.model.steps import Batches, Steps, concatenate
from fmdp_compile.core.simulation.kernels import map_threads
from fmdp_compile.heuristics.trees.coding import Coding
from fmdp_compile.heuristics.trees.features import features_of
from fmdp_compile.heuristics.trees.search import Search

__all__ = ["propose"]

_ROWS = 250_000
"""The search sees at most about this many rows, evenly spread over the history."""
_LEVELS = 8
_WIDEST = 8
"""Without a bound from the user, a proposal has at most this many parents."""


def propose(knowledge: Knowledge, batches: Batches) -> Knowledge:
    """New lists for the targets that are searched.

    Each has the parents that earn their cost, those with any that are in doubt, and those with the
    factor itself.
    """
    spaces = knowledge.counted
    steps = _sample(batches)
    if steps is None:
        return knowledge
    data = features_of(spaces.inputs, steps.inputs, steps.weights)
    allowed = np.ones(len(spaces.inputs), bool)
    state_factors = len(spaces.states)

    def prior_of(target: int) -> Prior:
        prior = knowledge.priors[target]
        if not prior.searched:
            return prior
        if target < state_factors:
            factor = spaces.states[target]
            outcomes = steps.successors[:, target].astype(np.int64)
            coding = Coding(factor.size, target, factor.size == 2 or factor.ordered)
        else:
            outcomes = _levels(steps.rewards[:, target - state_factors])
            coding = Coding(max(2, int(outcomes.max()) + 1))
        search = Search(spaces.inputs, data, outcomes, coding)
        most = prior.most or _WIDEST
        rule = search.best(allowed)
        sure = search.thinned(rule, allowed, knowledge.always, most).tested | {*knowledge.always}
        itself = {target} if target < state_factors else set()
        rivals = [
            sure | more
            for more in (rule.tested, itself)
            if len(sure | more) <= min(most, len(sure) + 1)
        ]
        scopes = {tuple(sorted(scope)) for scope in (sure, *rivals)}
        listed = tuple(sorted(scopes - {()})) or ((),)
        return replace(prior, size=max(map(len, listed)), listed=listed)

    targets = range(len(spaces.targets))
    work = len(targets) * len(data.cells)
    return replace(knowledge, priors=tuple(map_threads(prior_of, targets, work)))


def _sample(batches: Batches) -> Steps | None:
    kept: list[Steps] = []
    stride = count = 1
    for steps in batches():
        kept.append(steps.select(slice(None, None, stride)))
        count = count + len(kept[-1].inputs)
        if count > _ROWS:
            kept = [concatenate(kept).select(slice(None, None, 2))]
            stride = 2 * stride
            count = count // 2
    return concatenate(kept) if count > 1 else None


def _levels(rewards: np.ndarray) -> np.ndarray:
    """A reward as a class: its value if it has few, and otherwise its quantile."""
    rewards = rewards.copy()
    values = np.unique(rewards)
    if len(values) <= _LEVELS:
        return np.searchsorted(values, rewards)
    return np.searchsorted(np.quantile(rewards, np.arange(1, _LEVELS) / _LEVELS), rewards)
