"""The ``prost`` oracle: the ``ippc`` oracle, preset for PROST (github.com/prost-planner/prost)."""

import shutil
from pathlib import Path

from fmdp_compile.core.errors import OracleError
from fmdp_compile.planning.oracle import Plan
from fmdp_compile.planning.targets.prost import arguments
from fmdp_compile.planning.task import Task

from .ippc import HOST, IppcOracle
from .process import PlannerProcess, find_program

__all__ = ["ProstOracle"]

_PARSER = "rddl-parser-release"


class ProstOracle(IppcOracle):
    summary = "approximate: the PROST planner"
    target = "prost"
    in_scratch = True
    takes = ("path", "engine", "horizon", "timeout")

    def _programs(self) -> tuple[Path, Path] | None:
        """The search component, and the parser that it runs from its working folder."""
        inside = ["builds/release/search/search", "search/search", "search-release", "search"]
        search = find_program(
            self.options.path, "PROST_HOME", inside, ["prost", "prost.py", "search-release"]
        )
        if search and search.suffix == ".py":
            search = find_program(str(search.parent), "PROST_HOME", inside, [])
        if search is None:
            return None
        places = [search.parent.parent / "rddl_parser/rddl-parser", search.with_name(_PARSER)]
        places += [Path(path) for name in (_PARSER, "rddl-parser") if (path := shutil.which(name))]
        return next(((search, parser) for parser in places if parser.is_file()), None)

    def missing(self) -> str | None:
        if self._programs():
            return None
        return (
            "PROST is not "
            f"found{f' at {self.options.path}' if self.options.path else ''}; "
            "build it as "
            "github.com/prost-planner/prost explains, and name the "
            "checkout in PROST_HOME or --planner-path"
        )

    def plan(self, task: Task) -> Plan:
        if task.dialect != "boolean":
            raise OracleError("PROST takes boolean actions only; use --dialect boolean.")
        return super().plan(task)

    def command(self, task: Task, process: PlannerProcess, values: dict[str, object]) -> list[str]:
        programs = self._programs()
        assert programs, "checked by missing()"
        search, parser = programs
        (process.scratch / _PARSER).symlink_to(parser.resolve())
        return [str(search), *arguments(task, HOST, int(str(values["port"])))]
