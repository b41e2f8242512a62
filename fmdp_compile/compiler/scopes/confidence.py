"""Confidence sets, as a user writes them: on plain arrays of counts."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from fmdp_compile.compiler.estimator import EstimatorOptions
from fmdp_compile.compiler.scopes.baseline_bounds import FactoredUcrlBounds, Ucrl2Bounds
from fmdp_compile.compiler.scopes.bounds import Bounds
from fmdp_compile.compiler.scopes.counts import Counts
from fmdp_compile.compiler.scopes.paper_bounds import PaperBounds
from fmdp_compile.compiler.scopes.tight_bounds import TightBounds
from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.layout import Layout, Scope
from fmdp_compile.core.parts import Part, name_of

__all__ = ["AnyBounds", "ConfidenceSet", "Paper", "Tight", "bind"]


@runtime_checkable
class ConfidenceSet(Part, Protocol):
    """A confidence set of your own, for ``Settings(bounds=…)``. A subclass implements `floors`.

    >>> from fmdp_compile import Settings, learn, load_problem
    >>> class Hoeffding(ConfidenceSet):
    ...     def floors(self, counts, time, delta):
    ...         visits = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    ...         return counts / visits - np.sqrt(np.log(2 * time**2 / delta) / (2 * visits))
    >>> run = learn(load_problem("sysadmin-ring:3"), Settings(bounds=Hoeffding()), steps=100)
    >>> run.as_json()["bounds"], run.as_json()["guarantee"]
    ('Hoeffding', False)
    """

    @abstractmethod
    def floors(self, counts: np.ndarray, time: float, delta: float) -> np.ndarray:
        """Bound the probability of each outcome from below. Optimism spends what the floors leave
        of 1.

        Args:
            counts: How often each outcome followed, with a row for each assignment to a scope. A
                reward, scaled into [0, 1], counts as 1 − r for the first outcome and r for the
                second.
            time: The steps so far, plus 1.
            delta: The probability that one floor may ever fail: its share of ``Settings.delta``.

        Returns:
            The floors, in the shape of `counts`. A negative one counts as 0.
        """

    def rejects(
        self, tables: Mapping[Scope, np.ndarray], time: float, delta: float
    ) -> Sequence[bool] | None:
        """Test the surviving scopes of one factor.

        Args:
            tables: Each scope's counts, with an axis for each parent and a last for the outcome.
            time: The steps so far, plus 1.
            delta: The probability that the true scope may ever be rejected.

        Returns:
            Whether each scope is ruled out; or None, for our likelihood-ratio test.
        """
        return None


class Tight(Part):
    """Our likelihood-ratio bounds."""


class Paper(Part):
    """The radii that were published with the algorithm."""


AnyBounds = ConfidenceSet | Tight | Paper


def bind(initial: Layout, counts: Counts, options: EstimatorOptions) -> Bounds:
    """A run's confidence set, on our flat array of counts for these `initial` candidates."""
    chosen = options.confidence_set
    if chosen is None or isinstance(chosen, Tight):
        return TightBounds(initial, counts, options.delta)
    if not isinstance(chosen, Paper):
        return _Adapted(chosen, initial, counts, options.delta)
    if options.paper_bounds == "factored-ucrl":
        return FactoredUcrlBounds(counts, options.delta)
    if options.paper_bounds == "ucrl2":
        return Ucrl2Bounds(options.delta)
    return PaperBounds(initial, counts, options.delta, options.limits)


class _Adapted(TightBounds):
    def __init__(self, own: ConfidenceSet, initial: Layout, counts: Counts, delta: float) -> None:
        super().__init__(initial, counts, delta)
        cells = np.maximum.reduceat(initial.rows * initial.width, initial.first[:-1])
        self._own = own
        self._delta = delta / 2
        self._cells = cells.sum()

    def inconsistent(self, counts: Counts, time: float) -> np.ndarray:
        layout = counts.layout
        failed = super().inconsistent(counts, time)
        count = len(layout.spaces.targets)
        for target in range(count):
            tables = {layout.scope(k): layout.view(counts.cells, k) for k in layout.tables(target)}
            verdicts = self._own.rejects(tables, time, self._delta / count)
            if verdicts is not None:
                failed[layout.tables(target)] = verdicts
        return failed

    def floors(self, counts: Counts, time: float) -> np.ndarray:
        layout = counts.layout
        floors = np.empty(len(counts.cells))
        widths = np.repeat(layout.width, layout.rows * layout.width)
        for width in set(layout.width.tolist()):
            rows = counts.cells[widths == width].reshape(-1, width)
            theirs = np.maximum(self._own.floors(rows, time, self._delta / self._cells), 0)
            if theirs.shape != rows.shape or not (theirs.sum(axis=1) <= 1 + 1e-9).all():
                raise InputError(
                    f"{name_of(self._own)}.floors must give numbers in the shape of the counts, "
                    "whose rows sum to at most 1"
                )
            floors[widths == width] = theirs.ravel()
        return floors
