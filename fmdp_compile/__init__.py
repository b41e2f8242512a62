"""Learn a factored MDP of unknown structure, and compile each episode for any planner.

The names below are the public API. They load on first use, because numba is slow to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fmdp_compile.data.reader import read_log
    from fmdp_compile.domains import load_problem
    from fmdp_compile.errors import FmdpError, InputError, LimitError, OracleError, OutputError
    from fmdp_compile.estimation.settings import Settings
    from fmdp_compile.fitting.fit import fit
    from fmdp_compile.formats import emit
    from fmdp_compile.learning.episode import run_episode
    from fmdp_compile.learning.gym import GymAdapter
    from fmdp_compile.learning.learner import Learner
    from fmdp_compile.learning.loop import learn
    from fmdp_compile.limits import Limits
    from fmdp_compile.model.dbn import DBN
    from fmdp_compile.model.define import define_problem, define_spaces
    from fmdp_compile.model.policy import Policy, TablePolicy
    from fmdp_compile.planning.evaluate import evaluate
    from fmdp_compile.planning.oracle import Oracle, Plan, PlannerOptions
    from fmdp_compile.planning.solve import solve
    from fmdp_compile.planning.stored import load_policy
    from fmdp_compile.planning.task import Task

__version__ = "0.1.0"

__all__ = [
    "DBN",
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
    "Settings",
    "TablePolicy",
    "Task",
    "define_problem",
    "define_spaces",
    "emit",
    "evaluate",
    "fit",
    "learn",
    "load_policy",
    "load_problem",
    "read_log",
    "run_episode",
    "solve",
]

_HOMES = {
    "domains": ["load_problem"],
    "errors": ["FmdpError", "InputError", "LimitError", "OracleError", "OutputError"],
    "fitting.fit": ["fit"],
    "formats": ["emit"],
    "learning.episode": ["run_episode"],
    "learning.gym": ["GymAdapter"],
    "learning.learner": ["Learner"],
    "data.reader": ["read_log"],
    "learning.loop": ["learn"],
    "estimation.settings": ["Settings"],
    "limits": ["Limits"],
    "model.dbn": ["DBN"],
    "model.define": ["define_problem", "define_spaces"],
    "model.policy": ["Policy", "TablePolicy"],
    "planning.evaluate": ["evaluate"],
    "planning.oracle": ["Oracle", "Plan", "PlannerOptions"],
    "planning.solve": ["solve"],
    "planning.stored": ["load_policy"],
    "planning.task": ["Task"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
