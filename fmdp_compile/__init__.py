"""Learn a factored MDP of unknown structure, and compile each episode for any planner.

The names below are the public API. They load on first use, because numba is slow to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fmdp_compile.algorithms import Algorithm as Algorithm
    from fmdp_compile.data.reader import read_log as read_log
    from fmdp_compile.domains import load_problem as load_problem
    from fmdp_compile.domains.define import define_problem as define_problem
    from fmdp_compile.domains.define import define_spaces as define_spaces
    from fmdp_compile.errors import FmdpError as FmdpError
    from fmdp_compile.errors import InputError as InputError
    from fmdp_compile.errors import LimitError as LimitError
    from fmdp_compile.errors import OracleError as OracleError
    from fmdp_compile.errors import OutputError as OutputError
    from fmdp_compile.estimation.scopes.confidence import ConfidenceSet as ConfidenceSet
    from fmdp_compile.evaluation.evaluate import evaluate as evaluate
    from fmdp_compile.evaluation.scoring import Evaluation as Evaluation
    from fmdp_compile.evaluation.solve import Solution as Solution
    from fmdp_compile.evaluation.solve import solve as solve
    from fmdp_compile.experiments.sweep import run_experiment as run_experiment
    from fmdp_compile.exploration.schedules import Schedule as Schedule
    from fmdp_compile.fitting.fit import fit as fit
    from fmdp_compile.fitting.result import Fit as Fit
    from fmdp_compile.formats import Format as Format
    from fmdp_compile.interchange.arrays import Arrays as Arrays
    from fmdp_compile.interchange.arrays import from_arrays as from_arrays
    from fmdp_compile.interchange.arrays import to_arrays as to_arrays
    from fmdp_compile.interchange.environment import ProblemEnv as ProblemEnv
    from fmdp_compile.learning.episode import Episode as Episode
    from fmdp_compile.learning.episode import run_episode as run_episode
    from fmdp_compile.learning.gym.adapter import GymAdapter as GymAdapter
    from fmdp_compile.learning.learner import Learner as Learner
    from fmdp_compile.learning.loop import learn as learn
    from fmdp_compile.learning.run import Run as Run
    from fmdp_compile.limits import Limits as Limits
    from fmdp_compile.model.dbn import DBN as DBN
    from fmdp_compile.model.signature import Schema as Schema
    from fmdp_compile.model.signature import Signature as Signature
    from fmdp_compile.planning.conversion import emit as emit
    from fmdp_compile.planning.oracle import Oracle as Oracle
    from fmdp_compile.planning.oracle import Plan as Plan
    from fmdp_compile.planning.oracle import PlannerOptions as PlannerOptions
    from fmdp_compile.planning.task import Task as Task
    from fmdp_compile.policies.base import Policy as Policy
    from fmdp_compile.policies.base import TablePolicy as TablePolicy
    from fmdp_compile.policies.exported import export_policy as export_policy
    from fmdp_compile.policies.stored import load_policy as load_policy
    from fmdp_compile.settings import Settings as Settings

__version__ = "0.4.0"

_HOMES = {
    "algorithms": ["Algorithm"],
    "data.reader": ["read_log"],
    "domains": ["load_problem"],
    "domains.define": ["define_problem", "define_spaces"],
    "errors": ["FmdpError", "InputError", "LimitError", "OracleError", "OutputError"],
    "estimation.scopes.confidence": ["ConfidenceSet"],
    "evaluation.evaluate": ["evaluate"],
    "evaluation.scoring": ["Evaluation"],
    "evaluation.solve": ["Solution", "solve"],
    "experiments.sweep": ["run_experiment"],
    "exploration.schedules": ["Schedule"],
    "fitting.fit": ["fit"],
    "fitting.result": ["Fit"],
    "formats": ["Format"],
    "planning.conversion": ["emit"],
    "interchange.arrays": ["Arrays", "from_arrays", "to_arrays"],
    "interchange.environment": ["ProblemEnv"],
    "learning.episode": ["Episode", "run_episode"],
    "learning.gym.adapter": ["GymAdapter"],
    "learning.learner": ["Learner"],
    "learning.loop": ["learn"],
    "learning.run": ["Run"],
    "limits": ["Limits"],
    "model.dbn": ["DBN"],
    "model.signature": ["Schema", "Signature"],
    "planning.oracle": ["Oracle", "Plan", "PlannerOptions"],
    "planning.task": ["Task"],
    "policies.base": ["Policy", "TablePolicy"],
    "policies.exported": ["export_policy"],
    "policies.stored": ["load_policy"],
    "settings": ["Settings"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *(name for name in globals() if name.startswith("__"))])
