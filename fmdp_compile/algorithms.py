"""An algorithm is a composition of parts."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from fmdp_compile.errors import InputError, listing
from fmdp_compile.parts import Part, Registry

__all__ = ["ALGORITHMS", "AUTO", "BOUNDS", "ESTIMATORS", "EXPLORATIONS", "SCHEDULES", "Algorithm"]

AUTO = "auto"
"""In place of a name: ``slf-ucrl`` where it can run, and otherwise ``trees``."""
_GADGETS = ("indices", "sequential", "direct")

ESTIMATORS = Registry(
    "estimator",
    "estimators",
    "estimation.estimator:Estimator",
    {
        "scopes": "estimation.scopes.estimator:ScopeEstimator",
        "shared-scopes": "estimation.scopes.shared:SharedScopes",
        "known-scopes": "estimation.scopes.estimator:KnownScopes",
        "flat": "estimation.scopes.estimator:FlatEstimator",
        "trees": "estimation.trees.estimator:TreeEstimator",
        "relational": "estimation.relational.estimator:RelationalEstimator",
    },
)
EXPLORATIONS = Registry(
    "exploration",
    "explorations",
    "exploration.base:Exploration",
    {
        "optimism": "exploration.optimism:Optimism",
        "posterior": "exploration.optimism:PosteriorSampling",
        "count-bonus": "exploration.count_bonus:CountBonus",
        "lifted-goals": "exploration.lifted_goals:LiftedGoals",
    },
)
SCHEDULES = Registry(
    "schedule",
    "schedules",
    "exploration.schedules:Schedule",
    {
        name: f"exploration.schedules:{name.title()}"
        for name in ("doubling", "batched", "geometric")
    },
)
BOUNDS = Registry(
    "bounds",
    "confidence_sets",
    "estimation.scopes.confidence:ConfidenceSet",
    {"tight": "estimation.scopes.confidence:Tight", "paper": "estimation.scopes.confidence:Paper"},
)


@dataclass(frozen=True)
class Algorithm(Part):
    """A composition of parts, for ``Settings(algorithm=…)``. Each is given by name or as an
    instance. An algorithm of your own carries no guarantee of ours.

    Args:
        estimator: What turns steps into a model: ``"scopes"`` eliminates candidates,
            ``"known-scopes"`` is told them, ``"flat"`` ignores the factors, ``"trees"`` searches,
            and ``"relational"`` searches for one tree for all objects.
        exploration: ``"optimism"`` or ``"posterior"`` sampling; for trees, ``"count-bonus"``; for
            relational, ``"lifted-goals"``.
        schedule: When an episode ends, unless the settings say: a name, or a `Schedule`.
        gadget: What a planner is given: ``"indices"``, ``"sequential"`` or ``"direct"``.
        name: For reports and plots.
        paper_bounds: Whose published radii ``bounds="paper"`` stands for: ``"slf-ucrl"``,
            ``"factored-ucrl"`` or ``"ucrl2"``.
        unchanged_since: The release whose seeded runs it still repeats, so that sweeps may reuse
            them.

    Raises:
        InputError: If there is no such gadget.

    >>> from fmdp_compile import Settings, learn, load_problem
    >>> sampling = Algorithm(exploration="posterior", gadget="direct", name="doubling-psrl")
    >>> run = learn(load_problem("sysadmin-ring:3"), Settings(algorithm=sampling), steps=100)
    >>> run.as_json()["algorithm"], run.as_json()["guarantee"]
    ('doubling-psrl', False)
    """

    estimator: Any = "scopes"
    exploration: Any = "optimism"
    schedule: Any = "doubling"
    gadget: str = "indices"
    name: str = ""
    paper_bounds: str = "slf-ucrl"
    unchanged_since: str | None = None

    def __post_init__(self) -> None:
        if self.gadget not in _GADGETS:
            raise InputError(f"a gadget is one of {listing(_GADGETS)}, not {self.gadget!r}")


_first = partial(Algorithm, unchanged_since="0.1.0")
ALGORITHMS = Registry(
    "algorithm",
    "algorithms",
    "algorithms:Algorithm",
    {
        AUTO: _first(),
        "slf-ucrl": _first(),
        "nfa-slf-ucrl": _first(gadget="sequential"),
        "dorl": _first("known-scopes", gadget="direct"),
        "nfa-dorl": _first("known-scopes", gadget="sequential"),
        "factored-ucrl": _first("known-scopes", gadget="direct", paper_bounds="factored-ucrl"),
        "ucrl2": _first("flat", gadget="direct", paper_bounds="ucrl2"),
        "psrl": _first("scopes", "posterior", "geometric", "direct"),
        "trees": Algorithm("trees", "count-bonus", "geometric", "direct"),
        "relational": Algorithm("relational", "lifted-goals", "geometric", "direct"),
    },
)
