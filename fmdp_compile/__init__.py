"""Learn a factored MDP of unknown structure, and compile each episode for any planner.

The names below are the public API. They load on first use, because numba is slow to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fmdp_compile.data.reader import read_log
    from fmdp_compile.domains import load_problem
    from fmdp_compile.domains.define import define_problem, define_spaces
    from fmdp_compile.errors import FmdpError, InputError, LimitError, OracleError, OutputError
    from fmdp_compile.evaluation.evaluate import evaluate
    from fmdp_compile.evaluation.scoring import Evaluation
    from fmdp_compile.evaluation.solve import Solution, solve
    from fmdp_compile.fitting.fit import fit
    from fmdp_compile.fitting.result import Fit
    from fmdp_compile.formats import emit
    from fmdp_compile.interchange.arrays import Arrays, from_arrays, to_arrays
    from fmdp_compile.interchange.environment import ProblemEnv
    from fmdp_compile.learning.episode import Episode, run_episode
    from fmdp_compile.learning.gym.adapter import GymAdapter
    from fmdp_compile.learning.learner import Learner
    from fmdp_compile.learning.loop import learn
    from fmdp_compile.learning.run import Run
    from fmdp_compile.limits import Limits
    from fmdp_compile.model.dbn import DBN
    from fmdp_compile.planning.oracle import Oracle, Plan, PlannerOptions
    from fmdp_compile.planning.task import Task
    from fmdp_compile.policies.base import Policy, TablePolicy
    from fmdp_compile.policies.exported import export_policy
    from fmdp_compile.policies.stored import load_policy
    from fmdp_compile.settings import Settings

__version__ = "0.3.0"

__all__ = [
    "DBN",
    "Arrays",
    "Episode",
    "Evaluation",
    "Fit",
    "FmdpError",
    "GymAdapter",
    "InputError",
    "Learner",
    "LimitError",
    "Limits",
    "Oracle",
    "OracleError",
    "OutputError",
    "Plan",
    "PlannerOptions",
    "Policy",
    "ProblemEnv",
    "Run",
    "Settings",
    "Solution",
    "TablePolicy",
    "Task",
    "define_problem",
    "define_spaces",
    "emit",
    "evaluate",
    "export_policy",
    "fit",
    "from_arrays",
    "learn",
    "load_policy",
    "load_problem",
    "read_log",
    "run_episode",
    "solve",
    "to_arrays",
]

_HOMES = {
    "data.reader": ["read_log"],
    "domains": ["load_problem"],
    "domains.define": ["define_problem", "define_spaces"],
    "errors": ["FmdpError", "InputError", "LimitError", "OracleError", "OutputError"],
    "evaluation.evaluate": ["evaluate"],
    "evaluation.scoring": ["Evaluation"],
    "evaluation.solve": ["Solution", "solve"],
    "fitting.fit": ["fit"],
    "fitting.result": ["Fit"],
    "formats": ["emit"],
    "interchange.arrays": ["Arrays", "from_arrays", "to_arrays"],
    "interchange.environment": ["ProblemEnv"],
    "learning.episode": ["Episode", "run_episode"],
    "learning.gym.adapter": ["GymAdapter"],
    "learning.learner": ["Learner"],
    "learning.loop": ["learn"],
    "learning.run": ["Run"],
    "limits": ["Limits"],
    "model.dbn": ["DBN"],
    "planning.oracle": ["Oracle", "Plan", "PlannerOptions"],
    "planning.task": ["Task"],
    "policies.base": ["Policy", "TablePolicy"],
    "policies.exported": ["export_policy"],
    "policies.stored": ["load_policy"],
    "settings": ["Settings"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *(name for name in globals() if name.startswith("__"))])
