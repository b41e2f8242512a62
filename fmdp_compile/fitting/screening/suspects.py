"""State columns that seem to have another role."""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.steps import NEXT_MISSING, History, Steps
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.core.storage.moments import readings
from fmdp_compile.fitting.screening.dependence import dependence
from fmdp_compile.fitting.screening.sample import FailedCheck, numeric_columns
from fmdp_compile.heuristics.trees.dynamics import Dynamics
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.logs.headers import EARLIER, plain
from fmdp_compile.logs.recoding import commonest_action, earlier, idle_value

__all__ = ["identifiers", "outcome_columns", "shared_budget", "states_after"]

_FEWEST = 30
_FEWEST_PERIODS, _FULL = 10, 0.8
"""A budget shows if this share of so many periods have the most actions."""
_OUTCOME = re.compile(
    r"(.*_)?(sold|sales|spend|spent|revenue|profit|outcome|result|click(s|ed)?|opened|accepted"
    r"|conver(sion|ted)|respon(se|ded)|purchased?|bought|redeemed|churn(ed)?|stock_?out)(_today)?"
)
_TIME = re.compile(r"(.*_)?(date|day|week|month|quarter|year|period|time|t|step)")


def _open(history: History) -> list[int]:
    """The state factors that are so only for want of another role."""
    if history.rows is None or "next state" in history.roles:
        return []
    columns = set(history.roles["state"]) - set(history.named)
    return [k for k, factor in enumerate(history.spaces.states) if factor.name in columns]


def _is_date(factor: Factor) -> bool:
    dated = (re.search(r"\d{4}[-/.Q]|[-/.]\d\d?[-/.]", v) and readings(v) for v in factor.values)
    return factor.size > 2 and not factor.ordered and all(dated)


def identifiers(history: History, sample: Steps) -> Iterator[FailedCheck]:
    """A column of dates, and one that with the time tells all rows apart, as a unit's id does."""
    states = history.spaces.states
    free = _open(history)
    count = len(sample.inputs)
    times = [k for k in free if _is_date(states[k]) or _TIME.fullmatch(plain(states[k].name))]
    if count >= _FEWEST:
        for time, unit in itertools.product(times, free):
            sizes = states[time].size, states[unit].size
            grid = time != unit and min(sizes) > 1 and sizes[0] * sizes[1] <= 4 * count
            if grid and len(group_rows(sample.inputs[:, [time, unit]])[0]) == count:
                when, who = states[time].name, states[unit].name
                finding = (
                    f"Each {who} has one row for each {when}, so they look like a unit and a "
                    f"time, and not like a state; pass --unit {who} --time {when}"
                )
                budget = _budget(history, [sample.noting(time=sample.inputs[:, time])])
                finding += (
                    f", and since each {when} has {budget} actions, --budget {budget}."
                    if budget
                    else "."
                )
                yield FailedCheck(
                    finding, f"that {who} and {when} are part of the state", grave=True
                )
                return
    for name in (states[k].name for k in times if _is_date(states[k])):
        finding = f"{name} holds dates, which will not come again; pass --time {name}."
        yield FailedCheck(finding, f"that {name} is part of the state", grave=True)


def _budget(history: History, batches: Iterable[Steps]) -> int | None:
    """The number of units acted on, if nearly every time has that many and none has more."""
    idle = commonest_action(history)
    count = len(history.spaces.states)
    parts = [(s.context["time"], (s.inputs[:, count:] != idle).any(axis=1)) for s in batches]
    times, acted = map(np.concatenate, zip(*parts, strict=True))
    periods = np.unique(times, return_inverse=True)[1]
    taken = np.bincount(periods, acted)
    rows = np.bincount(periods)
    full = (taken == taken.max()) & (rows > taken)
    return int(taken.max()) if len(rows) >= _FEWEST_PERIODS and full.mean() >= _FULL else None


