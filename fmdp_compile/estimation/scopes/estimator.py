"""The estimators that count for every candidate scope."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fmdp_compile.estimation.estimator import Estimator, Memory
from fmdp_compile.estimation.findings import Findings
from fmdp_compile.estimation.knowledge import Knowledge
from fmdp_compile.estimation.scopes.condensing import condensed, distinct
from fmdp_compile.estimation.scopes.counts import Counts
from fmdp_compile.estimation.scopes.endings import absorbing
from fmdp_compile.estimation.scopes.growth import can_grow, double, grow, warn_if_too_small
from fmdp_compile.estimation.scopes.structure import Structure
from fmdp_compile.estimation.scopes.summary import summarise
from fmdp_compile.estimation.scopes.views import EachView, FlatView, View
from fmdp_compile.model.layout import Scope
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.model.steps import NEXT_MISSING, Batches, Steps, concatenate

__all__ = ["FlatEstimator", "KnownScopes", "ScopeEstimator", "Watched"]

_REVIEW = 1.5
"""Growing bounds are reviewed whenever time has grown by this factor."""


class Watched(NamedTuple):
    """Some counts, and the `view` that turns the inputs of each step into its rows of them."""

    counts: Counts
    view: Callable[[np.ndarray], np.ndarray]


class ScopeEstimator(Estimator):
    """Eliminates the candidates that the data rule out (the paper's section 3)."""

    tabular = True

    def _start(self) -> None:
        self.view = self._new_view()
        self.structure = Structure(self.view.knowledge, self.settings)
        self._next_review = 0
        self._reviewed = False
        self._uncounted: list[Steps] = []
        self._counted: list[Steps] = []
        priors = self.view.knowledge.priors
        # Only a bound that may prove too small needs the steps a second time.
        self._remembers = any(p.grows or p.guessed or p.searched for p in priors)
        if any(prior.searched for prior in priors):
            self.violated_assumption = (
                "the bounds hold only if each true scope is within one that the search proposed"
            )
        elif any(prior.grows for prior in priors):
            self.violated_assumption = (
                "the bound on scope size was found from the data; give --scope-size"
            )

    def _new_view(self) -> View:
        return (EachView if self.knowledge.each else View)(self.knowledge)

    @property
    def may_grow(self) -> bool:
        """Whether the bounds on scope size were just reviewed, and may yet prove too small."""
        return self._reviewed and can_grow(self.structure.knowledge)

    @property
    def watched(self) -> list[Watched]:
        """All the counts that the model rests on."""
        return [Watched(counts, self.view.inputs) for counts in self.structure.watched]

    def model(self, tables_of: Callable[[Structure], OptimisticModel]) -> OptimisticModel:
        """The model to plan in, given the way from counts to tables."""
        return self.view.model(tables_of(self.structure))

    def observe(self, steps: Steps) -> None:
        self._uncounted.append(steps)

    def compact(self) -> None:
        self._count_the_rest()
        sizes = [len(steps.inputs) for steps in self._counted]
        if sizes and sum(sizes) >= 2 * sizes[0]:
            self._counted = [distinct(concatenate(self._counted))]

    def _count_the_rest(self) -> None:
        if self._uncounted:
            self._count(concatenate(self._uncounted))
            self._uncounted = []

    def update(self, *, final: bool = False) -> None:
        self._count_the_rest()
        seen = self.seen
        self._reviewed = bool(self._counted) and (final or seen >= self._next_review)
        if self._reviewed:
            self._next_review = math.ceil(_REVIEW * seen)
            self._counted = [concatenate(self._counted)]
            knowledge = self._grown(self.structure.knowledge, lambda: self._counted)
            if knowledge != self.structure.knowledge:
                self.structure = self.structure.regrown(knowledge)
                self.structure.observe(self.view.steps(self._counted[0]))
        self.structure.eliminate(self.seen)
        if final and self._counted:
            self._check_bounds(lambda: self._counted)

    def study(self, batches: Batches) -> None:
        if self._remembers:  # the steps are gone through several times
            batches = condensed(batches)

        def absorbed() -> Iterable[Steps]:
            return (absorbing(self.knowledge.spaces, steps) for steps in batches())

        knowledge = self._grown(self.view.knowledge, absorbed)
        if knowledge != self.structure.knowledge:
            self.structure = Structure(knowledge, self.settings)
        for steps in batches():
            self.seen += int(steps.weights[~steps.marked(NEXT_MISSING)].sum())
            self.structure.observe(self.view.steps(absorbing(self.knowledge.spaces, steps)))
        self.structure.eliminate(self.seen)
        self._check_bounds(absorbed)

    def _viewed(self, batches: Batches) -> Batches:
        return lambda: map(self.view.steps, batches())

    def _grown(self, knowledge: Knowledge, batches: Batches) -> Knowledge:
        def gain_of(model: OptimisticModel) -> float:
            return self.mean_reward(self.view.model(model))

        viewed = self._viewed(batches)
        return double(grow(knowledge, viewed, self.settings), viewed, self.settings, gain_of)

    def _check_bounds(self, batches: Batches) -> None:
        if warn_if_too_small(self.structure.knowledge, self._viewed(batches), self.settings):
            refuted = "the data refute the bound on scope size"
            self.violated_assumption = self.violated_assumption or refuted

    def findings(self, truth: Sequence[Scope] | None) -> Findings:
        return summarise(self.knowledge.counted, self.structure, truth, self.settings)

    def memory(self) -> Memory:
        sizes = [prior.size for prior in self.structure.knowledge.priors]
        fields: dict[str, object] = {"next_review": self._next_review, "sizes": sizes}
        if any(prior.searched for prior in self.structure.knowledge.priors):
            fields["lists"] = [prior.listed for prior in self.structure.knowledge.priors]
        return Memory(fields, {"fell": self.structure.fell})

    def restore(self, memory: Memory, batches: Iterable[Steps]) -> None:
        fields = memory.fields
        knowledge = self.view.knowledge.resized(fields["sizes"])
        if "lists" in fields:
            knowledge = knowledge.relisted(fields["lists"])
        self.structure = Structure(knowledge, self.settings, memory.arrays["fell"])
        self._next_review = fields["next_review"]
        for steps in batches:
            self._count(steps)

    def _count(self, steps: Steps) -> None:
        self.seen += int(steps.weights.sum())
        steps = absorbing(self.knowledge.spaces, steps)
        self.structure.observe(self.view.steps(steps))
        if self._remembers:
            self._counted.append(steps)


class KnownScopes(ScopeEstimator):
    """Counts for the one scope that each factor is given."""

    needs_scopes = True
    unread = ("candidates",)


class FlatEstimator(ScopeEstimator):
    """Sees one state factor, one action factor and one reward, as UCRL2 does."""

    unread = (
        "scope_size",
        "scope_sizes",
        "known",
        "parents",
        "always",
        "candidates",
        "action_parents",
    )

    def _new_view(self) -> View:
        return FlatView(self.knowledge.spaces)
