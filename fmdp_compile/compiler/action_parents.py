"""``--action-parents each``: a parent is one value of an action factor, as in RDDL."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.layout import Scope
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.trees import Switch, Tree, parents, restrict

__all__ = ["WHOLE", "TrueScope", "sources_of", "split_actions", "split_truth"]

WHOLE = -1
"""In place of a value: the factor itself."""
_MOST_EQUIVALENTS = 1_000


def sources_of(spaces: Spaces) -> list[tuple[int, int]]:
    """For each possible parent, the input and the value that it asks about."""
    return [
        (column, value)
        for column, factor in enumerate(spaces.inputs)
        for value in (
            range(factor.size) if column >= len(spaces.states) and factor.size > 2 else [WHOLE]
        )
    ]


def split_actions(spaces: Spaces) -> Spaces:
    """The spaces with a boolean for each value of an action factor that has more than two."""

    def parent(factor: Factor, value: int) -> Factor:
        name = f"{factor.name}={factor.values[value]}"
        return factor if value == WHOLE else Factor(name, ("false", "true"))

    sources = sources_of(spaces)[len(spaces.states) :]
    actions = tuple(parent(spaces.inputs[column], value) for column, value in sources)
    return replace(spaces, actions=actions, preconditions=())


class TrueScope(tuple[int, ...]):
    """A smallest scope. The others among its `equivalents` ask about other action values."""

    equivalents: Sequence[Scope] = ()


def split_truth(problem: DBN, truth: Sequence[Scope]) -> list[Scope]:
    """The true scopes, as indices into `sources_of`. Action values with one effect form a class,
    and a scope must ask about every value of all classes but one."""
    places = {source: k for k, source in enumerate(sources_of(problem.spaces()))}
    inputs = problem.inputs
    names = {factor.name for factor in problem.inputs}

    def options(tree: Tree, size: int, column: int) -> list[list[int]]:
        if (column, WHOLE) in places:
            return [[places[column, WHOLE]]]
        values = range(inputs[column].size)
        flat = parents(tree) <= names
        effects = [
            _shape(restrict(tree, {inputs[column].name: v}, size)) if flat else v for v in values
        ]
        asked = ([v for v in values if effects[v] != spared] for spared in dict.fromkeys(effects))
        return sorted(([places[column, v] for v in about] for about in asked), key=len)

    true_scopes: list[Scope] = []
    for tree, size, scope in zip(
        problem.target_trees(), problem.spaces().widths, truth, strict=True
    ):
        choices = itertools.product(*(options(tree, int(size), column) for column in scope))
        every = [tuple(sum(parts, [])) for parts in itertools.islice(choices, _MOST_EQUIVALENTS)]  # noqa: RUF017
        smallest = TrueScope(every[0])
        true_scopes.append(smallest)
        smallest.equivalents = every
    return true_scopes


def _shape(tree: Tree) -> Hashable:
    """Equal for trees that are built alike."""

    @cache
    def shape(node: Tree) -> Hashable:
        if not isinstance(node, Switch):
            return node
        cases = frozenset((value, shape(child)) for value, child in node.cases.items())
        return node.parent, cases, shape(node.default)

    return shape(tree)
