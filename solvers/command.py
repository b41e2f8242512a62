"""The ``command`` oracle: any program that reads the emitted files and writes a policy CSV."""

from functools import partial
from pathlib import Path

import numpy as np

from fmdp_compile.core.errors import InputError, OracleError
from fmdp_compile.formats.writing import format_of
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.policies.base import Policy, TablePolicy
from fmdp_compile.planning.policies.table_csv import open_policy, read_stages
from fmdp_compile.planning.task import Task

from .process import PlannerProcess, fill_command, missing_program

__all__ = ["CommandOracle"]

_PLACEHOLDERS = {"rddl": ("domain", "instance"), "spudd": ("spudd",), "prism": ("prism",)}


class CommandOracle(Oracle):
    summary = "runs a program of yours on the emitted files, and reads its policy CSV"
    any_model = True
    takes = ("command", "timeout")

    def missing(self) -> str | None:
        return missing_program(self.options.command, "my-planner {domain} {instance} {policy}")

    def plan(self, task: Task) -> Plan:
        command = self.options.command or ""
        forms = [
            form
            for form, names in _PLACEHOLDERS.items()
            if any(f"{{{n}}}" in command for n in names)
        ]
        if not forms and "{folder}" not in command:
            command += " {domain} {instance}"
        if "{policy}" not in command:
            command += " {policy}"
        folder = task.files(*forms or ["rddl"])[0].parent.resolve()
        with PlannerProcess(self.options.timeout) as process:
            answer = process.scratch / "policy.csv"
            values: dict[str, object] = {
                "policy": answer,
                "folder": folder,
                "period": task.gadget.dbn.period,
            }
            for form, names in _PLACEHOLDERS.items():
                values |= {
                    name: folder / file
                    for name, file in zip(names, format_of(form).files, strict=True)
                }
            process.run(fill_command(command, values))
            if not answer.exists():
                process.ended()
            try:
                return Plan(_read_policy(task, answer))
            except InputError as error:
                process.fail(
                    f"its policy is illegal: {str(error).replace(str(answer), answer.name)}"
                )
            except OracleError as error:
                process.fail(error)


def _read_policy(task: Task, path: Path) -> Policy:
    """The action columns are the gadget's if they are all there, and otherwise the real ones."""
    spaces, choices = task.model.spaces, task.gadget.dbn.actions
    table = open_policy(path, [factor.name for factor in (*spaces.inputs, *choices)])
    whole = all(factor.name in table.header for factor in choices)
    stages = read_stages(table, spaces.states, choices if whole else spaces.actions)

    def action_at(
        found: dict[tuple[int, ...], tuple[int, ...]], state: np.ndarray
    ) -> np.ndarray | None:
        row = found.get(tuple(state.tolist()))
        if row is None:
            return None
        return task.read_back(state, np.array(row)) if whole else np.array(row)

    tables = [task.table_policy(partial(action_at, stage)).table for stage in stages]
    return TablePolicy(spaces.states, spaces.actions, np.array(tables))
