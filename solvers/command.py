"""The ``command`` oracle: any program that reads the emitted files and writes a policy CSV."""

from fmdp_compile.core.errors import InputError, OracleError
from fmdp_compile.formats.writing import format_of
from fmdp_compile.planning.answers import read_answer
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.task import Task

from .process import PlannerProcess, fill_command, missing_program

__all__ = ["CommandOracle"]

_PLACEHOLDERS = {"rddl": ("domain", "instance"), "spudd": ("spudd",), "prism": ("prism",)}


class CommandOracle(Oracle):
    summary = "runs a program of yours on the emitted files, and reads its policy CSV"
    any_model = True
    takes = ("command", "timeout")

    def missing(self) -> str | None:
        example = "my-planner {domain} {instance} {policy}"
        missing = missing_program(self.options.command, example)
        if not missing and "{policy}" not in (self.options.command or ""):
            return f"--planner-command must name the file for its answer, as in {example!r}"
        return missing

    def plan(self, task: Task) -> Plan:
        command = self.options.command or ""
        forms = [
            form
            for form, names in _PLACEHOLDERS.items()
            if any(f"{{{n}}}" in command for n in names)
        ]
        folder = task.files(*forms or [task.form])[0].parent.resolve()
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
                return Plan(read_answer(task, answer))
            except InputError as error:
                process.fail(
                    f"its policy is illegal: {str(error).replace(str(answer), answer.name)}"
                )
            except OracleError as error:
                process.fail(error)
