"""Whether the episodes of a log without a ``done`` column end for good, or are merely cut."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.steps import NEXT_MISSING, Batches, Steps
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.core.storage.numbers import read_flag
from fmdp_compile.logs.linking import LAST

__all__ = ["find_endings", "last_only_flags"]

_FEWEST = 3


def _keys(values: np.ndarray) -> tuple[list[bytes], np.ndarray]:
    values = np.ascontiguousarray(values)
    firsts, numbers = group_rows(values)
    return [row.tobytes() for row in values[firsts]], numbers


def find_endings(batches: Batches) -> Callable[[Steps], np.ndarray] | None:
    """A test of which steps end their trial, if most episodes stop where none ever goes on.

    In a large problem a last state may be new by chance, so that must be far commoner than it is
    in the middle of an episode.
    """
    if sum(int(steps.marked(LAST).sum()) for steps in batches()) < _FEWEST:
        return None
    if any((steps.marked(LAST) & steps.marked(NEXT_MISSING)).any() for steps in batches()):
        return _endings(batches, lambda steps: steps.inputs)

    def move(steps: Steps) -> np.ndarray:
        """A last step may also be logged as one from the final state to itself."""
        return np.hstack([steps.inputs[:, : steps.successors.shape[1]], steps.successors])

    return _endings(batches, lambda steps: steps.successors) or _endings(batches, move)


def last_only_flags(batches: Batches, factors: Sequence[Factor]) -> list[str]:
    """The state factors that say yes only in the last step of an episode, as a ``done`` does."""
    flags = {k: f for k, f in enumerate(factors) if list(map(read_flag, f.values)) == [False, True]}
    counts = np.zeros((2, len(flags)))
    if flags:
        for steps in batches():
            last = steps.marked(LAST)
            raised = steps.inputs[:, list(flags)]
            counts += [raised[~last].sum(axis=0), raised[last].sum(axis=0)]
    pairs = zip(flags.values(), counts.T, strict=True)
    return [factor.name for factor, (middle, last) in pairs if last >= _FEWEST and not middle]


def _endings(
    batches: Batches, key: Callable[[Steps], np.ndarray]
) -> Callable[[Steps], np.ndarray] | None:
    counts: tuple[Counter[bytes], Counter[bytes]] = Counter(), Counter()
    for steps in batches():
        for count, rows in zip(counts, (~steps.marked(LAST), steps.marked(LAST)), strict=True):
            keys, numbers = _keys(key(steps)[rows])
            count.update(dict(zip(keys, np.bincount(numbers).tolist(), strict=True)))
    middle, last = counts
    final = last.keys() - middle.keys()
    share = sum(last[key] for key in final) / max(1, last.total())
    by_probability = sum(count == 1 for count in middle.values()) / max(1, middle.total())
    if not middle or share < 0.4 + 1.5 * by_probability:
        return None

    def ends(steps: Steps) -> np.ndarray:
        is_last = steps.marked(LAST)
        keys, numbers = _keys(key(steps)[is_last])
        is_last[is_last.copy()] = np.array([key in final for key in keys], bool)[numbers]
        return is_last

    return ends
