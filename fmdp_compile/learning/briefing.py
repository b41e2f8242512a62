"""What a learner is told about a simulated problem, and what is kept from it for the report."""

from dataclasses import replace
from typing import NamedTuple

from fmdp_compile.estimation.knowledge import Knowledge, grant
from fmdp_compile.estimation.settings import Settings
from fmdp_compile.learning.default import choose_algorithm
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.layout import Scope
from fmdp_compile.model.lowering import end_predicate
from fmdp_compile.model.objective import Objective

__all__ = ["Briefing", "brief"]


class Briefing(NamedTuple):
    """`settings` have their algorithm and objective worked out. `doubt` says why the problem is
    not of the kind that the paper's guarantee is about."""

    settings: Settings
    objective: Objective
    knowledge: Knowledge
    truth: list[Scope]
    doubt: str | None


def brief(problem: DBN, settings: Settings) -> Briefing:
    """Work out the options against the problem."""
    objective, spaces = problem.objective(settings.horizon, settings.discount), problem.spaces()
    if settings.horizon == "own":
        settings = replace(settings, horizon=objective.horizon, discount=objective.discount)
    truth, terminal = problem.scopes(), end_predicate(problem)
    layered = problem.copy(ending=None if terminal else problem.ending).is_layered
    settings = choose_algorithm(settings, spaces, truth, ends=objective.total, layered=layered)
    if terminal and settings.parts.estimator != "trees":
        # To the paper's algorithms a terminal state keeps itself, so everything depends on that.
        (stopping,) = problem.inputs_of([terminal])
        own = [(i,) if i < len(problem.states) else () for i in range(len(truth))]
        truth = [
            tuple(sorted({*scope, *stopping, *i})) for scope, i in zip(truth, own, strict=True)
        ]
    doubt = "the draws of one step are not independent of one another" if layered else None
    return Briefing(settings, objective, grant(spaces, settings, truth), truth, doubt)
