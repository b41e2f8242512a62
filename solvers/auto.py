"""The ``auto`` oracle: ``exact`` or ``approx``, by the estimated cost."""

import logging
from contextlib import suppress
from dataclasses import replace

from fmdp_compile.errors import LimitError
from fmdp_compile.model.plain import PlainModel
from fmdp_compile.planning.exact.grid import affordable
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.task import Task

from .approx import ApproxOracle
from .exact import ExactOracle

__all__ = ["AutoOracle"]

log = logging.getLogger("fmdp_compile.solvers")

_ONE_EPISODE, _MANY_EPISODES = 6e8, 6e7
"""The operations that an exact backup may take."""
_FOR_A_DBN = {False: (2e8, 12e6), True: (1e7, 1e6)}
"""By whether there are many episodes: those operations, and the cells of an explicit model."""


class AutoOracle(Oracle):
    summary = "exact where its estimated cost is low, and otherwise approx; says which"
    any_model = True
    _announced = False

    def plan(self, task: Task) -> Plan:
        budget = _MANY_EPISODES if task.learning else _ONE_EPISODE
        if isinstance(task.model, PlainModel):
            with suppress(LimitError):
                exact = ExactOracle().plan_within(task, *_FOR_A_DBN[task.learning])
                return replace(exact, solver="exact")
        elif task.model.radii is not None or affordable(task.model, budget, task.limits):
            return replace(ExactOracle().plan(task), solver="exact")
        plan = ApproxOracle().plan(task)
        if not self._announced:
            log.warning(
                "auto chose approx, as exact planning would cost too "
                "much; the policy is approximate"
            )
            self._announced = True
        return replace(plan, solver="approx")
