"""Settles what depends on which states occur: broken conditions, and failed computations."""

from collections.abc import Sequence

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.trees import FALSE, Tree, later, parents
from fmdp_compile.formats.rddl import conditions
from fmdp_compile.formats.rddl.assembly import Assembly
from fmdp_compile.formats.rddl.declarations import Bindings
from fmdp_compile.formats.rddl.ranges import IntRanges
from fmdp_compile.formats.rddl.reachability import Reach, search_reachable
from fmdp_compile.formats.rddl.step import Step
from fmdp_compile.formats.rddl.syntax import Expression
from fmdp_compile.formats.rddl.terms import conjuncts

__all__ = ["Validation", "with_hidden"]


def with_hidden(dbn: DBN, step: Step, others: Sequence[Tree] = ()) -> DBN:
    """A copy with the step's hidden factors that it, or one of the `others`, reads."""
    trees = [*dbn.transitions.values(), *dbn.rewards.values(), dbn.ending or FALSE, *others]
    read = set().union(*map(parents, trees))
    for name, (_, tree) in reversed(step.hidden.items()):
        if name in read:
            read |= parents(tree)
    whole = dbn.copy()
    for name, (factor, tree) in step.hidden.items():
        if name in read:
            whole.add_hidden(factor, tree)
    if whole.is_layered:
        whole.drawn()  # refuses a cycle
    return whole


class Validation:
    """Searches the states of a DBN, which it changes or refuses by what it finds."""

    def __init__(self, dbn: DBN, assembly: Assembly, ints: IntRanges) -> None:
        self._dbn = dbn
        self._assembly = assembly
        self._ints = ints
        self._problem = assembly.step.problem

    def settle(self, on_state: Sequence[conditions.Constraint]) -> None:
        """`on_state` are the preconditions and constraints that read no action."""
        self._invariants(on_state)
        self._hazards()
        self._clipping()

    def _search(self, trees: Sequence[Tree], *, stop: bool = False) -> Reach:
        return search_reachable(
            with_hidden(self._dbn, self._assembly.step, trees), trees, stop=stop
        )

    def _invariants(self, on_state: Sequence[conditions.Constraint]) -> None:
        """A step that breaks an invariant ends the trial, as in pyRDDLGym."""
        after = conditions.after_step(self._assembly)
        claims: list[tuple[Expression, Bindings, conditions.Constraint | None]]
        claims = [(*conjunct, None) for conjunct in conjuncts(self._problem, conditions.INVARIANTS)]
        claims += [(rule.expression, rule.bound, rule) for rule in on_state]
        trees = [
            after.condition(Expression("~", claim.line, (claim,)), bound, "an invariant")
            for claim, bound, _ in claims
        ]
        search = self._search(trees)
        broken = []
        spelling = self._assembly.step.spelling
        edges = {
            later(str(fluent))
            for fluent in self._ints.states
            if any(self._ints.is_outside(fluent, value) for value in spelling[fluent][1]())
        }
        for k, (claim, bound, rule) in enumerate(claims):
            if rule and rule.section == conditions.PRECONDITIONS:
                if k in search.hits or not search.complete:
                    self._dbn.preconditions.append(rule.tree)
                note = "this reads no action, so that no action is legal where it fails"
            else:
                if k in search.hits or (not search.complete and parents(trees[k]) & edges):
                    broken.append((claim, bound))
                note = "a step can break this; the trial ends there, and rddlsim would stop"
            if k in search.hits:
                self._problem.warn(claim.line, note, note)
        if broken:
            self._dbn.ending = conditions.ending(after, broken)

    def _hazards(self) -> None:
        hazards = self._assembly.hazards
        search = self._search([hazard.tree for hazard in hazards], stop=True)
        if search.hits:
            _, line, cause = hazards[min(search.hits)]
            self._problem.source.fail(line, cause)
        if not search.complete:
            _, line, cause = hazards[0]
            self._problem.warn(
                line,
                "hazard",
                f"{cause} in some states. None of the {search.states:,} reachable states that were "
                "searched is one, so they are taken never to occur",
            )

    def _clipping(self) -> None:
        overflows = self._assembly.overflows
        fluents = [fluent for fluent in self._ints.given if fluent in overflows]
        search = self._search([overflows[fluent] for fluent in fluents])
        for k, fluent in enumerate(fluents):
            if k in search.hits or not search.complete:
                self._problem.warn(
                    self._problem.pvariables[fluent.name].line,
                    f"clipped {fluent.name}",
                    f"{fluent.name} {'can' if k in search.hits else 'may'} leave its --int-range, "
                    "and is then held at the nearer end; the model is approximate",
                )
