"""The ``prost`` oracle: the ``ippc`` oracle, preset for PROST (github.com/prost-planner/prost)."""

import shutil
from dataclasses import replace
from pathlib import Path

from fmdp_compile.compiler.passes.base import GraphPass
from fmdp_compile.compiler.passes.prost import (
    DeferTables,
    LatchPaidActions,
    MergeScopes,
    PayEarly,
    StopAtRandom,
    UnreachableLow,
)
from fmdp_compile.core.errors import OracleError
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.planning.oracle import Plan
from fmdp_compile.planning.task import Task

from .ippc import IppcOracle
from .process import PlannerProcess, find_program

__all__ = ["ENGINE", "ProstOracle"]

ENGINE = "THTS -act [UCB1] -out [UMC] -backup [PB] -ndn H -init [Expand -h [Uniform -val 0]] -t 0.3"
"""For gadgets, whose rewards are near and whose no-op is no guide."""
SOLVING_ENGINE = ENGINE.replace("[UCB1]", "[UCB1 -mcs 0.01 -mvd 10000]").replace("0.3", "45")
"""For small ones. Greedy trials soon label states as solved, and a solved root answers at once."""
PLAIN_ENGINE = "IPC2014 -t 0.1"
"""For any other DBN."""

_PARSER = "rddl-parser-release"
_NODES = 120_000
"""The states of a gadget that PROST solves in 10 to 30 seconds."""
_DEEPEST = 6
"""The most real steps, past which its trials are slow to label the deepest states."""


class ProstOracle(IppcOracle):
    summary = "approximate: the PROST planner, best with the nfa- algorithms"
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

    def served_model(self, task: Task) -> DBN:
        """The same problem, in a form that PROST reads rightly."""
        task = _with_fewer_picks(task)
        dbn = super().served_model(task)
        steps = self._solved_steps(task)
        if steps:
            dbn.horizon = steps * dbn.period + 1
        passes: list[GraphPass] = [StopAtRandom(), UnreachableLow(), DeferTables()]
        if not (self.options.horizon or task.objective.horizon):
            passes.append(PayEarly())
        for step in (*passes, LatchPaidActions()):
            dbn = step.rewrite(dbn)
        return dbn

    def _solved_steps(self, task: Task) -> int:
        """The real steps of look-ahead, if the gadget is small and the user has left it to us."""
        if self.options.horizon or self.options.engine or task.objective.horizon:
            return 0
        return _solvable_steps(task)

    def command(self, task: Task, process: PlannerProcess, values: dict[str, object]) -> list[str]:
        programs = self._programs()
        assert programs, "checked by missing()"
        (process.scratch / _PARSER).symlink_to(programs[1].resolve())
        engine = SOLVING_ENGINE if self._solved_steps(_with_fewer_picks(task)) else ENGINE
        engine = self.options.engine or (
            PLAIN_ENGINE if isinstance(task.model, PlainModel) else engine
        )
        planner = f"[PROST -s {values['seed']} -se [{engine}]]"
        address = "-h", str(values["host"]), "-p", str(values["port"])
        # Its parser's random walks only train heuristics that our engines for gadgets do not use.
        hurry = (
            ["--parser-options", "-trainingSimulations 0"]
            if (engine in (ENGINE, SOLVING_ENGINE))
            else []
        )
        return [str(programs[0]), str(values["instance"]), *address, *hurry, planner]


def _with_fewer_picks(task: Task) -> Task:
    if task.construction != "sequential":
        return task
    return replace(task, model=MergeScopes().apply(task.pipeline.compile(task.model)).model)


def _solvable_steps(task: Task) -> int:
    """How many real steps of look-ahead PROST can solve outright; 0 if fewer than three.

    With no scope left to pick, a real step passes about 2·|S|²·|A| states, and the first and the
    last are almost free.
    """
    model = task.model
    if not isinstance(model, OptimisticModel) or task.construction != "sequential":
        return 0
    spaces = model.spaces
    layers = _NODES // (2 * spaces.state_count**2 * spaces.action_count)
    return min(2 + layers, _DEEPEST) if layers and len(model.layout) == len(spaces.targets) else 0
