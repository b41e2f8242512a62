"""What a family of confidence bounds provides."""

from abc import abstractmethod
from typing import Protocol

import numpy as np

from fmdp_compile.compiler.scopes.counts import Counts

__all__ = ["Bounds"]


class Bounds(Protocol):
    """Tests candidates, and puts floors under their outcomes. `time` is the steps seen plus 1."""

    extra_counts: Counts | None = None
    """Counts that the test needs beside those of the candidates."""

    def inconsistent(self, counts: Counts, time: float) -> np.ndarray:
        """For each table, whether the data rule it out."""
        return np.zeros(len(counts.layout), bool)

    def follow(self, counts: Counts) -> None:
        """Take note that `counts` now has fewer tables."""
        return

    @abstractmethod
    def floors(self, counts: Counts, time: float) -> np.ndarray:
        """The floor of each cell."""

    def radii(self, counts: Counts, time: float) -> np.ndarray | None:
        """For L1 balls, each transition row's radius."""
        return None
