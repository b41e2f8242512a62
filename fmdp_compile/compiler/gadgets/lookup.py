"""Trees that look up a target's optimistic distribution or reward, once its parents are at hand."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from fmdp_compile.compiler.gadgets.workspace import pair_offsets
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.layout import Scope
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.trees import FALSE, Constant, Tree, distribution, switch, tabulate

__all__ = ["Lookup"]

Picks = tuple[int, ...]


@dataclass(frozen=True)
class Lookup:
    """One target's tables, and how a planner names one of them.

    The parents in `wired` are read directly. For each other parent the planner picks an index;
    `picks` maps each legal tuple of indices to its scope. A short scope repeats its first index.
    """

    tables: dict[Scope, np.ndarray]
    wired: Scope
    picks: dict[Picks, Scope]

    @classmethod
    def of(cls, model: OptimisticModel, target: int, *, wire_shared: bool) -> Self:
        """The lookup among a target's surviving scopes."""
        return cls.among(model.tables(target), wire_shared=wire_shared)

    @classmethod
    def among(cls, tables: dict[Scope, np.ndarray], *, wire_shared: bool) -> Self:
        """With `wire_shared`, the parents that all the scopes share need no picking."""
        shared = set.intersection(*map(set, tables)) if wire_shared else set()
        length = max(map(len, tables)) - len(shared)
        picks = {
            (*(index for index in scope if index not in shared), *scope[:1] * length)[
                :length
            ]: scope
            for scope in tables
        }
        return cls(tables, tuple(sorted(shared)), picks)

    @property
    def length(self) -> int:
        """How many indices the planner picks."""
        return len(next(iter(self.picks)))

    def transition(
        self, sources: Sequence[Factor], pairs: Sequence[Factor], direction: Factor | None
    ) -> Tree:
        """The paper's equation (2): the floors, and the slack on the chosen direction."""

        @cache
        def leaf(floors: tuple[float, ...]) -> Tree:
            if direction is None:
                return distribution(floors)
            slack = max(0.0, 1 - sum(floors))
            *cases, last = (
                distribution([*floors[:w], floors[w] + slack, *floors[w + 1 :]])
                for w in range(len(floors))
            )
            return switch(direction, dict(enumerate(cases)), last)

        return self._tree(sources, pairs, leaf)

    def reward(self, sources: Sequence[Factor], pairs: Sequence[Factor]) -> Tree:
        """The optimistic reward."""
        return self._tree(sources, pairs, lambda floors: Constant(1 - floors[0]))

    def _tree(
        self,
        sources: Sequence[Factor],
        pairs: Sequence[Factor],
        leaf: Callable[[tuple[float, ...]], Tree],
    ) -> Tree:
        """Switch on the extracted `pairs`, then on the wired `sources`."""
        offsets = pair_offsets(sources)

        def descend(depth: int, options: Sequence[Picks], known: dict[int, int]) -> Tree:
            if depth == len(pairs):
                scope = self.picks[options[0]]

                def row(wired: tuple[int, ...]) -> Tree:
                    values = known | dict(zip(self.wired, wired, strict=True))
                    return leaf(tuple(self.tables[scope][*[values[i] for i in scope]].tolist()))

                return tabulate([sources[index] for index in self.wired], row)
            groups = defaultdict(list)
            for picks in options:
                groups[picks[depth]].append(picks)
            cases = {
                offsets[index] + value: descend(depth + 1, group, known | {index: value})
                for index, group in groups.items()
                for value in ([known[index]] if index in known else range(sources[index].size))
            }
            return switch(pairs[depth], cases, FALSE)

        return descend(0, list(self.picks), {})
