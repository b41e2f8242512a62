"""The target ``storm`` (stormchecker.org), which lists the reachable states of a PRISM file."""

from contextlib import suppress

import numpy as np

from fmdp_compile.compiler.gadgets.gadget import STOPWATCH
from fmdp_compile.compiler.passes.base import Compilation, Keeps, Pass
from fmdp_compile.compiler.passes.repairs import Stopwatch
from fmdp_compile.core.errors import LimitError
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.formats.lowering import ENDED
from fmdp_compile.formats.names import factor_identifiers
from fmdp_compile.formats.prism import Query, prism_query
from fmdp_compile.formats.writing import Format, Prism
from fmdp_compile.planning.enumerable import check_enumerable
from fmdp_compile.planning.exact.totals import Loops, find_loops
from fmdp_compile.planning.explicit import explore
from fmdp_compile.planning.targets.base import Target
from fmdp_compile.planning.task import Task

__all__ = ["Storm", "loops_of", "query_of"]


class Storm(Target):
    name = "storm"
    form = "prism"

    def format(self, task: Task) -> Format:
        return Prism(draws_starts=False)  # it gives the value of each start

    def obstacle(self, task: Task, model: OptimisticModel) -> str | None:
        try:
            check_enumerable(task)
        except LimitError:
            return "the gadget is too large to list"
        return None

    def repairs(self, task: Task, compilation: Compilation) -> list[Pass]:
        """Storm gives a policy for the average reward, and for some totals. Any other objective is
        made one of those."""
        if task.objective.kind != "total":
            return [] if task.objective.is_average else [Stopwatch()]
        loops = loops_of(task)
        if loops and loops.pays:  # the total has no bound, and Storm is not asked
            return []
        query = prism_query(compilation.gadget.dbn)
        # The total until the end is not the best, if it may be better to idle for ever.
        if loops and not query.cut and (query.top is not None or not loops.idle.any()):
            return []
        return [Stopwatch(Keeps.NEITHER)]

    def command(self, task: Task) -> list[str]:
        return ["storm", "--prism", "model.prism", "--prop", query_of(task.gadget.dbn).text]


def loops_of(task: Task) -> Loops | None:
    """Where a trial can go on for ever, in a plain model that can be listed."""
    if isinstance(task.model, PlainModel):
        with suppress(LimitError):
            mdp = explore(task.model.dbn, task.limits)
            return find_loops(mdp, np.ones(len(mdp.rewards), bool))
    return None


def query_of(dbn: DBN) -> Query:
    """The DBN's objective, in a form for which Storm gives a policy."""
    by_part = {dbn.parts[name]: written for name, written in factor_identifiers(dbn).items()}
    if STOPWATCH in by_part:
        return Query(f"Rmax=? [F {by_part[STOPWATCH]}=0]")
    query = prism_query(dbn)
    if dbn.own and dbn.own.kind == "total" and query.top is None and ENDED in by_part:
        return Query(f"Rmax=? [F {by_part[ENDED]}=1]")
    return query
