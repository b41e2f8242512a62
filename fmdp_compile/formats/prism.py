"""DBN → PRISM: one module a factor, all synchronised on the labels of the real actions.

A gadget's own choices (indices, scopes, directions) get no labels, since their product is huge.
Each is instead a choice among the commands of one module, which holds the factors that read it.
Synchronisation then forms the product, and the file stays linear in size.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import (
    FALSE,
    TRUE,
    Constant,
    Copy,
    Distribution,
    Leaf,
    Switch,
    Tree,
    is_random,
    leaf_count,
    nodes,
    parents,
    restrict,
)
from fmdp_compile.formats.flat_actions import FlatAction, flat_actions, legal_assignments
from fmdp_compile.formats.legend import factor_entry, model_entries
from fmdp_compile.formats.names import Identifiers, factor_identifiers
from fmdp_compile.formats.rendering import chain, check_size, conditional, number, render

__all__ = ["Query", "prism_actions", "prism_query", "write_prism"]


class Query(NamedTuple):
    """A property in Storm's syntax. If it asks for the least cost, the optimum is `top` less the
    answer, and a step costs `top` less its reward. A total may have to be `cut` at a horizon."""

    text: str
    top: float | None = None
    cut: bool = False

    def optimum(self, answer: float) -> float:
        return answer if self.top is None else self.top - answer


@dataclass(frozen=True)
class _Module:
    """State factors, the action factors that they alone read, and the preconditions on those."""

    states: list[Factor]
    choices: list[Factor]
    preconditions: list[Tree]


def _modules(dbn: DBN) -> list[_Module]:
    import networkx as nx

    gadget_choices = {f.name for f in dbn.actions if dbn.origin and dbn.parts[f.name] != "action"}
    readers: dict[str | int, Tree] = dict([*dbn.transitions.items(), *enumerate(dbn.preconditions)])
    reads = {key: parents(tree) for key, tree in readers.items()}
    graph = nx.Graph((key, name) for key, names in reads.items() for name in names & gadget_choices)
    factors = {f.name: f for f in dbn.inputs}
    paid = set().union(*map(parents, dbn.rewards.values()))
    order = {key: place for place, key in enumerate([*factors, *range(len(dbn.preconditions))])}
    shared: dict[Factor, _Module] = {}
    for component in nx.connected_components(graph):
        members = sorted(component, key=order.__getitem__)
        states = [factors[name] for name in members if name in dbn.transitions]
        checks = [key for key in members if isinstance(key, int)]
        # One command must be able to update them all, and nothing else may depend on the choice.
        simple = len(states) == 1 or not any(is_random(dbn.transitions[f.name]) for f in states)
        alone = all(
            name in dbn.transitions or name in gadget_choices for k in checks for name in reads[k]
        )
        if states and simple and alone and not component & gadget_choices & paid:
            choices = [factors[name] for name in members if name in gadget_choices]
            module = _Module(states, choices, [readers[key] for key in checks])
            shared |= dict.fromkeys(states, module)
    modules = [shared.get(factor) or _Module([factor], [], []) for factor in dbn.states]
    return list({id(module): module for module in modules}.values())


def _labels(dbn: DBN, modules: Sequence[_Module], limits: Limits) -> list[FlatAction]:
    inside = {factor.name for module in modules for factor in module.choices}
    labelled = DBN(
        dbn.name,
        dbn.states,
        [factor for factor in dbn.actions if factor.name not in inside],
        preconditions=[tree for tree in dbn.preconditions if not parents(tree) & inside],
    )
    labelled.annotations = dbn.annotations
    return flat_actions(labelled, Identifiers(factor_identifiers(dbn).values()), "actions", limits)


def prism_actions(dbn: DBN, limits: Limits = DEFAULT_LIMITS) -> list[FlatAction]:
    """The labels of the file, each with the action factors that it sets."""
    return _labels(dbn, _modules(dbn), limits)


def write_prism(dbn: DBN, limits: Limits = DEFAULT_LIMITS) -> dict[str, str]:
    """The text of ``model.prism``. Its header gives the `prism_query`."""
    modules = _modules(dbn)
    writer = _PrismWriter(dbn)
    actions = _labels(dbn, modules, limits)
    options = [legal_assignments(m.choices, m.preconditions, "actions", limits) for m in modules]
    leaves = sum(
        len(choices)
        * leaf_count(restrict(dbn.transitions[f.name], actions[-1].values | choices[-1], f.size))
        for module, choices in zip(modules, options, strict=True)
        for f in module.states
    )
    check_size(leaves * len(actions), "model.prism", limits)
    pool = Identifiers([*writer.names.values(), *(action.identifier for action in actions)])

    def describe(module: _Module, choices: list[dict[str, int]]) -> dict[str, object]:
        return {
            "name": pool.new(f"of_{(module.choices or module.states)[0].name}"),
            "variables": [
                (
                    writer.names[f.name],
                    max(f.size - 1, 1),
                    dbn.initial[f.name],
                    factor_entry(writer.names[f.name], f, dbn.parts[f.name], dbn.initial[f.name]),
                )
                for f in module.states
            ],
            "commands": [
                (action.identifier, *writer.command(module, action, choice))
                for action in actions
                for choice in choices
            ],
        }

    text = render(
        "model.prism",
        limits,
        dbn=dbn,
        legends=model_entries(dbn),
        query=(query := prism_query(dbn)),
        top=number(query.top or 0),
        starts=dbn.starts and writer.any_of(dbn.starts.states.tolist()),
        guard_module=pool.new("preconditions"),
        guards={
            action.identifier: writer.guard(action.guards)
            for action in actions
            if dbn.preconditions
        },
        modules=list(map(describe, modules, options)),
        rewards={action.identifier: writer.reward(action) for action in actions},
    )
    return {"model.prism": text}


def prism_query(dbn: DBN) -> Query:
    """The objective, as Storm takes it. Given a negative reward, Storm refuses a total, and may
    never finish a long-run average; so those two are then asked in terms of costs. It has no
    sound query for a total with both signs."""
    steps = f"<={dbn.horizon}" if dbn.own and dbn.own.horizon else ""
    if dbn.own and (steps or dbn.discount < 1):
        discount = f"discount={number(dbn.discount)}" if dbn.discount < 1 else ""
        return Query(f"Rmax=? [C{steps}{discount}]")
    amounts = [
        [leaf.value for leaf in nodes(tree) if isinstance(leaf, Constant)]
        for tree in dbn.rewards.values()
    ]
    top = sum(map(max, amounts)) / len(amounts)
    path = "C" if dbn.own else "LRA"
    if min(map(min, amounts)) >= 0:
        return Query(f"Rmax=? [{path}]")
    if dbn.own and max(map(max, amounts)) > 0:
        return Query(f"Rmax=? [C<={dbn.horizon}]", cut=True)
    return Query(f'R{{"cost"}}min=? [{path}]', 0.0 if dbn.own else max(top, 0.0))


class _PrismWriter:
    def __init__(self, dbn: DBN) -> None:
        self.names = factor_identifiers(dbn)
        self._sizes = {factor.name: factor.size for factor in dbn.inputs}
        self._dbn = dbn

    def command(
        self, module: _Module, action: FlatAction, choice: Mapping[str, int]
    ) -> tuple[str, str]:
        """The guard and the update of a module, under a label and its own `choice`."""
        guards = [restrict(tree, choice) for tree in module.preconditions]
        context = {**action.values, **choice, **self._forced([*action.guards, *guards])}
        trees = self._dbn.transitions
        updates = (self._update(f, restrict(trees[f.name], context, f.size)) for f in module.states)
        return self.guard(guards), " & ".join(updates)

    def any_of(self, states: list[list[int]]) -> str:
        """The condition of being in one of these states."""
        names = [self.names[factor.name] for factor in self._dbn.states]
        return chain(" | ", (chain(" & ", map("{} = {}".format, names, s)) for s in states))

    def guard(self, guards: Sequence[Tree]) -> str:
        texts = (
            self._write(g, lambda leaf: str(leaf != FALSE).lower()) for g in guards if g != TRUE
        )
        return chain(" & ", dict.fromkeys(texts) or ["true"])

    def reward(self, action: FlatAction) -> str:
        def leaf(node: Leaf) -> str:
            assert isinstance(node, Constant)
            return number(node.value / len(self._dbn.rewards))

        context = action.values | self._forced(action.guards)
        shares = (self._write(restrict(tree, context), leaf) for tree in self._dbn.rewards.values())
        return chain(" + ", [share for share in shares if share != "0.0"] or ["0.0"])

    def _forced(self, guards: Sequence[Tree]) -> dict[str, int]:
        """State values without which a guard fails, such as a gadget's step 0."""
        forced = {}
        for guard in guards:
            if isinstance(guard, Switch):
                legal = [v for v in range(self._sizes[guard.parent]) if guard.child(v) != FALSE]
                if len(legal) == 1:
                    forced[guard.parent] = legal[0]
        return forced

    def _update(self, factor: Factor, tree: Tree) -> str:
        def value(node: Leaf) -> str:
            if isinstance(node, Constant):
                return str(int(node.value))
            assert isinstance(node, Copy)
            text = self.names[node.parent] + (f" + {node.shift}" if node.shift else "")
            wraps = self._sizes[node.parent] + node.shift > factor.size
            return f"mod({text}, {factor.size})" if wraps else text

        def probability(outcome: int) -> str:
            def leaf(node: Leaf) -> str:
                if isinstance(node, Distribution):
                    return number(node.probabilities[outcome])
                if isinstance(node, Constant):
                    return number(node.value == outcome)
                return f"({value(node)} = {outcome} ? 1.0 : 0.0)"

            return self._write(tree, leaf)

        name = self.names[factor.name]
        if not is_random(tree):
            return f"({name}' = {self._write(tree, value)})"
        probabilities = ((probability(outcome), outcome) for outcome in range(factor.size))
        return " + ".join(
            f"{p} : ({name}' = {outcome})" for p, outcome in probabilities if p != "0.0"
        )

    def _write(self, tree: Tree, leaf: Callable[[Leaf], str]) -> str:
        return conditional(tree, self._sizes, leaf, self._test, "({} ? {} : {})".format)

    def _test(self, parent: str, yes: Sequence[int], no: Sequence[int]) -> str:
        name = self.names[parent]
        wanted = set(yes)
        ranges = []
        for inside, run in groupby(sorted([*yes, *no]), wanted.__contains__):
            low, *rest = run
            if inside:
                ranges.append(
                    f"({name} >= {low} & {name} <= {rest[-1]})" if rest else f"{name} = {low}"
                )
        return chain(" | ", ranges)
