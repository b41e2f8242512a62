"""The settings, resolved once against the problem, into what the learner's parts need."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from fmdp_compile.algorithms import AUTO
from fmdp_compile.errors import InputError, LimitError, listing
from fmdp_compile.estimation.action_parents import split_truth
from fmdp_compile.estimation.knowledge import Knowledge, grant
from fmdp_compile.formats.experience import STEPS_FILE
from fmdp_compile.gadgets.lowering import end_predicate
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.layout import Scope
from fmdp_compile.model.objective import Objective, check_trials_end, choose_objective
from fmdp_compile.model.spaces import Spaces
from fmdp_compile.parts import name_of
from fmdp_compile.planning.auto import can_plan_optimistically, insists_on_exact
from fmdp_compile.settings import Settings

__all__ = ["Setup", "set_up", "set_up_problem", "with_trees"]

log = logging.getLogger(__name__)


class Setup(NamedTuple):
    """`settings` name their algorithm. `truth` has the true scopes, for the report alone."""

    settings: Settings
    objective: Objective
    knowledge: Knowledge
    truth: Sequence[Scope] | None = None


def set_up(
    spaces: Spaces,
    settings: Settings,
    *,
    ends: bool,
    truth: Sequence[Scope] | None = None,
    layered: bool = False,
    own: Objective | None = None,
) -> Setup:
    """The setup for a system with these spaces, whose trials may end. A file's `own` objective
    holds if the algorithm is none of the paper's, which are for the average reward."""
    objective = choose_objective(settings.horizon, settings.discount, None, ends=ends)
    check_trials_end(objective.within(settings.limits), ends=ends)
    was_named = settings.algorithm != AUTO or bool(settings.start_from)
    if settings.start_from and settings.algorithm == AUTO:
        settings = replace(settings, algorithm="relational")
    if settings.start_from and STEPS_FILE not in settings.estimator.file_names:
        raise InputError(f"--from needs --algorithm relational, not {name_of(settings.algorithm)}")
    if not settings.chosen and (reason := _unlike_the_paper(spaces, settings, objective, layered)):
        settings = with_trees(settings, reason)
    knowledge = grant(spaces, settings, truth)
    if not settings.chosen and (reason := _too_large(knowledge, settings)):
        settings = with_trees(settings, reason)
        knowledge = grant(spaces, settings, truth)
    if settings.algorithm == AUTO:
        settings = replace(settings, algorithm="slf-ucrl")
    if own:
        # `auto` poses the paper's problem, with no horizon; where trials end, that is their total.
        keeps_total = not was_named and ends and own.discount == 1
        if settings.estimator.tabular or keeps_total:
            log.warning(
                "the file's own objective is the %s, but this run is for the %s; --horizon own or "
                "--horizon none says which is meant",
                own.name,
                objective.name,
            )
        else:
            objective = own.within(settings.limits)
        settings = _with_objective(settings, objective)
    if not isinstance(settings.estimator, settings.exploration.estimator_kind):
        parts = name_of(settings.parts.exploration), name_of(settings.parts.estimator)
        raise InputError("the exploration {} does not work with the estimator {}".format(*parts))
    settings.warn_ignored(settings.unread, name_of(settings.algorithm))
    violated = _violated_by(spaces, layered=layered)
    return Setup(settings, objective, replace(knowledge, violated_assumption=violated), truth)


def _violated_by(spaces: Spaces, *, layered: bool) -> str | None:
    """Why the system is no factored MDP on these spaces, if that is known."""
    if layered or spaces.shares_draws:
        return "the draws of one step are not independent of one another"
    if binned := [factor.name for factor in spaces.inputs if factor.edges]:
        return f"the bins of {listing(binned)} hide part of what the next step depends on"
    return None


def set_up_problem(problem: DBN, settings: Settings) -> Setup:
    """The setup for a simulated problem."""
    own = None
    if settings.horizon == "own":
        settings = _with_objective(settings, problem.objective("own", settings.discount))
    elif problem.own and settings.horizon is None and settings.discount is None:
        own = problem.objective("own", None)
        if own == problem.objective("none", None):
            own = None
    truth, terminal = problem.scopes(), end_predicate(problem)
    layered = problem.copy(ending=None if terminal else problem.ending).is_layered
    # Where trials end, `auto` is tabular only if the user bounds the scopes.
    if terminal and settings.estimator.tabular and (settings.chosen or settings.scope_size):
        # In a table a terminal state keeps itself, so everything depends on that.
        (stopping,) = problem.inputs_of([terminal])
        itself = [(i,) if i < len(problem.states) else () for i in range(len(truth))]
        truth = [
            tuple(sorted({*scope, *stopping, *i})) for scope, i in zip(truth, itself, strict=True)
        ]
    if settings.action_parents == "each" and "action_parents" not in settings.unread:
        truth = split_truth(problem, truth)
    ends = problem.ending is not None
    return set_up(problem.spaces(), settings, ends=ends, truth=truth, layered=layered, own=own)


def _with_objective(settings: Settings, objective: Objective) -> Settings:
    horizon, discount = objective.as_options()
    return replace(settings, horizon=horizon, discount=discount)


def with_trees(settings: Settings, reason: str) -> Settings:
    """The settings with ``trees`` in place of ``auto``, announced."""
    log.warning("using --algorithm trees, which has no regret theorem, since %s", reason)
    return replace(settings, algorithm="trees")


def _unlike_the_paper(
    spaces: Spaces, settings: Settings, objective: Objective, layered: bool
) -> str | None:
    reasons = {
        "trials end": objective.total,
        "some actions are not always legal": bool(spaces.preconditions),
        "the draws of one step depend on one another": layered,
        "the objective is not the average reward": not objective.is_average,
    }
    found = (reason for reason, holds in reasons.items() if holds)
    return next(found, None) if settings.scope_size is None else None


def _too_large(knowledge: Knowledge, settings: Settings) -> str | None:
    """Why ``slf-ucrl`` cannot run. A user who set a bound or a limit gets its refusal instead."""
    if settings.scope_size is not None or insists_on_exact(settings.limits, "candidates"):
        return None
    if not can_plan_optimistically(knowledge.spaces, settings.limits):
        return f"there are {knowledge.spaces.action_count:,} joint actions"
    try:
        knowledge.check(settings.limits)
    except LimitError as error:
        return f"for slf-ucrl {str(error).partition(';')[0]}"
    return None
