"""Help that lists a command's options in groups, the common ones first."""

from dataclasses import fields

import click

from fmdp_compile.core.limits import Limits

__all__ = ["GroupedCommand"]

_COMMON = "Options"
_GROUPS = {
    "The log's columns": "log state action reward cost ignore episode time done truncated weight "
    "next columns encoding sheet combine bin drop-incomplete reward-range",
    "What you know": "knowledge reward-function observed int-range scope-size parents always known "
    "action-parents",
    "The learner": "bounds delta candidates schedule",
    "Emitted files": "dialect spudd-init large-factors no-preconditions",
    "Outside planners": "planner-command planner-path planner-engine planner-horizon "
    "planner-timeout agent fallback",
    "Limits": " ".join(f"max-{limit.name.replace('_', '-')}" for limit in fields(Limits)),
}
_TITLES = {f"--{name}": title for title, names in _GROUPS.items() for name in names.split()}


class GroupedCommand(click.Command):
    """An option that is in no group is a common one."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {title: [] for title in (_COMMON, *_GROUPS)}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record:
                groups[_TITLES.get(parameter.opts[-1], _COMMON)].append(record)
        for title, records in groups.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
