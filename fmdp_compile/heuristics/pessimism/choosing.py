"""Which analysis an ensemble of trees gets, and who plans in it."""

from functools import partial

from fmdp_compile.heuristics.pessimism.analysis import Analysis, Evidence
from fmdp_compile.heuristics.pessimism.enumerated import Enumerated, can_enumerate
from fmdp_compile.heuristics.pessimism.sampled import SampledTrees
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.ensemble import Ensemble
from fmdp_compile.planning.learned import Planning

__all__ = ["analysis_of"]


def analysis_of(
    evidence: Evidence, ensemble: Ensemble[Dynamics], planning: Planning, seed: int
) -> Analysis[Dynamics]:
    """A model whose states can be listed is solved directly, unless the user named a planner."""
    oracle = partial(planning.plan, seen=evidence.rows.states(evidence.behaviour.spaces))
    if not can_enumerate(ensemble.best):
        return SampledTrees(evidence, ensemble, oracle, seed)
    return Enumerated(evidence, ensemble, oracle if planning.is_insisted_on else None)
