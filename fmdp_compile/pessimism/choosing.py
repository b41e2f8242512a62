"""Which analysis an ensemble gets, and who plans in it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fmdp_compile.estimation.trees.ensemble import Ensemble
from fmdp_compile.estimation.trees.tally import Rows
from fmdp_compile.evaluation.outcome import conclude
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.objective import Objective
from fmdp_compile.model.plain import PlainModel
from fmdp_compile.model.spaces import Spaces
from fmdp_compile.pessimism.analysis import Analysis, Chosen, Pessimism
from fmdp_compile.pessimism.behaviour import Behaviour
from fmdp_compile.pessimism.enumerated import Enumerated, can_enumerate
from fmdp_compile.pessimism.fleet import FleetAnalysis, Roster
from fmdp_compile.pessimism.sampled import Sampled
from fmdp_compile.pessimism.scoring import Scoring
from fmdp_compile.planning.dispatch import new_task
from fmdp_compile.planning.planner import Planner
from fmdp_compile.settings import Settings

__all__ = ["analysis_of", "oracle_of"]


def oracle_of(
    seen: np.ndarray, settings: Settings, planner: Planner, **task: Any
) -> Callable[[DBN, Objective], Chosen]:
    """Plans in a learned model, of which some states were `seen`."""

    def oracle(dbn: DBN, aim: Objective) -> Chosen:
        model = PlainModel(dbn, seen, learned=True)
        posed = new_task(model, settings, objective=aim, seed=settings.seed, **task)
        outcome = conclude(posed, planner.plan(posed), planner, graded=False)
        assert outcome.policy
        return Chosen(outcome.policy, outcome.oracle, outcome.approximate)

    return oracle


def analysis_of(
    name: str,
    spaces: Spaces,
    rows: Rows,
    ensemble: Ensemble,
    scoring: Scoring,
    settings: Settings,
    planner: Planner,
    config: Pessimism = Pessimism(),  # noqa: B008
    roster: Roster | None = None,
    **task: Any,
) -> Analysis:
    """The analysis of an ensemble of `rows`. Each `Task` of the planner gets the fields in `task`.

    Where the states can be listed, the planner is asked only if the user named it, and the task
    is not ``quick``.
    """
    oracle = oracle_of(rows.states(spaces), settings, planner, **task)
    behaviour = Behaviour(spaces, rows, config.missed, config.offered)
    shared = name, rows, ensemble, behaviour, scoring, spaces.preconditions, config
    if roster:
        return FleetAnalysis(*shared, None, roster, settings.seed, bool(task.get("quick")))
    if not can_enumerate(ensemble.best):
        return Sampled(*shared, oracle, settings.seed)
    named = settings.oracle not in ("auto", "exact") and not task.get("quick")
    return Enumerated(*shared, oracle if named else None)
