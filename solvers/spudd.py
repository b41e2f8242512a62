"""The ``spudd`` oracle: the original SPUDD solver, whose policy diagram is read back."""

import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fmdp_compile.core.errors import OracleError
from fmdp_compile.formats.spudd.writer import spudd_names
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.targets.others import SPUDD_BITS, bits
from fmdp_compile.planning.task import Task

from .process import PlannerProcess, find_program

__all__ = ["PolicyDiagram", "SpuddOracle"]


@dataclass(frozen=True)
class PolicyDiagram:
    """The graph in ``-OPTpolicy.dot``: tests of variables, and leaves that list tied actions."""

    labels: dict[str, str]
    edges: dict[str, dict[str, str]]
    root: str

    @classmethod
    def parse(cls, text: str) -> "PolicyDiagram":
        labels = dict(re.findall(r';\s*"(\w+)"\s*\[label\s*=\s*"([^"]*)"\]', text))
        edges: dict[str, dict[str, str]] = {}
        for source, target, value in re.findall(
            r'"(\w+)"\s*->\s*"(\w+)"\s*\[label\s*=\s*"([^"]*)"\]', text
        ):
            edges.setdefault(source, {})[value] = target
        roots = set(labels) - {
            target for branches in edges.values() for target in branches.values()
        }
        if len(roots) != 1:
            raise OracleError(f"its policy diagram has {len(roots)} roots")
        return cls(labels, edges, roots.pop())

    def actions(self, values: Mapping[str, str]) -> list[str]:
        """The actions at the leaf that these values lead to; none if they lead nowhere."""
        node = self.root
        for _ in self.labels:
            if node not in self.edges:
                return self.labels.get(node, "").split()
            node = self.edges[node].get(values.get(self.labels.get(node, ""), ""), "")
        return []


class SpuddOracle(Oracle):
    summary = "approximate (finite horizon): the original SPUDD solver"
    any_model = True
    takes = ("path", "horizon", "timeout")
    target = "spudd"

    def _program(self) -> Path | None:
        inside = ["Spudd/bin/linux/Spudd", "bin/linux/Spudd", "Spudd"]
        return find_program(self.options.path, "SPUDD_HOME", inside, ["Spudd", "spudd"])

    def missing(self) -> str | None:
        if self._program():
            return None
        return (
            "SPUDD is not "
            f"found{f' at {self.options.path}' if self.options.path else ''}; "
            "get SPUDD 3.6 "
            "(github.com/saidalfaraby/DTP4TC has a copy), and name it "
            "in SPUDD_HOME or --planner-path"
        )

    def plan(self, task: Task) -> Plan:
        (model,) = task.files("spudd")
        needed = bits(task.gadget.dbn)
        if needed > SPUDD_BITS:
            raise OracleError(
                f"SPUDD takes {SPUDD_BITS} binary variables, and this gadget needs {needed}; use "
                "--algorithm nfa-slf-ucrl or nfa-dorl, or --passes pin."
            )
        with PlannerProcess(self.options.timeout) as process:
            shutil.copy(model, process.scratch)  # it writes its answers beside its input
            process.run([str(self._program()), model.name, "-dd"], in_scratch=True)
            diagrams = list(process.scratch.glob("*-OPTpolicy.dot"))
            if not diagrams:
                process.ended()
            try:
                return Plan(
                    _read_policy(task, PolicyDiagram.parse(diagrams[0].read_text(errors="replace")))
                )
            except OracleError as error:
                process.fail(error)


def _read_policy(task: Task, diagram: PolicyDiagram) -> Policy:
    dbn = task.gadget.dbn
    names = spudd_names(dbn, task.limits)
    choices = {action.identifier: action.choice for action in names.actions}

    def action_at(state: np.ndarray) -> np.ndarray | None:
        pairs = zip(dbn.states, task.gadget.embed(state).tolist(), strict=True)
        tied = diagram.actions({names.variables[f.name]: names.values[f.name][v] for f, v in pairs})
        if tied and tied[0] not in choices:
            raise OracleError(
                f"the planner chose an illegal action ({tied[0]}) at {task.describe(state)}"
            )
        return task.read_back(state, choices[tied[0]]) if tied else None

    return task.table_policy(action_at)
