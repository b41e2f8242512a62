"""RDDL → DBN, for finite, fully observed problems."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from fmdp_compile.core.errors import LimitError
from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import FALSE, TRUE, Tree, parents
from fmdp_compile.formats.diagrams import TooLargeError
from fmdp_compile.formats.legend import read_legend
from fmdp_compile.formats.rddl import conditions
from fmdp_compile.formats.rddl.assembly import Assembly, whole_numbers
from fmdp_compile.formats.rddl.coding import MARKER
from fmdp_compile.formats.rddl.declarations import Declarations
from fmdp_compile.formats.rddl.factors import Group, Ranges, groups_of, spelling_of
from fmdp_compile.formats.rddl.folding import change_limit, count_actions, fold_actions
from fmdp_compile.formats.rddl.ranges import IntRanges
from fmdp_compile.formats.rddl.reachability import search_reachable
from fmdp_compile.formats.rddl.signature import signature_of
from fmdp_compile.formats.rddl.source import Source
from fmdp_compile.formats.rddl.step import Step
from fmdp_compile.formats.rddl.syntax import Fluent
from fmdp_compile.formats.rddl.terms import term_count
from fmdp_compile.formats.rddl.validation import Validation, with_hidden
from fmdp_compile.formats.rewards import set_rewards

__all__ = ["RddlReader"]

_REACHES = (64, 512)
"""How far from its first value an int without declared bounds is followed, in each attempt."""


class _Draft(NamedTuple):
    """A DBN before anything is known of which states occur."""

    dbn: DBN
    assembly: Assembly
    on_state: list[conditions.Constraint]


class RddlReader:
    """Parses a problem once, and grounds it by factor or by raw fluent."""

    def __init__(self, source: Source, limits: Limits = DEFAULT_LIMITS) -> None:
        self._limits = limits
        self._legend = read_legend(source.text, source.name)
        with limits.recursion(source.name):
            self._problem = problem = Declarations(source, limits)
        others = (condition for section in problem.domain.lists.values() for condition in section)
        terms = sum(term_count(problem, expression) for expression in [problem.reward, *others])
        for name, cpf in problem.cpfs.items():
            copies = problem.count(problem.pvariables[name.rstrip("'")].types, cpf.line)
            terms += copies * term_count(problem, cpf.expression)
        limits.check("grounding", terms, f"{source.name} grounds to {{}} terms")
        self._following = 0
        self._piecewise = False
        self._actions: dict[tuple[tuple[int, ...], ...], list[Group]] = {}

    def read(self, *, raw: bool = False) -> DBN:
        """The DBN. If `raw`, each fluent is a factor, and no constraint is applied."""
        with self._limits.recursion(self._problem.source.name):
            try:
                return self._read(raw)
            except TooLargeError:
                self._following = 0
                self._piecewise = True
                return self._read(raw)

    def _read(self, raw: bool) -> DBN:
        dbn, assembly, on_state = self._draft(self._ranges, raw=raw)
        set_rewards(dbn, assembly.reward_terms(), self._limits, assembly.step.hidden)
        if raw:
            return with_hidden(dbn, assembly.step)
        Validation(dbn, assembly, self._ints).settle(on_state)
        dbn = with_hidden(dbn, assembly.step)
        self._legend.complete(dbn, self._problem.source.name)
        if MARKER not in self._problem.pvariables and any(self._problem.fluents("state-fluent")):
            dbn.signature = signature_of(self._problem)
        return dbn

    @cached_property
    def _ints(self) -> IntRanges:
        return IntRanges(self._problem, self._limits)

    @cached_property
    def _ranges(self) -> Ranges:
        """The values of each int. Where each on its own seems endless, the states are searched."""
        ints = self._ints
        if not ints.states:
            return ints.with_actions({})
        endless = None
        for most in _REACHES:
            try:
                ranges, cut = ints.grow(self._successors, most)
                if not cut and not any(
                    ints.is_outside(f, ranges[f][end]) for f in ints.states for end in (0, -1)
                ):
                    return ranges
                dbn, assembly, _ = self._draft(ranges)
            except LimitError:
                if endless is None:
                    raise
                break
            over = [assembly.overflows[fluent] for fluent in cut]
            names = [str(fluent) for fluent in ints.states if fluent not in ints.given]
            search = search_reachable(with_hidden(dbn, assembly.step, over), over, names, stop=True)
            if search.complete and not search.hits:
                seen = {f: search.values.get(str(f)) for f in ints.states}
                return {**ranges, **{f: [ranges[f][k] for k in ks] for f, ks in seen.items() if ks}}
            if not cut:
                return ranges
            endless = cut[min(search.hits, default=0)]
            if len(cut) > 1 and not search.hits:
                break
        ints.unbounded(endless or ints.states[0])

    def _successors(self, ranges: Ranges) -> Mapping[Fluent, set[int]]:
        assembly = Assembly(self._step(*self._groups(ranges, raw=False)))
        reached = {}
        for fluent in self._ints.states:
            grounder = assembly.grounder(fluent)
            values = grounder.diagrams.leaves(grounder.cpf(fluent.primed()))
            reached[fluent] = set().union(*map(whole_numbers, values))
            self._following += grounder.diagrams.terms + 10 * len(reached[fluent])
            growing = len(ranges[fluent]) > _REACHES[0] and self._ints.is_open(fluent)
            if growing and self._following > self._limits.grounding:
                self._ints.unbounded(fluent)
        return reached

    def _step(self, states: list[Group], actions: list[Group]) -> Step:
        whole = MARKER in self._problem.pvariables
        return Step(
            self._problem, spelling_of(states + actions), self._limits, not whole, self._piecewise
        )

    def _groups(self, ranges: Ranges, *, raw: bool) -> tuple[list[Group], list[Group]]:
        problem = self._problem
        legend = None if raw else self._legend
        states = groups_of(problem, "state", ranges, legend)
        actions = groups_of(problem, "action", ranges, legend)
        if raw:
            return states, actions
        key = tuple(tuple(ranges[f]) for f in problem.fluents("action-fluent") if f in ranges)
        if key not in self._actions:
            free = self._free_rules(states, actions)
            self._actions[key] = fold_actions(problem, actions, free, self._limits)
        return states, self._actions[key]

    def _free_rules(self, states: list[Group], actions: list[Group]) -> list[Tree]:
        """The rules on the action alone. A constraint that pyRDDLGym would miss is warned of."""
        problem = self._problem
        free = []
        names = {group.factor.name for group in states}
        for tree, section, expression, _ in conditions.rules(Assembly(self._step(states, actions))):
            if not parents(tree) & names:
                free.append(tree)
            if section == conditions.CONSTRAINTS and self._restricts(tree, actions):
                note = "this restricts the actions here and in rddlsim, but pyRDDLGym ignores "
                problem.warn(expression.line, section, note + section)
        return free

    def _restricts(self, tree: Tree, actions: Sequence[Group]) -> bool:
        read = [group for group in actions if group.factor.name in parents(tree)]
        if len(read) < len(parents(tree)):
            return bool(read)
        left, every = (count_actions(self._problem, read, t, self._limits) for t in ([tree], []))
        return left != every

    def _draft(self, ranges: Ranges, *, raw: bool = False) -> _Draft:
        problem, instance = self._problem, self._problem.instance
        states, actions = self._groups(ranges, raw=raw)
        assembly = Assembly(self._step(states, actions))
        dbn = self._legend.new_dbn(instance.name, instance.horizon, instance.discount)
        for group in states:
            dbn.add_state(group.factor, group.part, self._initial(group))
        for group in actions:
            dbn.add_action(group.factor, group.part)
        if not states:  # a bandit
            only = dbn.add_state(Factor(dbn.unused_name("state"), ("only",)))
            dbn.transitions[only.name] = FALSE
        if not actions:
            dbn.add_action(Factor(dbn.unused_name("action"), ("noop",)))
        on_state = []
        if not raw:
            names = {group.factor.name for group in states}
            for rule in conditions.rules(assembly):
                dbn.annotations.places[rule.tree] = problem.source.line(rule.expression.line)
                if parents(rule.tree) <= names:
                    on_state.append(rule)
                else:
                    dbn.preconditions.append(rule.tree)
            dbn.preconditions += {change_limit(problem, actions)} - {TRUE}
            conditions.check_start(assembly.step, on_state)
        for group in states:
            dbn.transitions[group.factor.name] = assembly.transition(group)
        dbn.ending = conditions.ending(conditions.after_step(assembly), [])
        return _Draft(dbn, assembly, on_state)

    def _initial(self, group: Group) -> int:
        row = tuple(self._problem.value(fluent) for fluent in group.fluents)
        if group.coins and True in row:
            return row.index(True) + 1
        if row not in group.rows:
            cause = f"{group.factor.name} starts at no valid value"
            self._problem.source.fail(self._problem.instance.line, cause)
        return group.rows.index(row)
