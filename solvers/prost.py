"""The ``prost`` oracle: the ``ippc`` oracle, preset for PROST (github.com/prost-planner/prost)."""

import shutil
from pathlib import Path

from fmdp_compile.errors import OracleError
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.factors import Factor
from fmdp_compile.model.plain import PlainModel
from fmdp_compile.model.trees import (
    FALSE,
    TRUE,
    Constant,
    Copy,
    distribution,
    parents,
    scaled,
    when,
)
from fmdp_compile.planning.oracle import Plan
from fmdp_compile.planning.task import Task

from .ippc import IppcOracle
from .process import PlannerProcess, find_program
from .prost_model import defer_tables, pay_early, solvable_steps, with_fewer_picks

__all__ = ["ENGINE", "ProstOracle"]

ENGINE = "THTS -act [UCB1] -out [UMC] -backup [PB] -ndn H -init [Expand -h [Uniform -val 0]] -t 0.3"
"""For gadgets, whose rewards are near and whose no-op is no guide."""
SOLVING_ENGINE = ENGINE.replace("[UCB1]", "[UCB1 -mcs 0.01 -mvd 10000]").replace("0.3", "45")
"""For small ones. Greedy trials soon label states as solved, and a solved root answers at once."""
PLAIN_ENGINE = "IPC2014 -t 0.1"
"""For any other DBN."""

_PARSER = "rddl-parser-release"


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
        places += [
            Path(found) for name in (_PARSER, "rddl-parser") if (found := shutil.which(name))
        ]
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
        dbn = super().served_model(task := with_fewer_picks(task))
        if steps := self._solved_steps(task):
            dbn.horizon = steps * dbn.period + 1
        if dbn.discount < 1:  # it ignores a discount, but not a chance of stopping
            stopped = dbn.add_state(Factor.numbered(dbn.unused_name("stopped"), 2), "latch")
            chance = distribution([dbn.discount, 1 - dbn.discount])
            dbn.transitions[stopped.name] = when(stopped, 1, TRUE, chance)
            dbn.rewards = {
                name: when(stopped, 1, FALSE, tree) for name, tree in dbn.rewards.items()
            }
            dbn.discount, dbn.own = 1.0, None
        counters = [f for f in dbn.states if dbn.parts[f.name] == "counter" and not dbn.origin]
        for counter in counters[-1:]:
            # Its test for dead ends follows states with the least reward, and never leaves a
            # counter's cycle. A lower reward, which nothing can reach, turns that test off.
            began = dbn.add_state(Factor.numbered(dbn.unused_name("began"), 2), "latch")
            dbn.transitions[began.name] = when(counter, 0, TRUE, FALSE)
            low = when(began, 0, when(counter, 1, Constant(-1.0), FALSE), FALSE)
            dbn.rewards = {
                name: scaled(tree, 1 + 1 / len(dbn.rewards)) for name, tree in dbn.rewards.items()
            }
            lows = sum(map(abs, dbn.spaces().scale.lows))
            dbn.rewards[dbn.unused_name("never")] = scaled(low, 1 + lows)
        if dbn.origin and dbn.period > 1:
            defer_tables(dbn)
            if not (self.options.horizon or task.objective.horizon) and pay_early(dbn):
                dbn.horizon -= dbn.period - 1
        # It merges actions with equal successors, whatever they pay. A latch parts them.
        paid = {name for tree in dbn.rewards.values() for name in parents(tree)}
        for action in dbn.actions:
            if action.name in paid:
                latch = dbn.add_state(
                    Factor(dbn.unused_name(f"held_{action.name}"), action.values), "latch"
                )
                dbn.transitions[latch.name] = Copy(action.name)
        return dbn

    def _solved_steps(self, task: Task) -> int:
        """The real steps of look-ahead, if the gadget is small and the user has left it to us."""
        if self.options.horizon or self.options.engine or task.objective.horizon:
            return 0
        return solvable_steps(task)

    def command(self, task: Task, process: PlannerProcess, values: dict[str, object]) -> list[str]:
        programs = self._programs()
        assert programs, "checked by missing()"
        (process.scratch / _PARSER).symlink_to(programs[1].resolve())
        engine = SOLVING_ENGINE if self._solved_steps(with_fewer_picks(task)) else ENGINE
        engine = self.options.engine or (
            PLAIN_ENGINE if isinstance(task.model, PlainModel) else engine
        )
        planner = f"[PROST -s {values['seed']} -se [{engine}]]"
        address = "-h", str(values["host"]), "-p", str(values["port"])
        # Its parser's random walks only train heuristics that our engines for gadgets do not use.
        hurry = ["--parser-options", "-trainingSimulations 0"] * (
            engine in (ENGINE, SOLVING_ENGINE)
        )
        return [str(programs[0]), str(values["instance"]), *address, *hurry, planner]
