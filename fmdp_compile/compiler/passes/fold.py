"""``fold``: a parent that all surviving scopes agree on is read directly.

Its index goes. Its workspace, and any consistency bit that can no longer drop, are then read by
nothing, and `prune` removes them.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from fmdp_compile.compiler.gadgets.parts import Clock, add_latch
from fmdp_compile.compiler.gadgets.workspace import pair_offsets
from fmdp_compile.compiler.passes.base import Keeps, Pass
from fmdp_compile.compiler.passes.editing import edited, fix, named, readers, tree_at
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import (
    TRUE,
    Constant,
    Copy,
    Switch,
    Tree,
    can_hold,
    parents,
    restrict,
    switch,
)

__all__ = ["Fold"]


class _Fetch(NamedTuple):
    """A workspace's last `cell`, which can only hold `offset` plus the value of one `source`."""

    cell: str
    source: Factor
    offset: int


class Fold(Pass):
    """Only the gadgets of sections 4.2 and 4.3 need it. The others are built folded."""

    name = "fold"
    keeps = Keeps.OPTIMUM

    def rewrite(self, dbn: DBN) -> DBN:
        if not dbn.origin or dbn.origin.kind not in ("indices", "scopes"):
            return dbn
        clock = Clock(dbn.network.declared[named(dbn, ["counter"])[0]]["factor"])
        choices = [f for f in dbn.actions if dbn.parts[f.name] in ("index", "scope")]
        legal = {choice: _legal_values(dbn, clock, choice) for choice in choices}
        fetches = list(_forced_fetches(dbn, clock, legal))
        if not fetches:
            return dbn
        with edited(dbn) as folded:
            _read_directly(folded, clock, fetches)
            forced = {
                choice.name: values[0] for choice, values in legal.items() if len(values) == 1
            }
            _release(folded, forced)
            fix(folded, forced)
            folded.network.remove_factors(forced)
            _drop_idle_bits(folded)
        folded.annotations.notes.append(
            "A parent on which all surviving scopes agree is read directly, and needs no index."
        )
        return folded


def _legal_values(dbn: DBN, clock: Clock, choice: Factor) -> list[int]:
    """The values of a choice that leave its consistency bit up, if it has one."""
    bits = [name for _, name in readers(dbn, choice.name) if dbn.parts[name] == "consistency"]
    fixed = dict.fromkeys(bits, 1) | {clock.factor.name: 0}
    checks = [restrict(dbn.transitions[bit], fixed) for bit in bits]
    read = sorted(set().union(*map(parents, checks)))
    indices = [dbn.network.declared[name]["factor"] for name in read]
    return [
        value for value in range(choice.size) if can_hold(checks, indices, {choice.name: value})
    ]


def _forced_fetches(dbn: DBN, clock: Clock, legal: dict[Factor, list[int]]) -> Iterator[_Fetch]:
    """The workspaces that fetch the same parent under every legal value of their choice."""
    inputs = [factor for factor in dbn.inputs if dbn.parts[factor.name] in ("state", "action")]
    offsets = pair_offsets(inputs)
    held = {
        latch: values
        for choice, values in legal.items()
        for _, latch in readers(dbn, choice.name)
        if dbn.parts[latch] == "latch"
    }
    for cell in named(dbn, ["workspace"]):
        if not _is_last_cell(dbn, cell):
            continue
        # With every cell below it at 0, the last one holds just its source's offset.
        tree = dbn.transitions[cell]
        cleared = dict.fromkeys(parents(tree), 0) | {clock.factor.name: clock.last - 1}
        choices = [{latch: value} for latch in held.keys() & parents(tree) for value in held[latch]]
        fetched = {restrict(tree, cleared | choice, offsets[-1]) for choice in choices or [{}]}
        match list(fetched):
            case [Constant(offset)]:
                yield _Fetch(cell, inputs[offsets.index(int(offset))], int(offset))


def _is_last_cell(dbn: DBN, cell: str) -> bool:
    return any(kind == "reward" or dbn.parts[name] == "state" for kind, name in readers(dbn, cell))


def _read_directly(dbn: DBN, clock: Clock, fetches: list[_Fetch]) -> None:
    """The state stands still until the last step, but an action needs a latch."""

    @cache
    def standing(source: Factor) -> Factor:
        if dbn.parts[source.name] == "state":
            return source
        latch = add_latch(dbn, clock, f"held_{source.name}", source.size, Copy(source.name))
        dbn.annotations.meanings[latch.name] = source.values
        return latch

    by_cell = {fetch.cell: fetch for fetch in fetches}

    @cache
    def rewired(node: Tree) -> Tree:
        if not isinstance(node, Switch):
            return node
        if node.parent not in by_cell:
            cases = {value: rewired(child) for value, child in node.cases.items()}
            return Switch(node.parent, cases, rewired(node.default))
        _, source, offset = by_cell[node.parent]
        cases = {value: rewired(node.child(offset + value)) for value in range(source.size)}
        return switch(standing(source), cases)

    for node in dict.fromkeys(node for cell in by_cell for node in readers(dbn, cell)):
        dbn.network.set_tree(node, rewired(tree_at(dbn, node)))


def _release(dbn: DBN, forced: dict[str, int]) -> None:
    """Drop the rule that keeps a forced choice at 0 after step 0, as it is about to be fixed."""
    counters = set(named(dbn, ["counter"]))
    dbn.preconditions = [
        tree
        for tree in dbn.preconditions
        if not (parents(tree) - counters and parents(tree) - counters <= forced.keys())
    ]


def _drop_idle_bits(dbn: DBN) -> None:
    """Constant propagation: a bit that cannot drop is 1 to those who read it."""
    for bit in named(dbn, ["consistency", "reduction"]):
        if restrict(dbn.transitions[bit], {bit: 1}) == TRUE:
            fix(dbn, {bit: 1})
