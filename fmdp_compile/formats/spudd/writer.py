"""DBN → SPUDD, with primed-variable trees, which both the original solver and Perseus read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import (
    FALSE,
    Constant,
    Copy,
    Distribution,
    Leaf,
    Switch,
    Tree,
    expand_copy,
    leaf_count,
    parents,
    restrict,
    rewrite,
)
from fmdp_compile.formats.diagrams import Diagrams
from fmdp_compile.formats.flat_actions import FlatAction, flat_actions
from fmdp_compile.formats.legend import factor_entry, model_entries
from fmdp_compile.formats.names import Identifiers, factor_identifiers
from fmdp_compile.formats.rendering import check_size, indent, number, render
from fmdp_compile.formats.spudd.reader import ACTION_ENTRY

__all__ = ["SpuddNames", "spudd_names", "write_spudd"]


@dataclass(frozen=True)
class SpuddNames:
    """The identifiers in a DBN's SPUDD file: of each state factor, its values, and the actions."""

    variables: dict[str, str]
    values: dict[str, list[str]]
    actions: list[FlatAction]


def spudd_names(dbn: DBN, limits: Limits = DEFAULT_LIMITS) -> SpuddNames:
    """Name everything, or refuse if the joint actions are too many."""
    variables = factor_identifiers(dbn)
    actions = flat_actions(dbn, Identifiers(variables.values()), "spudd_actions", limits)
    values = {
        f.name: list(
            map(
                Identifiers().new,
                (f"is_{v}" for v in dbn.annotations.meanings.get(f.name, f.values)),
            )
        )
        for f in dbn.states
    }
    return SpuddNames({f.name: variables[f.name] for f in dbn.states}, values, actions)


