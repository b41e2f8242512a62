"""Fitted values can mislead, so the policies of a plan's rounds are compared in simulation."""

from collections.abc import Sequence

import numpy as np

from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.objective import Objective
from fmdp_compile.policies.lookahead.policy import LookaheadPolicy
from fmdp_compile.policies.rollout import simulate_trials

__all__ = ["best_in_simulation"]

_STEPS, _RUN = 2_000, 200
"""About how many steps each policy is simulated for, and a run's under the average reward."""


def best_in_simulation(
    dbn: DBN, objective: Objective, policies: Sequence[LookaheadPolicy], random: np.random.Generator
) -> tuple[LookaheadPolicy, float]:
    """The last policy and its mean score, unless an earlier one or idling is clearly better."""
    seed, trials = int(random.integers(1 << 31)), max(4, _STEPS // (objective.length() or _RUN))
    best = policies[-1]
    scores = simulate_trials(dbn, best, objective, trials, seed, _RUN)
    for rival in [*policies[-2::-1], *_idling(best)]:
        gap = simulate_trials(dbn, rival, objective, trials, seed, _RUN) - scores
        if gap.mean() > 2 * gap.std(ddof=1) / trials**0.5:
            best, scores = rival, scores + gap
    return best, float(scores.mean())


def _idling(like: LookaheadPolicy) -> list[LookaheadPolicy]:
    """The policy that always takes the first action."""
    return [LookaheadPolicy(like.program, 0 * like.candidates[:1], like.values, like.floor)]
