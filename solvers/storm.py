"""The ``storm`` oracle: the Storm model checker solves the emitted PRISM file."""

import importlib.util
import json
import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fmdp_compile.core.errors import LimitError
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.core.model.trees import Tree, distribution, scaled, tabulate
from fmdp_compile.core.simulation.legality import dead_end
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.core.storage.atomic import write_atomically
from fmdp_compile.formats.lowering import ENDED, embed_starts
from fmdp_compile.formats.names import factor_identifiers
from fmdp_compile.formats.prism import Query, prism_actions, prism_query, write_prism
from fmdp_compile.planning.exact.totals import find_loops
from fmdp_compile.planning.explicit import explore
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.baselines import NoopPolicy
from fmdp_compile.planning.task import Task

from .process import PlannerProcess
from .vi import check_enumerable, exact_plan

__all__ = ["StormOracle"]


class StormOracle(Oracle):
    summary = "the Storm model checker, on the emitted PRISM file"
    any_model = True
    takes = ("timeout",)

    def missing(self) -> str | None:
        if importlib.util.find_spec("stormpy"):
            return None
        return "stormpy is not installed; install the storm extra, or run: pip install stormpy"

    def plan(self, task: Task) -> Plan:
        check_enumerable(task)
        (model,) = task.files("prism")
        gadget = task.gadget.dbn
        real = len(task.model.spaces.states)
        query = prism_query(gadget)
        direct = task.objective.is_average
        if task.objective.kind == "total" and isinstance(task.model, PlainModel):
            with suppress(LimitError):
                mdp = explore(task.model.dbn, task.limits)
                loops = find_loops(mdp, np.ones(len(mdp.rewards), bool))
                if loops.pays:  # Storm would not finish
                    return exact_plan(task, NoopPolicy(task.model.spaces), math.inf)
                query, direct = _total_query(gadget, query, idle=bool(loops.idle.any()))
        dbn, shift = (gadget, 0.0) if direct else _with_countdown(gadget)
        names = factor_identifiers(dbn)
        clock = [names[factor.name] for factor in dbn.states[len(gadget.states) :]]
        query = query if direct else Query(f"Rmax=? [F {clock[0]}=0]")
        question = {
            "query": query.text,
            "state": [names[factor.name] for factor in dbn.states[:real]] + clock,
            "rest": {names[f.name]: dbn.initial[f.name] for f in gadget.states[real:]},
        }
        # In a process of its own, Storm can be timed out, and its logging stays off our stdout.
        with PlannerProcess(self.options.timeout) as process:
            if clock or dbn.starts:  # Storm is asked about each start, and so needs no draw
                model = process.scratch / "model.prism"
                with task.limits.recursion(dbn.name):
                    write_atomically(model, write_prism(dbn, task.limits)["model.prism"])
            asked, answered = process.scratch / "question.json", process.scratch / "answer.json"
            asked.write_text(json.dumps(question | {"model": str(model)}))
            worker = Path(__file__).with_name("storm_worker.py")
            process.run([sys.executable, "-P", str(worker), str(asked), str(answered)])
            if not answered.exists():
                process.ended()
            answer = json.loads(answered.read_text())
        policy = _policy(task, dbn, answer)
        values = dict(zip(map(tuple, answer["states"]), answer["values"], strict=True))
        starts = dbn.start.states[:, [*range(real), *range(len(gadget.states), len(dbn.states))]]
        optimum = dbn.start.probabilities @ [values[tuple(state)] for state in starts.tolist()]
        if task.objective.kind == "total" and not direct:  # it was solved under a discount instead
            return Plan(policy)
        return exact_plan(task, policy, query.optimum(optimum) - shift)


def _total_query(gadget: DBN, query: Query, *, idle: bool) -> tuple[Query, bool]:
    """A query for which Storm gives a policy, and whether its answer is the best total.

    The total until the end is not, if it may be better to stay `idle` for ever.
    """
    if query.top is not None or query.cut:
        return query, not query.cut
    ended = [name for key, name in factor_identifiers(gadget).items() if gadget.parts[key] == ENDED]
    return Query(f"Rmax=? [F {ended[0]}=1]"), not idle


def _with_countdown(gadget: DBN) -> tuple[DBN, float]:
    """Storm gives a policy for the total until a goal, and wants no reward negative.

    So a last factor counts the steps down to 0, and jumps there with what the discount lacks of 1.
    Also returns what raising the rewards adds to the value.
    """
    assert gadget.own
    objective = gadget.own.bounded(100 * gadget.period)
    dbn = gadget.copy(starts=None, own=None, discount=1.0)
    steps = objective.horizon or 1
    left = dbn.add_state(Factor.numbered(dbn.unused_name("left"), steps + 1), "counter", steps)

    def count_down(row: tuple[int, ...]) -> Tree:
        probabilities = np.zeros(left.size)
        probabilities[max(row[0] - bool(objective.horizon), 0)] = objective.discount
        probabilities[0] += 1 - objective.discount
        return distribution(probabilities)

    dbn.transitions[left.name] = tabulate([left], count_down)
    dbn = embed_starts(dbn, gadget.start)
    lift = max(0.0, -min(gadget.spaces().scale.lows))
    dbn.rewards = {name: scaled(tree, 1, lift) for name, tree in dbn.rewards.items()}
    return dbn, lift * objective.weight


def _policy(task: Task, dbn: DBN, answer: dict[str, Any]) -> Policy:
    real = len(task.model.spaces.states)
    horizon = task.objective.horizon
    choices = {action.identifier: action.choice for action in prism_actions(dbn, task.limits)}
    rows = np.array(answer["states"], VALUE)
    labels = np.array(answer["labels"])
    if rows.shape[1] > real:
        rows, labels = rows[rows[:, real] > 0], labels[rows[:, real] > 0]
    stuck = rows[labels == "", :real]
    if len(stuck):
        dead_end(task.model.dbn if isinstance(task.model, PlainModel) else dbn, stuck[0])
    actions = np.array([task.gadget.real_action(choices[label]) for label in labels])
    firsts, numbers = group_rows(rows[:, :real])
    # A state that cannot be met at some stage takes there what it takes at another.
    tables = np.tile(actions[firsts], (horizon or 1, 1, 1))
    tables[rows[:, real] // dbn.period - 1 if horizon else 0, numbers] = actions
    return task.reached_policy(rows[firsts, :real], tables)
