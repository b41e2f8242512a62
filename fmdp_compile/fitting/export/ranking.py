"""A fleet's policy for export: rules for a unit's priority, and the code that ranks units by it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fmdp_compile.core.model.factors import all_assignments, label_of
from fmdp_compile.fitting.export.cases import ActionColumn, column_of, conditions_on, table_cases
from fmdp_compile.fitting.export.sql import SqlWriter
from fmdp_compile.planning.policies.priority import PRIORITY, PriorityPolicy

__all__ = ["Ranking"]

_WORK_LIST = '''
def _label(name):
    text = str(name).strip()
    whole, _, rest = text.partition(".")
    return whole if whole.isdigit() and not rest.strip("0") else text


def _has(state, factor, mark):
    try:
        return factor is None or mark({factor: _checked(factor, state[factor])})
    except ValueError:
        return False


def work_list(rows, budget=BUDGET, links=LINKS, earlier=None):
    """The units to act on, the most urgent first, each with its action and its _priority.

    rows has a dict for each unit, all of one period. If the policy reads lags, earlier maps each
    unit to its rows before that, the latest last. A value that it does not know is a ValueError,
    unless it was exported with --otherwise; such a unit then gets that action, and comes last.
    budget is a number or a column. With BUDGET_BY, it holds for each value of that column.
    """
    states = {}
    for row in rows:
        if _label(row[UNIT]) in states:
            raise ValueError("{} = {!r} has two rows".format(UNIT, row[UNIT]))
        past = None if earlier is None else earlier.get(row[UNIT], [])
        states[_label(row[UNIT])] = _derived(row, past)
    pairs = {(_label(a), _label(b)) for a, b in links if _label(a) != _label(b)}
    pairs |= set() if DIRECTED else {(b, a) for a, b in pairs}
    for name, outward, factor, mark in COUNTS:
        for state in states.values():
            state[name] = 0
        for pair in pairs:
            other, own = pair[::-1] if outward else pair
            if own in states and other in states:
                states[own][name] += _has(states[other], factor, mark)
    listed, others = [], []
    for state in states.values():
        try:
            s = {name: _checked(name, state[name]) for name in VALUES}
        except ValueError:
            if OTHERWISE is None:
                raise
            others += [{UNIT: state[UNIT], **OTHERWISE, "_priority": None}] * (OTHERWISE != IDLE)
            continue
        constant, *slopes = (weight(s) for weight in WEIGHTS)
        if constant is not None:
            priority = constant + sum(w * state[each[0]] for w, each in zip(slopes, COUNTS))
            action = {name: rule(s) for name, rule in ACTIONS.items()}
            listed += [{UNIT: state[UNIT], **action, "_priority": priority}] * (priority > 0)
    listed.sort(key=lambda each: (-each["_priority"], each[UNIT]))
    chosen, used = [], {}
    for entry in listed + others:
        state = states[_label(entry[UNIT])]
        group = _label(state[BUDGET_BY]) if BUDGET_BY else None
        used[group] = used.get(group, 0) + 1
        most = float(state[budget]) if isinstance(budget, str) else budget
        if most is None or used[group] <= most:
            chosen.append(entry)
    return chosen'''


class Ranking:
    """`actions` give what a unit gets if it is chosen, and `weights` the parts of its priority;
    the first is None where it may not be chosen. `marks` say whether a unit has each trait."""

    def __init__(self, policy: PriorityPolicy, unknown: Sequence[Any]) -> None:
        self._coupling = policy.coupling
        self._budget = policy.coupling.column or policy.coupling.budget
        self.reads_budgets = bool(policy.coupling.column or policy.coupling.by)
        self._counts = policy.coupling.counts
        self._unit = str(policy.recipe.episode)
        self._time = str(policy.recipe.time)
        factors = policy.states
        states = all_assignments(policy.states)
        self._idle = {f.name: f.value(k) for f, k in zip(policy.actions, policy.idle, strict=True)}
        self.actions = [
            column_of(factor.name, factor.value, table_cases(factors, states, column), instead)
            for factor, column, instead in zip(policy.actions, policy.table.T, unknown, strict=True)
        ]
        self.weights = []
        names = [PRIORITY, *(f"_per_{count.name}" for count in self._counts)]
        for name, column in zip(names, policy.weights.T, strict=True):
            distinct, answers = np.unique(column, return_inverse=True)
            values = [value if value > -np.inf else None for value in distinct.tolist()]
            self.weights.append(
                column_of(name, values.__getitem__, table_cases(factors, states, answers), None)
            )
        self._traits = [trait for trait in policy.coupling.traits if trait.factor]
        self.marks = []
        for name, source, first, last in self._traits:
            factor = next(factor for factor in factors if factor.name == source)
            rules = [(when, 1) for when in conditions_on(factor, range(first, last + 1))]
            self.marks.append(ActionColumn(f"_is_{name}", rules, 0, 0))
        self.columns = [*self.actions, *self.weights]
        self.count_columns = {count.name: f"_count{k}" for k, count in enumerate(self._counts)}
        """What SQL calls each count, since a user's table may have a column of its own name."""

    def as_json(self, plain: Callable[[ActionColumn], Any]) -> dict[str, Any]:
        """The key ``fleet`` of the exported JSON."""
        links = self._coupling.links
        marks = dict(zip(self._traits, self.marks, strict=True))
        counts = {
            count.name: {
                "outward": bool(count.relation),
                "of": plain(marks[count.trait]) if count.trait.factor else None,
                "weight": plain(weight),
            }
            for count, weight in zip(self._counts, self.weights[1:], strict=True)
        }
        return {
            "unit": self._unit,
            "time": self._time,
            "budget": self._budget,
            **({"budget_by": self._coupling.by} if self._coupling.by else {}),
            "idle": self._idle,
            "priority": plain(self.weights[0]),
            "counts": counts,
            "links": links and links.pairs,
            "directed": bool(links and links.directed),
        }

    def python(self, *, derives: bool) -> Iterator[str]:
        """What follows the functions ``_action_0`` and on, of the `columns` and the `marks`."""
        links = self._coupling.links
        functions = iter(range(len(self.columns) + len(self.marks)))
        actions = ", ".join(f"{e.name!a}: _action_{next(functions)}" for e in self.actions)
        weights = ", ".join(f"_action_{next(functions)}" for _ in self.weights)
        marks = {trait: f"{trait.factor!a}, _action_{next(functions)}" for trait in self._traits}
        instead = {action.name: action.unknown for action in self.actions}
        yield f"\nUNIT, BUDGET, IDLE = {self._unit!a}, {self._budget!a}, {self._idle!a}"
        yield f"BUDGET_BY = {self._coupling.by!a}"
        yield f"OTHERWISE = {None if self.actions[0].unknown is None else instead!a}"
        yield f"ACTIONS, WEIGHTS = {{{actions}}}, [{weights}]"
        yield "# Each count: its name, whether it follows links outward, and whom it counts."
        yield "COUNTS = ["
        for name, relation, trait in self._counts:
            yield f"    ({name!a}, {bool(relation)}, {marks.get(trait, 'None, None')}),"
        yield f"]\nDIRECTED = {bool(links and links.directed)}\nLINKS = ["
        yield from (f"    {pair!a}," for pair in (links.pairs if links else ()))
        yield "]\n"
        if not derives:
            yield "\ndef _derived(row, earlier):\n    return dict(row)\n"
        yield _WORK_LIST

    def sql(self, writer: SqlWriter) -> Iterator[str]:
        """A list of columns, as for any policy; or with lags or links, a whole query."""
        name = writer.name
        keys = f"{writer.name(self._unit)}, {writer.name(self._time)}"
        priority = " + ".join(
            [
                writer.case(self.weights[0]),
                *(
                    f"{writer.case(w, ())} * {writer.cell(e.name)}"
                    for w, e in zip(self.weights[1:], self._counts, strict=True)
                ),
            ]
        )
        known = writer.case(ActionColumn("", [], 1, 0))
        wanted = [writer.case(action) for action in self.actions]
        if not (self._counts or writer.recipe.lags):
            yield from self._chosen(writer, priority, known, wanted)
            return
        yield "WITH"
        yield from self._counted(writer) if self._counts else ()
        carried = "".join(f", {name(c)}" for c in (self._coupling.column, self._coupling.by) if c)
        yield f"scored AS (SELECT {keys}{carried},\n{priority} AS {name('_gain')},"
        yield f"{known} AS {name('_known')},"
        yield ",\n".join(
            f"{expression} AS {name(f'_wanted{k}')}" for k, expression in enumerate(wanted)
        )
        yield f"FROM {'counted' if self._counts else 'units'})\nSELECT {keys},"
        wanted = [name(f"_wanted{k}") for k in range(len(wanted))]
        yield from self._chosen(writer, name("_gain"), name("_known"), wanted)
        yield "FROM scored"

    def _chosen(
        self, writer: SqlWriter, priority: str, known: str, wanted: Sequence[str]
    ) -> Iterator[str]:
        """A unit that the policy does not know comes after those that gain from an action."""
        name, coupling = writer.name, self._coupling
        budget = writer.number(coupling.column) if coupling.column else coupling.budget
        pool = name(self._time) + (f", {writer.key(coupling.by)}" if coupling.by else "")
        order = f"COALESCE({priority}, -{known}) DESC, {known}, {name(self._unit)}"
        rank = f"ROW_NUMBER() OVER (PARTITION BY {pool} ORDER BY {order})"
        within = f"{rank} <= {budget}" if budget else "1 = 1"
        for column, action in zip(self.actions, wanted, strict=True):
            given = [
                self._idle[column.name],
                column.otherwise,
                column.unknown,
                *(v for _, v in column.rules),
            ]
            mixed = len({float if type(v) is int else type(v) for v in given} - {type(None)}) > 1
            idle = writer.literal(label_of(given[0]) if mixed else given[0])
            action = writer.as_text(action) if mixed else action
            unknown = f"WHEN {known} = 0 THEN NULL " if column.unknown is None else ""
            yield f"CASE {unknown}WHEN ({priority} > 0 OR {known} = 0) AND {within}"
            yield f"THEN {action} ELSE {idle} END AS {name(column.name)},"
        yield f"{priority} AS {name(PRIORITY)}"

    def _counted(self, writer: SqlWriter) -> Iterator[str]:
        """From the tables ``units`` and ``links``: each row with its counts."""
        name, links = writer.name, self._coupling.links
        assert links
        unit = name(self._unit)
        time = name(self._time)
        if links.columns[0].casefold() == links.columns[1].casefold():
            # No table has two columns of one name, so these are its only two, by their places.
            yield "ends (tail, head) AS (SELECT * FROM links),"
        else:
            first, second = map(name, links.columns)
            yield f"ends AS (SELECT {first} AS tail, {second} AS head FROM links),"
        ways = ["tail, head"] if links.directed else ["tail, head", "head, tail"]
        selects = (f"SELECT DISTINCT {way} FROM ends WHERE tail <> head" for way in ways)
        yield f"pairs AS ({' UNION '.join(selects)}),"
        yield f"marked AS (SELECT {unit}, {time},"
        for trait, mark in zip(self._traits, self.marks, strict=True):
            yield f"{writer.case(mark, [trait.factor])} AS {name(mark.name)},"
        yield f"1 AS {name('_is_')} FROM units),"
        # With a subquery for each row, PostgreSQL's JIT compiler would work for a minute.
        counts, joins = [], []
        for relation in sorted({count.relation for count in self._counts}):
            this_end, other = ("tail", "head") if relation else ("head", "tail")
            near = f"near{relation}"
            yield f"{near} AS (SELECT pairs.{this_end} AS who, marked.{time} AS moment"
            for count in self._counts:
                if count.relation == relation:
                    column = writer.cell(count.name)
                    yield f", SUM(marked.{name(f'_is_{count.trait.name}')}) AS {column}"
                    counts.append(f"COALESCE({near}.{column}, 0) AS {column}")
            yield f"FROM pairs JOIN marked ON marked.{unit} = pairs.{other}"
            yield f"GROUP BY pairs.{this_end}, marked.{time}),"
            joins.append(
                f"LEFT JOIN {near} ON {near}.who = units.{unit} AND {near}.moment = units.{time}"
            )
        yield "counted AS (SELECT units.*,"
        yield ",\n".join(counts)
        yield "\n".join(["FROM units", *joins]) + "),"
