"""``prune``: remove whatever has no path to a reward, a real factor or a precondition."""

from dataclasses import replace

import networkx as nx

from fmdp_compile.compiler.gadgets.legend import DIRECTIONS, header
from fmdp_compile.compiler.passes.base import Compilation, Keeps, Pass
from fmdp_compile.compiler.passes.editing import edited, named
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.trees import TRUE, Copy, parents, restrict, rewrite, scaled

__all__ = ["Prune"]

_REAL = ("state", "action")
_NEEDED = "needed"
"""A node that stands for everything that matters."""


class Prune(Pass):
    """If no workspace is left, the steps that it took go too."""

    name = "prune"
    keeps = Keeps.OPTIMUM

    def apply(self, compilation: Compilation) -> Compilation:
        dbn = compilation.gadget.dbn
        dead = _dead_factors(dbn)
        if dead:
            with edited(dbn) as dbn:
                dbn.preconditions = [t for t in dbn.preconditions if parents(t).isdisjoint(dead)]
                dbn.network.remove_factors(dead)
        latched = _latched_actions(dbn)
        if latched is not None:
            dbn = _in_one_step(dbn, latched)
            model = compilation.model
            if isinstance(model, OptimisticModel):
                dbn.annotations.notes[:0] = header(dbn, model, compilation.objective)
        return compilation.with_dbn(dbn)


def _dead_factors(dbn: DBN) -> set[str]:
    """A precondition on one of the gadget's own choices alone does not keep that choice."""
    counters = set(named(dbn, ["counter"]))
    own_choices = {f.name for f in dbn.actions if dbn.parts[f.name] not in _REAL}
    needed = set(named(dbn, _REAL))
    for tree in dbn.preconditions:
        read = parents(tree) - counters
        if len(read) > 1 or not read <= own_choices:
            needed |= parents(tree)

    network = dbn.network
    over_time = nx.DiGraph(network.graph.edges)
    over_time.add_edges_from((("next", f.name), ("state", f.name)) for f in dbn.states)
    over_time.add_edges_from((network.sources[name], _NEEDED) for name in needed)
    over_time.add_edges_from((("reward", name), _NEEDED) for name in dbn.rewards)
    alive = nx.ancestors(over_time, _NEEDED)
    return {name for name in dbn.parts if network.sources[name] not in alive}


def _latched_actions(dbn: DBN) -> dict[str, str] | None:
    """The action behind each latch, if all that a gadget's steps do is to hold actions."""
    added_parts = {dbn.parts[factor.name] for factor in dbn.states} - {"state"}
    if (
        not dbn.origin
        or dbn.origin.kind not in ("indices", "scopes")
        or added_parts != {"counter", "latch"}
    ):
        return None
    (counter,) = named(dbn, ["counter"])
    actions = {factor.name for factor in dbn.actions}
    latched = {}
    for latch in named(dbn, ["latch"]):
        match restrict(dbn.transitions[latch], {counter: 0}):
            case Copy(action, 0) if action in actions:
                latched[latch] = action
            case _:
                return None
    return latched


def _in_one_step(dbn: DBN, latched: dict[str, str]) -> DBN:
    """The last step, reading the actions themselves, under the preconditions of the first."""
    assert dbn.origin
    period = dbn.period
    (counter,) = named(dbn, ["counter"])
    last = {counter: period - 1}
    with edited(dbn) as short:
        for factor in dbn.states:
            if dbn.parts[factor.name] == "state":
                tree = restrict(dbn.transitions[factor.name], last, factor.size)
                short.transitions[factor.name] = rewrite(tree, names=latched)
        for name, tree in dbn.rewards.items():
            on_time = scaled(restrict(tree, last), dbn.discount ** (period - 1))
            short.rewards[name] = rewrite(on_time, names=latched)
        first = (restrict(tree, {counter: 0}) for tree in dbn.preconditions)
        short.preconditions = [tree for tree in first if tree != TRUE]
        short.network.remove_factors([counter, *latched])
    short.period = 1
    short.horizon = dbn.horizon // period
    short.discount = dbn.discount**period
    if dbn.own:
        horizon = dbn.own.horizon and dbn.own.horizon // period
        short.own = replace(dbn.own, horizon=horizon, discount=short.discount)
    short.origin = replace(dbn.origin, kind="directions")
    short.annotations.notes = [DIRECTIONS]
    return short
