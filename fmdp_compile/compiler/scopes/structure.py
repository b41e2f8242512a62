"""The surviving scopes with their counts, and the model that they give."""

import numpy as np

from fmdp_compile.compiler.estimator import EstimatorOptions
from fmdp_compile.compiler.knowledge import Knowledge
from fmdp_compile.compiler.scopes.confidence import bind
from fmdp_compile.compiler.scopes.counts import Counts
from fmdp_compile.compiler.scopes.posterior import best_tables
from fmdp_compile.compiler.scopes.tight_bounds import evidence
from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.steps import Steps

__all__ = ["STANDING", "Structure"]

STANDING = -1
"""In `Structure.fell`: the candidate survives."""

_ALWAYS_EXACT = 256
"""Only the approximate solver needs to know the best scopes, and not for so few states."""


class Structure:
    """`fell` gives, for each of the `initial` candidates, the steps seen when it was eliminated."""

    def __init__(
        self, knowledge: Knowledge, options: EstimatorOptions, fell: np.ndarray | None = None
    ) -> None:
        self.knowledge = knowledge
        self._options = options
        self.initial = knowledge.candidates(options.limits)
        self.fell = np.full(len(self.initial), STANDING) if fell is None else fell
        alive = (
            self.initial
            if fell is None
            else self.initial.select(np.flatnonzero(fell == STANDING))[0]
        )
        self.counts = Counts(alive)
        self.seen = 0
        self._bounds = bind(self.initial, self.counts, options)

    @property
    def watched(self) -> list[Counts]:
        """All the counts that the statistics rest on."""
        extra = self._bounds.extra_counts
        return [self.counts, extra] if extra else [self.counts]

    def observe(self, steps: Steps) -> None:
        for counts in self.watched:
            counts.add(steps)
        self.seen += int(steps.weights.sum())

    def eliminate(self, time: int | None = None) -> None:
        """Drop the candidates that the data now rule out. `time` is the step to note for that."""
        failed = self._bounds.inconsistent(self.counts, self.seen + 1)
        if not failed.any():
            return
        layout = self.counts.layout
        emptied = np.logical_and.reduceat(failed, layout.first[:-1])
        if emptied.any():
            raise InputError(self._why_empty(int(emptied.argmax())))
        self.fell = self.fell.copy()  # a checkpoint may hold the old array
        self.fell[np.flatnonzero(self.fell == STANDING)[failed]] = (
            self.seen if time is None else time
        )
        self.counts.keep(np.flatnonzero(~failed))
        self._bounds.follow(self.counts)

    def _why_empty(self, target: int) -> str:
        label = self.knowledge.label(target)
        prior = self.knowledge.priors[target]
        if prior.listed:
            return (
                f"the data rule out every scope that --parents lists for {label}; add a larger one"
            )
        return (
            f"the data rule out every scope of size {prior.size} for {label}; "
            f"raise it with --scope-size {label}={prior.size + 1}, or use --scope-size auto"
        )

    def model(self, state: np.ndarray) -> OptimisticModel:
        """The optimistic model for an episode that starts in `state`."""
        counts = self.counts
        time = self.seen + 1
        options = self._options
        large = counts.layout.spaces.state_count > _ALWAYS_EXACT
        return OptimisticModel(
            counts.layout,
            self._bounds.floors(counts, time),
            state,
            sequential=options.sequential,
            radii=self._bounds.radii(counts, time),
            best=best_tables(counts.layout, evidence(counts).marginal) if large else None,
        )

    def regrown(self, knowledge: Knowledge) -> "Structure":
        """An empty structure for larger bounds. Factors that did not grow keep their record."""
        fresh = knowledge.candidates(self._options.limits)
        fell = np.full(len(fresh), STANDING)
        for target, (old, new) in enumerate(
            zip(self.knowledge.priors, knowledge.priors, strict=True)
        ):
            if old == new:
                fell[fresh.tables(target)] = self.fell[self.initial.tables(target)]
        return Structure(knowledge, self._options, fell)
