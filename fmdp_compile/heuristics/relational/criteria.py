"""What a test of a tree gains. Each criterion counts the cases of a few masks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from fmdp_compile.heuristics.relational.joins import tally

__all__ = ["Likelihood", "Purity", "Savings"]

_PURITY_SCALE = 50.0
"""So a literal must make a rule 8% better."""
_PARAMETER = 3.0


class _Masked(ABC):
    """One more mask, of random cases, tells apart tests that only happen to count alike."""

    def __init__(self, masks: Sequence[np.ndarray]) -> None:
        noise = np.random.default_rng(0).integers(1 << 64, size=masks[0].shape, dtype=np.uint64)
        self._masks = np.stack([*masks, noise], axis=1)
        self.totals = np.bitwise_count(self._masks).sum(axis=(0, 2))[:-1].astype(float)

    def statistics(
        self,
        bits: np.ndarray,
        at: np.ndarray,
        rows: np.ndarray,
        within: np.ndarray,
        weights: np.ndarray,
    ) -> np.ndarray:
        return tally(bits, at, self._masks[rows] & within[:, None], weights)

    def importance(self, rows: np.ndarray, within: np.ndarray) -> np.ndarray:
        """Each mask gets an equal share of the sample."""
        counts = np.bitwise_count(self._masks[rows] & within[:, None]).sum(axis=2)
        shares: np.ndarray = counts @ (1 / np.maximum(counts.sum(axis=0), 1))
        return shares

    def gains(self, statistics: np.ndarray) -> np.ndarray:
        return self._gains(np.clip(statistics[:, :-1], 0, self.totals))

    def ceiling(self, statistics: np.ndarray) -> float:
        return float(self._gains(self._ideals() * statistics[:-1]).max())

    @abstractmethod
    def _ideals(self) -> np.ndarray:
        """A row for each way in which a perfect test could keep some masks and drop the others."""

    @abstractmethod
    def _gains(self, counts: np.ndarray) -> np.ndarray: ...


class Purity(_Masked):
    """For covering, with a mask of positives and one of negatives: coverage times precision²."""

    def _ideals(self) -> np.ndarray:
        return np.array([[1, 0]])

    def _gains(self, counts: np.ndarray) -> np.ndarray:
        hits = np.maximum(counts[:, 0], 1e-9)
        purity: np.ndarray = _PURITY_SCALE * (
            np.log(hits) + 2 * np.log(hits / (hits + counts[:, 1] + 2))
        )
        return purity


class Likelihood(_Masked):
    """The masks are the `classes` of outcome, in each of some groups that a tree treats alike.

    The cases that pass get one new leaf, or one for each group.
    """

    def __init__(self, masks: Sequence[np.ndarray], classes: int) -> None:
        super().__init__(masks)
        self._shape = len(masks) // classes, classes

    def _ideals(self) -> np.ndarray:
        single = np.tile(np.eye(self._shape[1]), self._shape[0])
        return np.vstack([single, 1 - single])

    def _gains(self, counts: np.ndarray) -> np.ndarray:
        passing = counts.reshape(-1, *self._shape)
        totals = self.totals.reshape(self._shape)
        apart = _entropy(passing).sum(axis=1) + _PARAMETER * (len(totals) - 1)
        passed = np.minimum(_entropy(passing.sum(axis=1)), apart)
        information: np.ndarray = (
            _entropy(totals).sum() - _entropy(totals - passing).sum(axis=1) - passed
        )
        return information


class Savings(_Masked):
    """Each case of a mask `saves` so many nats if it passes."""

    def __init__(self, masks: Sequence[np.ndarray], saves: Sequence[float]) -> None:
        super().__init__(masks)
        self._saves = np.array(saves)

    def _ideals(self) -> np.ndarray:
        return self._saves[None] > 0

    def _gains(self, counts: np.ndarray) -> np.ndarray:
        saved: np.ndarray = counts @ self._saves
        return saved


def _entropy(counts: np.ndarray) -> np.ndarray:
    """The log loss of the counts along the last axis, under their own shares."""
    totals = np.maximum(counts.sum(axis=-1, keepdims=True), 1e-12)
    entropy: np.ndarray = -(counts * np.log(np.maximum(counts, 1e-12) / totals)).sum(axis=-1)
    return entropy