def write_spudd(dbn: DBN, limits: Limits = DEFAULT_LIMITS, *, init: bool = False) -> dict[str, str]:
    """The text of ``model.spudd``. The original solver rejects an `init` block."""
    writer = _SpuddWriter(dbn, limits)
    names = writer.names
    # A table that no action changes is written once, as a named diagram.
    pool = Identifiers([*names.variables.values(), *(a.identifier for a in names.actions)])
    shared = {
        f.name: pool.new(f"next_{f.name}")
        for f in dbn.states
        if writer.is_fixed(dbn.transitions[f.name])
    }
    costs = [tree for tree in dbn.rewards.values() if not writer.is_fixed(tree)]
    sizes = {factor.name: factor.size for factor in dbn.inputs}
    leaves = sum(leaf_count(tree, sizes) for tree in dbn.rewards.values())
    for factor in dbn.states:
        tree = restrict(dbn.transitions[factor.name], names.actions[-1].values, factor.size)
        leaves += (
            leaf_count(tree, sizes)
            * factor.size
            * (1 if factor.name in shared else len(names.actions))
        )
    check_size(leaves // 3, "model.spudd", limits)

    def table(factor: Factor, action: int) -> str:
        if factor.name in shared:
            return f"({shared[factor.name]})"
        return writer.table(factor, writer.under(dbn.transitions[factor.name], action, factor.size))

    legends = [
        factor_entry(names.variables[f.name], f, dbn.parts[f.name], dbn.initial[f.name])
        for f in dbn.states
    ]
    if len(dbn.actions) == 1 and len(names.actions) == dbn.actions[0].size:
        legends.append(
            factor_entry(ACTION_ENTRY, dbn.actions[0], dbn.parts[dbn.actions[0].name], 0)
        )
    text = render(
        "model.spudd",
        limits,
        dbn=dbn,
        discount=number(dbn.discount),
        legends=[*model_entries(dbn), *legends],
        variables={names.variables[name]: values for name, values in names.values.items()},
        init=writer.starts() if init else [],
        diagrams={
            shared[f.name]: writer.table(f, dbn.transitions[f.name])
            for f in dbn.states
            if f.name in shared
        },
        actions=[
            {
                "name": action.identifier,
                "tables": {names.variables[f.name]: table(f, k) for f in dbn.states},
                "costs": [
                    writer.amounts(tree, -1)
                    for tree in (*(writer.under(cost, k) for cost in costs), *writer.fines(k))
                ],
            }
            for k, action in enumerate(names.actions)
        ],
        rewards=[writer.amounts(tree, 1) for tree in dbn.rewards.values() if writer.is_fixed(tree)],
    )
    return {"model.spudd": text}


class _SpuddWriter:
    def __init__(self, dbn: DBN, limits: Limits) -> None:
        self.names = spudd_names(dbn, limits)
        self._dbn = dbn
        self._limits = limits
        self._factors = {factor.name: factor for factor in dbn.inputs}
        self._guarded = not dbn.enforces_itself and any(
            action.guards for action in self.names.actions
        )

    def is_fixed(self, tree: Tree) -> bool:
        """Whether a tree reads no action."""
        return all(parent in self.names.variables for parent in parents(tree))

    def under(self, tree: Tree, index: int, size: int = 2) -> Tree:
        """A tree under one flat action. Where that is illegal, it acts as the first legal one."""
        actions = self.names.actions
        if not (self._guarded and actions[index].guards):
            return restrict(tree, actions[index].values, size)
        diagrams = Diagrams(f"{self._dbn.name} without its preconditions", self._limits)
        result = diagrams.from_tree(restrict(tree, actions[0].values, size), self._factors, size)
        for action in [*reversed(actions), actions[index]]:
            guards = [diagrams.from_tree(guard, self._factors) for guard in action.guards]
            legal = diagrams.apply(lambda *leaves: FALSE not in leaves, *guards)
            under_action = diagrams.from_tree(
                restrict(tree, action.values, size), self._factors, size
            )
            result = diagrams.select(legal, [result, under_action])
        return diagrams.to_tree(result, lambda leaf: leaf)

    def fines(self, index: int) -> list[Tree]:
        """Rewards that make a flat action worse than every legal one, wherever it is illegal.

        SPUDD has no preconditions. A fine of any size would do; this one no tolerance can hide.
        """
        guards = self.names.actions[index].guards if self._guarded else []
        fine = Constant(-len(self._dbn.rewards) * (1 + self._reward_width))
        return [rewrite(guard, lambda leaf: fine if leaf == FALSE else FALSE) for guard in guards]

    @cached_property
    def _reward_width(self) -> float:
        return self._dbn.spaces().scale.width

    def table(self, factor: Factor, tree: Tree) -> str:
        """A transition tree, down to the primed variable."""

        def leaf(node: Leaf) -> str:
            match node:
                case Copy(parent):
                    return self.table(factor, expand_copy(node, self._factors[parent], factor.size))
                case Constant(value):
                    return self._row(factor, "'", [v == value for v in range(factor.size)])
                case Distribution(probabilities):
                    return self._row(factor, "'", probabilities)

        return self._write(tree, leaf)

    def amounts(self, tree: Tree, sign: int) -> str:
        """One reward factor's share of the mean."""

        def leaf(node: Leaf) -> str:
            assert isinstance(node, Constant)
            return f"({number(sign * node.value / len(self._dbn.rewards))})"

        return self._write(tree, leaf)

    def starts(self) -> list[list[str]]:
        """The ``init`` block: for each start state, the terms whose product is its probability."""
        states, probabilities = self._dbn.start
        return [
            ([f"({number(probability)})"] if len(states) > 1 else [])
            + [
                self._row(factor, "", [v == value for v in range(factor.size)])
                for factor, value in zip(self._dbn.states, state, strict=True)
            ]
            for state, probability in zip(states.tolist(), probabilities.tolist(), strict=True)
        ]

    def _row(self, factor: Factor, prime: str, row: Sequence[float]) -> str:
        pairs = zip(self.names.values[factor.name], row, strict=True)
        cases = " ".join(f"({value} ({number(p)}))" for value, p in pairs)
        return f"({self.names.variables[factor.name]}{prime} {cases})"

    def _write(self, tree: Tree, leaf: Callable[[Leaf], str]) -> str:
        done: dict[Tree, str] = {}

        def write(node: Tree) -> str:
            if node not in done:
                done[node] = branch(node) if isinstance(node, Switch) else leaf(node)
            return done[node]

        def branch(node: Switch) -> str:
            values = enumerate(self.names.values[node.parent])
            cases = "".join([f"\n({name} {write(node.child(v))})" for v, name in values])
            return f"({self.names.variables[node.parent]}{indent(cases)})"

        return write(tree)
