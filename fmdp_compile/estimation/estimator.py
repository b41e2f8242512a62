"""What turns steps into a model."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from fmdp_compile.estimation.findings import Findings
from fmdp_compile.estimation.knowledge import Knowledge
from fmdp_compile.model.dbn import Situation
from fmdp_compile.model.layout import Scope
from fmdp_compile.model.objective import Objective
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.model.steps import Batches, Steps
from fmdp_compile.parts import Part
from fmdp_compile.settings import Settings

__all__ = ["Estimator", "Memory"]


class Memory(NamedTuple):
    """What an estimator cannot work out again from the steps: JSON fields, and arrays."""

    fields: Mapping[str, Any]
    arrays: Mapping[str, np.ndarray]


class Estimator(Part, ABC):
    """As a part it holds no steps; `started` gives the one of a run."""

    tabular = False
    """Whether it counts in a table for each candidate scope. It then needs the range of the
    rewards, has confidence bounds, and takes an ending for a state that is never left."""
    needs_scopes = False
    """Whether it learns no structure, so that each factor must have one scope."""
    file_names: tuple[str, ...] = ()
    """The `files` that it leaves."""
    seen = 0
    """The steps that the estimate rests on."""
    violated_assumption: str | None = None
    """Why the true model may lie outside what is allowed for, with a chance above δ."""

    mean_reward: Callable[[OptimisticModel], float]
    """Plans in a model, for its optimum a step. The learner sets this."""

    def started(self, knowledge: Knowledge, settings: Settings) -> Self:
        """A copy that is ready for the first step."""
        fresh = copy.copy(self)
        fresh.knowledge, fresh.settings = knowledge, settings
        fresh._start()
        return fresh

    knowledge: Knowledge
    settings: Settings

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def observe(self, steps: Steps) -> None:
        """Take in steps. They count from the next `update` on."""

    def compact(self) -> None:
        """Give up the order of the steps, to save memory."""

    @abstractmethod
    def update(self, *, final: bool = False) -> None:
        """Bring the estimate up to date. If `final`, it is the one that will be reported."""

    def study(self, batches: Batches) -> None:
        """Estimate from a whole history, which need not fit in memory."""
        for steps in batches():
            self.observe(steps)
        self.update(final=True)

    @abstractmethod
    def findings(self, truth: Sequence[Scope] | None) -> Findings:
        """The parents found. `truth` only marks which are wrong."""

    def files(self, situation: Situation, objective: Objective) -> dict[str, str | bytes]:
        """The model that is kept, by file name, if it has files of its own."""
        return {}

    @abstractmethod
    def memory(self) -> Memory:
        """The part of a checkpoint that is the estimator's."""

    @abstractmethod
    def restore(self, memory: Memory, batches: Iterable[Steps]) -> None:
        """Become the estimator that had this `memory`, and had seen `batches`."""
