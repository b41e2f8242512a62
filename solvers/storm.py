"""The ``storm`` oracle: the Storm model checker solves the emitted PRISM file."""

import importlib.util
import json
import math
import sys
from pathlib import Path

import numpy as np

from fmdp_compile.core.errors import OracleError
from fmdp_compile.core.model.factors import VALUE
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.core.simulation.legality import dead_end
from fmdp_compile.core.storage.json_data import JsonObject
from fmdp_compile.formats.names import factor_identifiers
from fmdp_compile.formats.prism import prism_actions
from fmdp_compile.planning.enumerable import check_enumerable
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.baselines import NoopPolicy
from fmdp_compile.planning.readback import real_stages
from fmdp_compile.planning.targets.storm import loops_of, query_of
from fmdp_compile.planning.task import Task

from .process import PlannerProcess
from .vi import exact_plan

__all__ = ["StormOracle"]


class StormOracle(Oracle):
    summary = "the Storm model checker, on the emitted PRISM file"
    any_model = True
    takes = ("timeout",)
    target = "storm"

    def missing(self) -> str | None:
        if importlib.util.find_spec("stormpy"):
            return None
        return "stormpy is not installed; install the storm extra, or run: pip install stormpy"

    def plan(self, task: Task) -> Plan:
        if task.compilation.model is task.model:
            check_enumerable(task)
        gadget = task.gadget
        dbn = gadget.dbn
        if not task.objective.is_average and (task.target != "storm" or task.passes == ()):
            raise OracleError(
                "Storm gives no policy for this objective without its target's passes"
            )
        (model,) = task.files("prism")
        loops = loops_of(task) if task.objective.kind == "total" else None
        if loops and loops.pays:  # Storm would not finish
            return exact_plan(task, NoopPolicy(task.model.spaces), math.inf)
        names = [*factor_identifiers(dbn).values()][: len(dbn.states)]
        query = query_of(dbn)
        rest = {names[place]: value for place, value in gadget.rest.items()}
        answer = self._ask({"model": str(model), "query": query.text, "state": names, "rest": rest})
        values = dict(zip(map(tuple, answer["states"]), answer["values"], strict=True))
        at_starts = [values[tuple(state)] for state in dbn.start.states.tolist()]
        optimum = query.optimum(dbn.start.probabilities @ at_starts)
        return exact_plan(task, _policy(task, answer), optimum)

    def _ask(self, question: JsonObject) -> JsonObject:
        """In a process of its own, Storm can be timed out, and its logging stays off our stdout."""
        with PlannerProcess(self.options.timeout) as process:
            asked = process.scratch / "question.json"
            answered = process.scratch / "answer.json"
            asked.write_text(json.dumps(question))
            worker = Path(__file__).with_name("storm_worker.py")
            process.run([sys.executable, "-P", str(worker), str(asked), str(answered)])
            if not answered.exists():
                process.ended()
            return dict(json.loads(answered.read_text()))


def _policy(task: Task, answer: JsonObject) -> Policy:
    gadget = task.gadget
    states = np.array(answer["states"], VALUE)
    labels = np.array(answer["labels"])
    if gadget.clock is not None:
        running = states[:, gadget.clock] > 0
        states = states[running]
        labels = labels[running]
    stuck = states[labels == ""]
    if len(stuck):
        dbn = task.model.dbn if isinstance(task.model, PlainModel) else gadget.dbn
        dead_end(dbn, stuck[0, : len(dbn.states)])
    # A label names the real action. The gadget's own choices are made within its modules.
    by_label = {flat.identifier: flat.choice for flat in prism_actions(gadget.dbn, task.limits)}
    choices = np.array([by_label[label] for label in labels])
    return task.reached_policy(*real_stages(gadget, task.objective.horizon, states, choices))
