"""The ``prost`` oracle: the ``ippc`` oracle, preset for PROST (github.com/prost-planner/prost)."""

import shutil
from dataclasses import replace
from pathlib import Path

from fmdp_compile.errors import OracleError
from fmdp_compile.formats.rddl.coding import codings
from fmdp_compile.gadgets import Construction
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.factors import Factor
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.model.plain import PlainModel
from fmdp_compile.model.trees import (
    FALSE,
    TRUE,
    Constant,
    Copy,
    Tree,
    distribution,
    parents,
    restrict,
    scaled,
    when,
)
from fmdp_compile.planning.oracle import Plan
from fmdp_compile.planning.task import Task

from .ippc import IppcOracle
from .process import PlannerProcess, find_program

__all__ = ["ENGINE", "ProstOracle"]

ENGINE = "THTS -act [UCB1] -out [UMC] -backup [PB] -ndn H -init [Expand -h [Uniform -val 0]] -t 0.3"
"""For gadgets, whose rewards are near and whose no-op is no guide."""
PLAIN_ENGINE = "IPC2014 -t 0.1"
"""For any other DBN."""

_PARSER = "rddl-parser-release"
_MOST_ROWS = 2_048
_FEW_FLUENTS, _MANY_FLUENTS = 12, 24
"""A table on so few is quickly made, and one on so many never is."""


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
        if isinstance(task.model, OptimisticModel) and task.construction is Construction.SEQUENTIAL:
            task = replace(task, model=task.model.merged(_MOST_ROWS))
        dbn = super().served_model(task)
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
            _defer_tables(dbn)
            if not (self.options.horizon or task.objective.horizon) and _pay_early(dbn):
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

    def command(self, task: Task, process: PlannerProcess, values: dict[str, object]) -> list[str]:
        programs = self._programs()
        assert programs, "checked by missing()"
        (process.scratch / _PARSER).symlink_to(programs[1].resolve())
        engine = self.options.engine or (
            PLAIN_ENGINE if isinstance(task.model, PlainModel) else ENGINE
        )
        planner = f"[PROST -s {values['seed']} -se [{engine}]]"
        address = "-h", str(values["host"]), "-p", str(values["port"])
        # Its parser's random walks only train heuristics that our engine for gadgets does not use.
        hurry = ["--parser-options", "-trainingSimulations 0"] * (engine == ENGINE)
        return [str(programs[0]), str(values["instance"]), *address, *hurry, planner]


def _pay_early(dbn: DBN) -> bool:
    """Pay at step 1 of a sequential gadget, if no reward waits for a workspace. The search is then
    spared all the choices of its last real step, which make no difference."""
    counter = next(f for f in dbn.states if dbn.parts[f.name] == "counter")
    read = set().union(*map(parents, dbn.rewards.values()))
    if any(dbn.parts[p] == "workspace" for name in read for p in parents(dbn.transitions[name])):
        return False
    for name, tree in dbn.rewards.items():
        dbn.rewards[name] = when(counter, 1, restrict(tree, {counter.name: dbn.period - 1}), FALSE)
    return True


def _defer_tables(dbn: DBN) -> None:
    """Have a gadget's wide cpfs worked out on demand, and not for every row in advance.

    Its parser tabulates any cpf of up to 10⁶ rows. So each wide one is made to read more fluents
    than that, in a branch that is never taken: at step 0 a factor of the gadget's own is at rest.
    """
    fluents = {name: len(coding.fluents) for name, coding in codings(dbn).items()}
    own = [f for f in dbn.states if dbn.parts[f.name] in ("latch", "workspace", "staging")]
    counter = next(f for f in dbn.states if dbn.parts[f.name] == "counter")
    wide = [
        f
        for f in own
        if sum(map(fluents.__getitem__, parents(dbn.transitions[f.name]))) > _FEW_FLUENTS
    ]
    while wide and sum(fluents[f.name] for f in dbn.states) < _MANY_FLUENTS:
        spare = dbn.add_state(Factor.numbered(dbn.unused_name("spare"), 2), "latch")
        dbn.transitions[spare.name] = when(counter, 0, TRUE, FALSE)
        fluents[spare.name] = 1
    for factor in wide:
        tree = dbn.transitions[factor.name]
        never: Tree = TRUE
        read = 0
        for other in sorted(dbn.states, key=lambda f: dbn.parts[f.name] == "workspace"):
            if read < _MANY_FLUENTS and other not in (factor, counter):
                never = when(other, 0, never, FALSE)
                read += fluents[other.name]
        first = when(factor, 0, restrict(tree, {counter.name: 0}, factor.size), never)
        dbn.transitions[factor.name] = when(counter, 0, first, tree)
