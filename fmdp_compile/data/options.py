"""What a user may say about a log."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real

from fmdp_compile.errors import InputError
from fmdp_compile.storage.cells import clean

__all__ = ["LogOptions"]

_MOST_BINS = 1_000


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """Each field is the option of the same name; docs/logs.md explains them.

    `next` maps a state column to the column of its next value. `bins` maps a column to a number
    of bins, or to their edges.
    """

    state: Sequence[str] = ()
    action: Sequence[str] = ()
    reward: Sequence[str] = ()
    cost: Sequence[str] = ()
    ignore: Sequence[str] = ()
    episode: str | None = None
    time: str | None = None
    next: Mapping[str, str] = field(default_factory=dict)
    columns: Sequence[str] = ()
    bins: Mapping[str, int | Sequence[float]] = field(default_factory=dict)
    drop_incomplete: bool = False
    reward_range: tuple[float, float] | None = None
    needs_reward: bool = True

    def __post_init__(self) -> None:
        for name in ("state", "action", "reward", "cost", "ignore", "columns"):
            given = getattr(self, name)
            names = [given] if isinstance(given, str) else given
            names = names[0].split(",") if name == "columns" and len(names) == 1 else names
            object.__setattr__(self, name, tuple(clean(str(each)) for each in names))
        for name, bins in self.bins.items():
            if not _are_bins(bins):
                raise InputError(
                    f"--bin {name}: give a number of bins from 2 to {_MOST_BINS:,}, or rising "
                    f"edges, not {bins!r}"
                )
        if (ends := self.reward_range) and not (
            len(ends) == 2 and -math.inf < ends[0] <= ends[1] < math.inf
        ):
            raise InputError(f"--reward-range is LOW,HIGH, both finite, not {ends!r}")

    @property
    def names(self) -> set[str]:
        """Every column that is mentioned, in lower case."""
        texts = [*self.state, *self.action, *self.reward, *self.cost, *self.ignore, *self.bins]
        texts += [*self.next, *self.next.values(), *filter(None, [self.episode, self.time])]
        return {name.strip().lower() for text in texts for name in (text, *text.split(","))}


def _are_bins(bins: object) -> bool:
    if isinstance(bins, Integral):
        return 2 <= int(bins) <= _MOST_BINS
    edges = list(bins) if isinstance(bins, Iterable) else []
    finite = all(isinstance(edge, Real) and math.isfinite(edge) for edge in edges)
    return finite and 0 < len(edges) < _MOST_BINS and edges == sorted(set(edges))
