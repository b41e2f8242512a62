"""The passes that suit PROST's parser and search."""

from fmdp_compile.compiler.passes.base import Compilation, GraphPass, Keeps, Pass
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.trees import (
    FALSE,
    TRUE,
    Constant,
    Copy,
    Tree,
    distribution,
    restrict,
    scaled,
    when,
)
from fmdp_compile.formats.rddl.coding import codings

__all__ = [
    "DeferTables",
    "LatchPaidActions",
    "MergeScopes",
    "PayEarly",
    "StopAtRandom",
    "UnreachableLow",
]

_MOST_ROWS = 2_048
"""Of the one table that takes the place of a factor's scopes."""
_FEW_FLUENTS = 12
"""Its parser quickly makes a table on so few."""
_MANY_FLUENTS = 24
"""It never makes one on so many."""


class MergeScopes(Pass):
    """A factor's scopes become one table where that is cheap. Each pick multiplies the search."""

    name = "merge"
    keeps = Keeps.OPTIMISM

    def apply(self, compilation: Compilation) -> Compilation:
        model = compilation.model
        if not isinstance(model, OptimisticModel):
            return compilation
        return compilation.with_model(model.merged(_MOST_ROWS))


class StopAtRandom(GraphPass):
    """PROST ignores a discount, but not a probability of stopping."""

    name = "stop-at-random"
    keeps = Keeps.OPTIMUM

    def rewrite(self, dbn: DBN) -> DBN:
        if dbn.discount == 1:
            return dbn
        stopping = dbn.copy(discount=1.0, own=None)
        stopped = stopping.add_state(Factor.numbered(dbn.unused_name("stopped"), 2), "latch")
        coin = distribution([dbn.discount, 1 - dbn.discount])
        stopping.transitions[stopped.name] = when(stopped, 1, TRUE, coin)
        for name, tree in dbn.rewards.items():
            stopping.rewards[name] = when(stopped, 1, FALSE, tree)
        return stopping


class UnreachableLow(GraphPass):
    """Its test for dead ends follows states with the least reward, and never leaves a counter's
    cycle. A lower reward, which nothing can reach, turns that test off."""

    name = "unreachable-low"
    keeps = Keeps.OPTIMUM

    def rewrite(self, dbn: DBN) -> DBN:
        counters = _counters(dbn)
        if dbn.origin or not counters:
            return dbn
        counter = counters[-1]
        guarded = dbn.copy()
        began = guarded.add_state(Factor.numbered(dbn.unused_name("began"), 2), "latch")
        guarded.transitions[began.name] = when(counter, 0, TRUE, FALSE)
        # A step pays the mean of the rewards, of which there will be one more.
        for name, tree in dbn.rewards.items():
            guarded.rewards[name] = scaled(tree, 1 + 1 / len(dbn.rewards))
        never = when(began, 0, when(counter, 1, Constant(-1.0), FALSE), FALSE)
        depth = 1 + sum(map(abs, guarded.spaces().scale.lows))
        guarded.rewards[guarded.unused_name("never")] = scaled(never, depth)
        return guarded


class PayEarly(GraphPass):
    """Pay at step 1, unless a reward waits for a workspace. The search is then spared all the
    choices of its last real step, which make no difference."""

    name = "pay-early"
    keeps = Keeps.OPTIMUM

    def rewrite(self, dbn: DBN) -> DBN:
        if not dbn.origin or dbn.period == 1:
            return dbn
        graph = dbn.graph()
        read = {node for name in dbn.rewards for node in graph.predecessors(("reward", name))}
        read |= {node for _, name in read for node in graph.predecessors(("next", name))}
        if any(graph.nodes[node]["part"] == "workspace" for node in read):
            return dbn
        counter = _counters(dbn)[0]
        early = dbn.copy(horizon=dbn.horizon - (dbn.period - 1))
        for name, tree in dbn.rewards.items():
            paid = restrict(tree, {counter.name: dbn.period - 1})
            early.rewards[name] = when(counter, 1, paid, FALSE)
        return early


class DeferTables(GraphPass):
    """Have wide cpfs worked out on demand, and not for every row in advance.

    Its parser tabulates any cpf of up to 10⁶ rows. So each wide one is made to read more fluents
    than that, in a branch that is never taken: at step 0 a factor of the gadget's own is at rest.
    """

    name = "defer-tables"
    keeps = Keeps.OPTIMUM

    def rewrite(self, dbn: DBN) -> DBN:
        if not dbn.origin or dbn.period == 1:
            return dbn
        fluents = {name: len(coding.fluents) for name, coding in codings(dbn).items()}
        graph = dbn.graph()
        wide = [
            factor
            for factor in dbn.states
            if dbn.parts[factor.name] in ("latch", "workspace", "staging")
            if sum(fluents[name] for _, name in graph.pred["next", factor.name]) > _FEW_FLUENTS
        ]
        counter = _counters(dbn)[0]
        dbn = dbn.copy()
        while wide and sum(fluents[factor.name] for factor in dbn.states) < _MANY_FLUENTS:
            spare = dbn.add_state(Factor.numbered(dbn.unused_name("spare"), 2), "latch")
            dbn.transitions[spare.name] = when(counter, 0, TRUE, FALSE)
            fluents[spare.name] = 1
        for factor in wide:
            never: Tree = TRUE
            read = 0
            for other in sorted(dbn.states, key=lambda f: dbn.parts[f.name] == "workspace"):
                if read < _MANY_FLUENTS and other not in (factor, counter):
                    never = when(other, 0, never, FALSE)
                    read += fluents[other.name]
            tree = dbn.transitions[factor.name]
            first = when(factor, 0, restrict(tree, {counter.name: 0}, factor.size), never)
            dbn.transitions[factor.name] = when(counter, 0, first, tree)
        return dbn


class LatchPaidActions(GraphPass):
    """It merges actions with equal successors, whatever they pay. A latch parts them."""

    name = "latch-paid-actions"
    keeps = Keeps.OPTIMUM

    def rewrite(self, dbn: DBN) -> DBN:
        graph = dbn.graph()
        paid = [
            action
            for action in dbn.actions
            if any(kind == "reward" for kind, _ in graph.successors(("action", action.name)))
        ]
        if not paid:
            return dbn
        latched = dbn.copy()
        for action in paid:
            name = latched.unused_name(f"held_{action.name}")
            latched.add_state(Factor(name, action.values), "latch")
            latched.transitions[name] = Copy(action.name)
        return latched


def _counters(dbn: DBN) -> list[Factor]:
    return [factor for factor in dbn.states if dbn.parts[factor.name] == "counter"]