def shared_budget(history: History) -> Iterator[FailedCheck]:
    """A limit on the actions of a period, in a log that was not said to have one."""
    if "time" in history.roles:
        budget = _budget(history, history.batches())
        if budget:
            when = history.roles["time"][0]
            units = history.roles.get("episode", ())
            options = "".join(f"--unit {name} and " for name in units) + f"--budget {budget}"
            finding = (
                f"The log acts on {budget} units in a {when}, and never on more, but this "
                f"policy takes each unit alone. If that is a limit, pass {options}."
            )
            yield FailedCheck(finding, "that any number of units can be acted on at once")


def states_after(
    history: History, sample: Steps, random: np.random.Generator
) -> Iterator[FailedCheck]:
    """If rows hold the state after their action, that action goes with the row before, given its
    own row; and it tells nothing of the next row, given that one's action."""
    spaces = history.spaces
    count = len(history.spaces.states)
    if history.rows is None or "next state" in history.roles:
        return
    past = earlier(sample, sample.inputs, 1, -1)
    follows = past[:, 0] >= 0
    past = np.maximum(past, 0)
    states, actions = np.hsplit(sample.inputs, [count])
    now = numeric_columns(spaces.states, states)[1]
    acted = past[:, count:]

    def is_found(given: np.ndarray, outcomes: np.ndarray, candidates: np.ndarray) -> bool | None:
        groups = np.where(follows, group_rows(given)[1], -1)
        scores = dependence(groups, 0 * groups, outcomes, candidates, random)
        return None if scores is None else bool(scores.max() > 1)

    before = numeric_columns(spaces.states, past)[1]
    given = np.hstack([past[:, :count], actions])
    earlier_action = numeric_columns(spaces.actions, acted)
    taken = numeric_columns(spaces.actions, actions)[1]
    if is_found(given, now, earlier_action[1]) is False and is_found(states, taken, before):
        finding = (
            "An action shows in the state of its own row, and not in that of the next. If each row "
            "holds the state after its action, pass --state-after."
        )
        yield FailedCheck(finding, "that each row's state came before its action", grave=True)


def outcome_columns(
    history: History, sample: Steps, model: Dynamics, random: np.random.Generator
) -> Iterator[FailedCheck]:
    """Columns that matter to the `model`, and that seem to be known only after their row's action.

    No log can prove that. The signs are that a column is drawn afresh in each row; and that it has
    an outcome's name, or is nothing whenever nothing is done, or is added exactly to a stock.
    """
    spaces = history.spaces
    count = len(history.spaces.states)
    flows = {
        k
        for target, rule in enumerate(model.rules[:count])
        if isinstance(rule, Rule) and not rule.is_random
        for offset in rule.offsets
        for k, sign in offset.parts
        if k != target and sign < 0
    }
    idle = sample.inputs[:, count:] == [idle_value(factor) for factor in spaces.actions]
    idle = idle.all(axis=1)
    for k in (k for k in _open(history) if k in model.relevant):
        name = spaces.states[k].name
        values = sample.inputs[:, k]
        something = values != idle_value(spaces.states[k])
        caused = not something[idle].any() and min(idle.sum(), something.sum()) >= _FEWEST
        named = _OUTCOME.fullmatch(plain(name)) and not re.fullmatch(EARLIER, plain(name))
        if (caused or named or k in flows) and _is_fresh(history, sample, k, random):
            finding = (
                f"{name} looks like an outcome of its own row's action, which a policy cannot know "
                f"when it acts; pass --ignore {name}, or to keep it list the columns with --state."
            )
            yield FailedCheck(finding, f"that {name} is known before the action", grave=True)


def _is_fresh(history: History, sample: Steps, column: int, random: np.random.Generator) -> bool:
    """Whether its last value tells nothing of it, given the rest of its row."""
    if sample.ages is None or sample.marked(NEXT_MISSING).all():
        return True
    values, factor = sample.inputs[:, [column]], history.spaces.states[column]
    past = earlier(sample, values, 1, -1)
    groups = np.where(past[:, 0] >= 0, group_rows(np.delete(sample.inputs, column, 1))[1], -1)
    now, before = (numeric_columns([factor], np.maximum(x, 0))[1] for x in (values, past))
    scores = dependence(groups, 0 * groups, now, before, random)
    return scores is None or bool(scores.max() <= 1)
