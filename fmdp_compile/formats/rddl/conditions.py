"""What is legal in a problem, what must hold in it, and what ends its trials."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import FALSE, TRUE, Tree, is_random, parents
from fmdp_compile.formats.rddl.assembly import Assembly
from fmdp_compile.formats.rddl.declarations import Bindings
from fmdp_compile.formats.rddl.grounding import Grounder
from fmdp_compile.formats.rddl.step import Step, in_next_state
from fmdp_compile.formats.rddl.sums import with_sums
from fmdp_compile.formats.rddl.syntax import Expression
from fmdp_compile.formats.rddl.terms import conjuncts

__all__ = ["Constraint", "after_step", "check_start", "ending", "rules"]

PRECONDITIONS = "action-preconditions"
CONSTRAINTS = "state-action-constraints"
INVARIANTS = "state-invariants"


class Constraint(NamedTuple):
    """One conjunct of a section."""

    tree: Tree
    section: str
    expression: Expression
    bound: Bindings


def rules(assembly: Assembly) -> Iterator[Constraint]:
    """The preconditions and constraints that can fail. They read the state and the action alone."""
    step = assembly.step
    plain = Assembly(Step(step.problem, step.spelling, step.limits, may_split=False))
    plain.hazards = assembly.hazards
    names = {factor.name for factor, _ in step.spelling.values()}
    for section in (PRECONDITIONS, CONSTRAINTS):
        for expression, bound in conjuncts(step.problem, section):
            tree = plain.condition(expression, bound, "a constraint")
            if tree == FALSE or is_random(tree) or parents(tree) - names:
                cause = "the condition can never hold" if tree == FALSE else None
                cause = cause or "a random value decides what is legal"
                step.problem.source.fail(expression.line, f"in a constraint, {cause}")
            if tree != TRUE:
                yield Constraint(
                    with_sums(tree, plain.step, expression, bound), section, expression, bound
                )


def after_step(assembly: Assembly) -> Assembly:
    """An assembly of the same step in which state fluents mean their next values."""
    step = assembly.step
    after = Assembly(replace(step, spelling=in_next_state(step.problem, step.spelling), shared={}))
    after.hazards = assembly.hazards
    return after


def ending(after: Assembly, broken: Sequence[tuple[Expression, Bindings]]) -> Tree | None:
    """The tree that is 1 where a step ends the trial, or breaks one of these conditions."""
    problem = after.step.problem
    parts = problem.conditions("termination")
    parts += [
        Expression("~", invariant.line, (_closed(invariant, bound),)) for invariant, bound in broken
    ]
    if not parts:
        return None
    either = Expression("|", parts[0].line, (Expression("value", 0, name=False), *parts))
    tree = after.condition(either, {}, "the termination")
    return None if tree == FALSE else tree


def _closed(expression: Expression, bound: Bindings) -> Expression:
    """The expression with objects in place of its bound variables."""
    if expression.tag == "name" and expression.name in bound:
        return replace(expression, name=f"@{bound[expression.name]}")
    free = {name: bound[name] for name in bound.keys() - dict(expression.variables).keys()}
    return replace(expression, parts=tuple(_closed(part, free) for part in expression.parts))


def check_start(step: Step, on_state: Sequence[Constraint]) -> None:
    """Refuse an initial state that breaks an invariant, or a rule on the state alone."""
    problem = step.problem
    one = Factor("start", ("start",))
    fixed = {f: (one, [problem.value(f)].copy) for f in problem.fluents("state-fluent")}
    start = Step(problem, {**step.spelling, **fixed}, step.limits, may_split=False)

    def is_surely(truth: bool, expression: Expression, bound: Bindings) -> bool:
        node = Grounder(start, "a condition", expression.line).ground(expression, bound)
        return isinstance(node.value, int | float) and bool(node.value) == truth

    for expression, bound in [*conjuncts(problem, INVARIANTS), *(rule[2:] for rule in on_state)]:
        if is_surely(False, expression, bound):
            where = ", ".join(f"{name} = {value}" for name, value in bound.items())
            cause = "the initial state breaks this condition" + (where and f", at {where}")
            problem.source.fail(expression.line, cause)
    for expression in problem.conditions("termination"):
        if is_surely(True, expression, {}):
            note = "this holds in the initial state; a trial takes one step all the same"
            problem.warn(expression.line, "ended", note)
