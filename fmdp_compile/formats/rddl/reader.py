"""RDDL → DBN, for finite, fully observed problems."""

import math
from collections.abc import Iterator
from typing import Any

from fmdp_compile.errors import InputError
from fmdp_compile.formats.legend import read_legend
from fmdp_compile.formats.rddl.declarations import Declarations, Fluent
from fmdp_compile.formats.rddl.factors import Group, fold_actions, groups_of, spelling_of
from fmdp_compile.formats.rddl.grounding import Bindings, Grounder, Site, Spelling, term_count
from fmdp_compile.formats.rddl.parser import Source, parse
from fmdp_compile.formats.rddl.terms import additive_terms, conjuncts, reads_fluents
from fmdp_compile.formats.rddl.values import Invalid, Random, lift, mix, outcomes
from fmdp_compile.formats.rewards import set_rewards
from fmdp_compile.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.factors import Factor
from fmdp_compile.model.trees import FALSE, TRUE, Constant, Leaf, Tree, distribution, parents

__all__ = ["RddlReader"]

_REWARD = Site("the reward", r"reward\s*=")
_CONSTRAINT = Site("a constraint", "(action-preconditions|state-action-constraints)")


class RddlReader:
    """Parses a problem once, and grounds it by factor or by raw fluent."""

    def __init__(self, source: Source, limits: Limits = DEFAULT_LIMITS) -> None:
        self._limits = limits
        self._legend = read_legend(source.text, source.name)
        self._problem = problem = Declarations(parse(source), source, limits)
        self._constraints = [*problem.domain.preconds, *problem.domain.constraints]
        terms = sum(term_count(problem, e) for e in [problem.domain.reward, *self._constraints])
        for name, cpf in problem.cpfs.items():
            if (pvariable := problem.pvariables.get(name.rstrip("'"))) is None:
                problem.source.fail(Site.of_cpf(name).pattern, f"{name} is not declared")
            terms += problem.count(pvariable.param_types or []) * term_count(problem, cpf.expr)
        limits.check("grounding", terms, f"{source.name} grounds to {{}} terms")

    def read(self, *, raw: bool = False) -> DBN:
        """The DBN. If `raw`, each fluent is a factor, and no constraint is applied."""
        with self._limits.recursion(self._problem.source.name):
            return self._read(raw)

    def _read(self, raw: bool) -> DBN:
        problem = self._problem
        states = groups_of(problem, "state", self._legend, raw=raw)
        actions = groups_of(problem, "action", self._legend, raw=raw)
        if not states:
            raise InputError(f"{problem.source.name}: there is no state fluent")
        names = {group.factor.name for group in states}
        if not raw:
            free = [t for t in self._legal(spelling_of(states + actions)) if not parents(t) & names]
            actions = fold_actions(problem, actions, free, self._limits)
        spelling = spelling_of(states + actions)

        horizon = getattr(problem.instance, "horizon", None)
        discount = float(getattr(problem.instance, "discount", 1))
        if not 0 < discount <= 1:
            problem.source.fail(r"discount\s*=", "the discount lies above 0 and at most at 1")
        finite = isinstance(horizon, int) and horizon > 0
        dbn = self._legend.new_dbn(problem.instance.name, horizon if finite else None, discount)
        for group in states:
            dbn.add_state(group.factor, group.part, self._initial(group))
            dbn.transitions[group.factor.name] = self._transition(group, spelling)
        for group in actions:
            dbn.add_action(group.factor, group.part)
        if not actions:
            dbn.add_action(Factor(dbn.unused_name("action"), ("noop",)))
        if not raw:
            # A condition on the state alone is an invariant, which restricts no action.
            dbn.preconditions = [t for t in self._legal(spelling) if parents(t) - names]
        set_rewards(dbn, self._reward_terms(spelling), self._limits)
        if not raw:
            self._legend.complete(dbn, problem.source.name)
        return dbn

    def _grounder(self, spelling: Spelling, site: Site) -> Grounder:
        return Grounder(self._problem, spelling, site, self._limits)

    def _initial(self, group: Group) -> int:
        row = tuple(self._problem.value(fluent) for fluent in group.fluents)
        if group.coins and True in row:
            return row.index(True) + 1
        if row not in group.rows:
            self._problem.source.fail("init-state", f"{group.factor.name} starts at no valid value")
        return group.rows.index(row)

    def _transition(self, group: Group, spelling: Spelling) -> Tree:
        primed = [Fluent(f"{fluent.name}'", fluent.arguments) for fluent in group.fluents]
        grounder = self._grounder(spelling, Site.of_cpf(primed[0].name))
        index = {row: value for value, row in enumerate(group.rows)}
        name, size = group.factor.name, group.factor.size

        def value_of(*row: Any) -> Any:
            return index.get(row, Invalid(f"{', '.join(map(str, row))} is not a value of {name}"))

        def leaf(value: Any) -> Leaf:
            row = [0.0] * size
            for outcome, probability in outcomes(value):
                row[int(outcome)] += probability
            return distribution(row)

        cpfs = [grounder.cpf(fluent) for fluent in primed]
        node = grounder.diagrams.apply(_first_true if group.coins else lift(value_of), *cpfs)
        return grounder.diagrams.to_tree(grounder.checked(node), leaf, size)

    def _legal(self, spelling: Spelling) -> Iterator[Tree]:
        for constraint in self._constraints:
            for expression, bound in conjuncts(self._problem, constraint):
                grounder = self._grounder(spelling, _CONSTRAINT)
                node = grounder.checked(grounder.ground(expression, bound))
                if any(isinstance(value, Random) for value in grounder.diagrams.leaves(node)):
                    grounder.fail("a random value decides what is legal")
                tree = grounder.diagrams.to_tree(node, lambda value: TRUE if value else FALSE)
                if tree == FALSE:
                    grounder.fail("the condition can never hold")
                yield tree

    def _reward_terms(self, spelling: Spelling) -> Iterator[Tree]:
        def constant(expression: Any, bound: Bindings) -> float | None:
            if reads_fluents(self._problem, expression):
                return None
            value = self._grounder(spelling, _REWARD).ground(expression, bound).value
            return value if isinstance(value, int | float) else None

        for weight, expression, bound in additive_terms(self._problem, constant):
            grounder = self._grounder(spelling, _REWARD)
            node = grounder.ground(expression, bound)
            node = grounder.diagrams.apply(_expectation, grounder.diagrams.leaf(weight), node)
            yield grounder.diagrams.to_tree(grounder.checked(node), Constant)


def _expectation(weight: float, value: Any) -> Any:
    if isinstance(value, Invalid):
        return value
    if any(isinstance(outcome, str) for outcome, _ in outcomes(value)):
        return Invalid("a term is an object, not a number")
    mean = weight * sum(outcome * probability for outcome, probability in outcomes(value))
    return mean if math.isfinite(mean) else Invalid("a term is not finite")


def _first_true(*coins: Any) -> Any:
    """The distribution of the number of the first true coin, with 0 for none."""
    weighted: list[tuple[Any, float]] = []
    left = 1.0
    for value, coin in enumerate(coins, 1):
        if isinstance(coin, Invalid):
            return coin
        weighted.append((value, left * sum(p for side, p in outcomes(coin) if side)))
        left *= sum(p for side, p in outcomes(coin) if not side)
    return mix([*weighted, (0, left)])
