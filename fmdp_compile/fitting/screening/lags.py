"""What the steps before tell of a step's outcome, and the lags that would supply it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import Steps
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.fitting.screening.outcomes import Outcomes
from fmdp_compile.fitting.screening.sample import REWARD, numeric_columns
from fmdp_compile.logs.recoding import earlier, idle_value

__all__ = ["WINDOW", "Memory", "affordable", "fills_of", "memories"]

WINDOW = 6
"""How many steps back are tested."""
_STEPS_A_PAIR = 20
"""A lag joins the state only if the log has this many steps for each state and action with it."""
_MOST_PAIRS = 100_000
"""And only if all states and actions can then be listed with ease."""


class Memory(NamedTuple):
    """The `outcome` is predicted by the `source` of `lag` steps before, which is the input
    `column`, or if that is None an outcome. The `score` is over 1."""

    score: float
    outcome: str
    source: str
    lag: int
    column: int | None


def fills_of(spaces: Spaces, steps: Steps) -> np.ndarray:
    """What each input is taken to have been before a trial: no action, or the commonest value."""
    fills = [int(np.bincount(column, steps.weights).argmax()) for column in steps.inputs.T]
    for column, factor in enumerate(spaces.actions, len(spaces.states)):
        idle = idle_value(factor)
        fills[column] = fills[column] if idle is None else idle
    return np.array(fills)


def memories(
    spaces: Spaces,
    steps: Steps,
    outcomes: Outcomes,
    fills: np.ndarray,
    delay: int,
    random: np.random.Generator,
) -> list[Memory] | None:
    """All that are significant, the strongest first; None if that cannot be tested. The `spaces`
    and `steps` are without lags, whereas the `outcomes` may be grouped by some. A reward
    is known only after its `delay`."""
    sources, blocks = [], []
    for lag in range(1, WINDOW + 1):
        owners, block = numeric_columns(spaces.inputs, earlier(steps, steps.inputs, lag, fills))
        sources += [(spaces.inputs[k].name, lag, k) for k in owners]
        blocks.append(block.astype(np.float32))
    # A factor that is hidden, and slow to change, shows in a run of surprises of one sign.
    surprises = outcomes.surprises()
    surprises[:, 0] = earlier(steps, surprises[:, 0], delay, 0)
    blocks.append(np.sum([earlier(steps, surprises, k + 1, 0) for k in range(WINDOW)], axis=0))
    blocks.append(earlier(steps, outcomes.table[:, :1], 1 + delay, 0.5))
    unlisted = [(name, 1, None) for name in (*outcomes.names, REWARD)]
    assert steps.ages is not None
    scores = outcomes.scores(np.hstack(blocks, dtype=np.float32), random, steps.ages > 0)
    if scores is None:
        return None
    candidates = [
        Memory(float(score), outcome, *source)
        for outcome, row in scores.items()
        for score, source in zip(row, [*sources, *unlisted], strict=True)
        if score > 1
    ]
    return sorted(candidates, key=lambda memory: -memory.score)


def affordable(spaces: Spaces, steps: Steps, depths: Mapping[int, int], fills: np.ndarray) -> bool:
    """Whether the log is long enough for a state with so many lags of each input."""
    pairs = spaces.state_count * spaces.action_count
    columns = [steps.inputs]
    for k, depth in depths.items():
        pairs *= spaces.inputs[k].size ** depth
        columns += [earlier(steps, steps.inputs[:, k], n + 1, fills[k]) for n in range(depth)]
    if pairs > _MOST_PAIRS:
        return False
    return _STEPS_A_PAIR * len(group_rows(np.column_stack(columns))[0]) <= len(steps.inputs)
