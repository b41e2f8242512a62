"""What ties the units of a fleet together: a budget, links, and counts along those."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

__all__ = ["Count", "Coupling", "Links", "Trait", "counted"]


class Links(NamedTuple):
    """The `pairs` of units' names, and the two `columns` that held them."""

    pairs: tuple[tuple[str, str], ...]
    directed: bool
    columns: tuple[str, str]

    def matrices(self, units: Sequence[str]) -> list["csr_array"]:
        """Row i marks the neighbours of unit i. If links are directed, the first has those that
        lead to it, and the second those that it leads to."""
        from scipy import sparse

        numbers = {name: k for k, name in enumerate(units)}
        ends = [(numbers[b], numbers[a]) for a, b in self.pairs if a in numbers and b in numbers]
        places = tuple(np.array(ends, int).reshape(-1, 2).T)
        inward = sparse.csr_array((np.ones(len(ends)), places), (len(units),) * 2)
        return [inward, inward.T.tocsr()] if self.directed else [inward.maximum(inward.T)]


class Trait(NamedTuple):
    """That a state `factor` has one of the value indices from `first` to `last`. With no factor,
    it is just being there."""

    name: str = ""
    factor: str = ""
    first: int = 0
    last: int = 0

    def holds(self, values: np.ndarray) -> np.ndarray:
        return (self.first <= values) & (values <= self.last)


class Count(NamedTuple):
    """The number of a unit's neighbours, by the matrix `relation`, that have a `trait`."""

    name: str
    relation: int
    trait: Trait


def counted(
    link: "csr_array", units: np.ndarray, periods: np.ndarray, holds: np.ndarray
) -> np.ndarray:
    """For each row, how many of its unit's neighbours have a row in its period that `holds`."""
    from scipy import sparse

    shape = link.shape[0], periods.max(initial=0) + 1
    marks = sparse.csr_array((1.0 * holds, (units, periods)), shape)
    sums = link @ marks
    sums.sort_indices()
    return np.ravel(sums[units, periods]).astype(np.int64)


class Coupling(NamedTuple):
    """At most `budget` units are acted on in a period, or as many as a `column` says; with `by`,
    so many for each value of that column. The `traits` can matter to a neighbour."""

    budget: int | None = None
    links: Links | None = None
    traits: tuple[Trait, ...] = ()
    column: str | None = None
    by: str | None = None

    @property
    def has_budget(self) -> bool:
        return bool(self.budget or self.column)

    @property
    def counts(self) -> list[Count]:
        """For each relation, that of each trait.

        >>> links = Links((("a", "b"),), True, ("from", "to"))
        >>> [e.name for e in Coupling(None, links, (Trait(), Trait("ill", "ill", 1, 1))).counts]
        ['neighbours_in', 'ill_neighbours_in', 'neighbours_out', 'ill_neighbours_out']
        """
        ways = () if not self.links else ("_in", "_out") if self.links.directed else ("",)
        return [
            Count(f"{trait.name}{'_' if trait.name else ''}neighbours{way}", relation, trait)
            for relation, way in enumerate(ways)
            for trait in self.traits
        ]

    @classmethod
    def from_json(cls, stored: Any) -> "Coupling":
        """From the nested lists that JSON makes of one."""
        budget, links, traits, *columns = stored
        links = links and Links(tuple(map(tuple, links[0])), links[1], tuple(links[2]))
        return cls(budget, links, tuple(Trait(*trait) for trait in traits), *columns)
