"""The optimistic model of one episode (the paper's section 4.1)."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.layout import Layout, Scope, padded
from fmdp_compile.core.model.situation import Starts
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.trees import Constant, Copy, Distribution, Switch, Tree

__all__ = ["OptimisticModel"]


@dataclass(frozen=True, eq=False)
class OptimisticModel:
    """For each surviving scope, a floor under the probability of each outcome (P̄ − 𝒲).

    With each action a planner picks, for each state factor, a scope and a direction: the value
    that gets the slack, 1 − Σ floors. A reward factor pays 1 − the floor of a miss, in [0, 1].
    The picks are made together, or if `sequential` for each factor in turn, seeing the earlier
    outcomes.

    UCRL2's own confidence set is not of that form. There `radii` gives each transition row the
    radius of an L1 ball, and `floors` its centre.
    """

    layout: Layout
    floors: np.ndarray
    initial: np.ndarray
    sequential: bool = False
    radii: np.ndarray | None = None
    best: np.ndarray | None = None
    """Each target's table that explains the data best; by default its first."""
    starts: Starts | None = None
    """The start distribution of trials, if it is not just `initial`."""
    preconditions: tuple[Tree, ...] = ()
    """Those of the real actions."""

    @property
    def spaces(self) -> Spaces:
        return self.layout.spaces

    @property
    def start(self) -> Starts:
        return self.starts or Starts(self.initial[None], np.ones(1))

    @cached_property
    def has_choices(self) -> bool:
        """Whether there is anything to pick: a scope, or where some slack goes."""
        if len(self.layout) > len(self.spaces.targets) or self.radii is not None:
            return True
        return bool((np.add.reduceat(self.floors, self.layout.row_starts) < 1 - 1e-6).any())

    def scopes(self, target: int) -> list[Scope]:
        """The surviving scopes of a target."""
        return [self.layout.scope(table) for table in self.layout.tables(target)]

    def tables(self, target: int) -> dict[Scope, np.ndarray]:
        """The floors for each surviving scope, indexed by the parents' values, then the outcome."""
        layout = self.layout
        tables: dict[Scope, np.ndarray] = {}
        for k in layout.tables(target):
            scope = layout.scope(k)
            floors = layout.view(self.floors, k)
            # Two sets of an object's features may read the same ground factors.
            tables[scope] = np.minimum(tables[scope], floors) if scope in tables else floors
        return tables

    @property
    def scope_size(self) -> int:
        """The most parents of a surviving scope."""
        return int((self.layout.strides > 0).sum(axis=1).max())

    def merged(self, most_rows: int) -> "OptimisticModel":
        """A model with fewer scopes to pick among.

        A target's scopes become one table on their union, with the lowest of their floors, where
        that has at most so many rows. For a boolean or a reward, nothing changes by that. Any other
        factor gets somewhat more slack, so the model stays optimistic.
        """
        spaces = self.spaces
        tables = []
        for target, width in enumerate(spaces.widths.tolist()):
            by_scope = self.tables(target)
            union = tuple(sorted(set().union(*by_scope)))
            sizes = spaces.sizes[list(union)]
            if np.prod(sizes, dtype=float) <= most_rows:
                wide = (
                    by_scope[z].reshape(*np.where(np.isin(union, z), sizes, 1), width)
                    for z in by_scope
                )
                by_scope = {union: np.broadcast_to(reduce(np.minimum, wide), (*sizes, width))}
            tables.append(by_scope)
        floors = np.concatenate(
            [table.ravel() for by_scope in tables for table in by_scope.values()]
        )
        return replace(
            self, layout=Layout.of(spaces, list(map(padded, tables))), floors=floors, best=None
        )

    @classmethod
    def from_dbn(cls, dbn: DBN, limits: Limits = DEFAULT_LIMITS) -> Self:
        """The dynamics of `dbn` as floors without slack, and its rewards scaled to [0, 1].

        `dbn` must not be layered.
        """
        spaces = dbn.spaces()
        scopes = dbn.scopes()
        cells = sum(
            width * np.prod(spaces.sizes[list(scope)], dtype=float)
            for scope, width in zip(scopes, spaces.widths, strict=True)
        )
        limits.check("cells", cells, f"the tables of {dbn.name} have {{}} cells")
        layout = Layout(spaces, np.arange(len(scopes)), padded(scopes))
        floors = np.zeros(layout.cell_count)
        for target, tree in enumerate(dbn.target_trees()):
            table = layout.view(floors, target)
            reward = target - len(dbn.states)
            _fill(table, spaces.names(scopes[target]), tree, is_reward=reward >= 0)
            if reward >= 0:
                table[..., 1] = (table[..., 1] - spaces.scale.lows[reward]) / spaces.scale.width
                table[..., 0] = 1 - table[..., 1]
        start = dbn.initial_state
        return cls(layout, floors, start, starts=dbn.starts, preconditions=spaces.preconditions)


def _fill(table: np.ndarray, axes: list[str], tree: Tree, *, is_reward: bool) -> None:
    """Write a tree's probabilities, or as the second outcome its amounts, into a zeroed table."""

    def visit(node: Tree, place: tuple[int | slice, ...]) -> None:
        match node:
            case Constant(value) if is_reward:
                table[(*place, 1)] = value
            case Constant(value):
                table[(*place, int(value))] = 1
            case Distribution(probabilities):
                table[place] = probabilities
            case Switch(parent) | Copy(parent):
                axis = axes.index(parent)
                known = place[axis]
                for v in [known] if isinstance(known, int) else range(table.shape[axis]):
                    child = (
                        node.child(v)
                        if isinstance(node, Switch)
                        else Constant((v + node.shift) % table.shape[-1])
                    )
                    visit(child, (*place[:axis], v, *place[axis + 1 :]))

    visit(tree, (slice(None),) * len(axes))
