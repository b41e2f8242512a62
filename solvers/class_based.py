"""The ``class-based`` oracle, for many objects that share a budget or affect each other."""

import numpy as np

from fmdp_compile.core.errors import OracleError
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.planning.class_based.iteration import QUICK, THOROUGH, plan_by_classes
from fmdp_compile.planning.objects.ground import GroundPopulation
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.policies.class_based import ClassBasedPolicy
from fmdp_compile.planning.task import Task

__all__ = ["ClassBasedOracle", "population_of"]

_STARTS = 500


def population_of(task: Task) -> GroundPopulation:
    """The objects of a task's model; an `OracleError` says why it has none."""
    if not isinstance(task.model, PlainModel):
        raise OracleError("it plans in a known problem, or in a domain from --algorithm relational")
    return GroundPopulation(task.model.dbn)


class ClassBasedOracle(Oracle):
    summary = "approximate: for many objects, each acted on alone, with a budget or neighbours"
    any_model = True
    takes = ()
    solves_model = True

    def plan(self, task: Task) -> Plan:
        return self.plan_for(task, population_of(task))

    def plan_for(self, task: Task, population: GroundPopulation) -> Plan:
        """The plan for a task with these objects."""
        random = np.random.default_rng(task.seed)
        states, probabilities = population.dbn.start
        starts = population.local(states[random.choice(len(states), _STARTS, p=probabilities)])
        effort = QUICK if task.learning or task.quick else THOROUGH
        class_plan = plan_by_classes(population, starts, task.objective, effort, random)
        return Plan.worth(task, ClassBasedPolicy(population, class_plan.ahead), class_plan.value)
