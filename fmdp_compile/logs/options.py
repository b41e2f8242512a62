"""What a user may say about a log."""

import codecs
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.factors import MAX_SIZE
from fmdp_compile.core.storage.cells import clean

__all__ = ["AUTO", "SINGLE_ROLES", "LogOptions", "are_bins"]

AUTO = "auto"
SINGLE_ROLES = ("episode", "time", "done", "truncated", "weight", "cluster", "propensity")
"""The options that name one column."""
_MOST_BINS = 1_000


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """Each field is the option of the same name; docs/logs.md explains them.

    `next` maps a state column to the column of its next value. `bins` maps a column to a number
    of bins, to their edges, or to ``"auto"``; `auto_bins` is that for every continuous column.
    """

    state: Sequence[str] = ()
    action: Sequence[str] = ()
    reward: Sequence[str] = ()
    cost: Sequence[str] = ()
    ignore: Sequence[str] = ()
    episode: str | None = None
    unit: str | None = None
    time: str | None = None
    next: Mapping[str, str] = field(default_factory=dict)
    columns: Sequence[str] = ()
    bins: Mapping[str, int | Sequence[float] | str] = field(default_factory=dict)
    auto_bins: bool = False
    keep_missing: bool = False
    state_after: bool = False
    cluster: str | None = None
    propensity: str | None = None
    drop_incomplete: bool = False
    reward_range: tuple[float, float] | None = None
    needs_reward: bool = True
    done: str | None = None
    truncated: str | None = None
    weight: str | None = None
    combine: str | None = None
    """By default, columns that the user names are summed, and the header's own are averaged."""
    encoding: str | None = None
    sheet: Sequence[str] = ()
    observed: Sequence[str] = ()
    int_range: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    fill_integers: bool = False
    """Whether a state factor also gets the integers between those that the log shows."""
    wanted: Sequence[str] = ()
    """Names that the user's functions read. Such a column is `observed`, if nothing else."""

    def __post_init__(self) -> None:
        if self.unit is not None:  # a unit's rows are its trial
            if self.time is None or self.episode not in (None, self.unit):
                raise InputError("--unit needs --time, and takes the place of --episode")
            object.__setattr__(self, "unit", str(self.unit))
            object.__setattr__(self, "episode", self.unit)
        for name in SINGLE_ROLES:  # a frame's columns may be named by numbers
            given = getattr(self, name)
            if given is not None:
                object.__setattr__(self, name, str(given))
        object.__setattr__(self, "next", {str(a): str(b) for a, b in self.next.items()})
        if isinstance(self.bins, str):
            if self.bins != AUTO:
                raise InputError(f"bins is a mapping from columns, or 'auto', not {self.bins!r}")
            object.__setattr__(self, "bins", {})
            object.__setattr__(self, "auto_bins", True)
        for name in ("bins", "int_range"):
            object.__setattr__(self, name, {str(k): v for k, v in getattr(self, name).items()})
        if self.combine is None:
            object.__setattr__(self, "combine", "sum" if self._names_rewards else "mean")
        sheets = [self.sheet] if isinstance(self.sheet, str | Integral) else self.sheet
        object.__setattr__(self, "sheet", tuple(map(str, sheets or ())))
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.combine not in ("mean", "sum"):
            raise InputError(f"--combine is mean or sum, not {self.combine!r}")
        for name, pair in self.int_range.items():
            if not _is_range(pair):
                raise InputError(
                    f"--int-range {name}: give two rising integers, under {MAX_SIZE:,} apart"
                )
        for name in ("state", "action", "reward", "cost", "ignore", "observed", "columns"):
            given = getattr(self, name)
            names: list[Any] = [given] if isinstance(given, str | Integral) else list(given)
            names = str(names[0]).split(",") if name == "columns" and len(names) == 1 else names
            object.__setattr__(self, name, tuple(clean(str(name)) for name in names))
        for name, bins in self.bins.items():
            if not (are_bins(bins) or (isinstance(bins, str) and bins == AUTO)):
                raise InputError(
                    f"--bin {name}: give a number of bins from 2 to {_MOST_BINS:,}, or rising "
                    f"edges, not {bins!r}"
                )
        ends = self.reward_range
        if ends and not (len(ends) == 2 and -math.inf < ends[0] <= ends[1] < math.inf):
            raise InputError(f"--reward-range is LOW,HIGH, both finite, not {ends!r}")

    @property
    def _names_rewards(self) -> bool:
        given = (self.reward, self.cost)
        return any(isinstance(names, Integral) or len(names) for names in given)

    @property
    def names(self) -> set[str]:
        """Every column that is mentioned, in lower case."""
        texts = [*self.state, *self.action, *self.reward, *self.cost, *self.ignore, *self.bins]
        texts += [*self.next, *self.next.values(), *self.observed]
        texts += filter(None, (getattr(self, role) for role in SINGLE_ROLES))
        return {name.strip().lower() for text in texts for name in (text, *text.split(","))}


def _check_encoding(encoding: str) -> None:
    try:
        "a".encode(codecs.lookup(encoding).name)
    except (LookupError, TypeError, UnicodeError):
        raise InputError(f"--encoding takes a name such as cp1251, not {encoding!r}") from None


def are_bins(bins: object) -> bool:
    """Whether this is a number of bins, or their rising edges."""
    if isinstance(bins, Integral):
        return 2 <= int(bins) <= _MOST_BINS
    edges = list(bins) if isinstance(bins, Iterable) else []
    finite = all(isinstance(edge, Real) and math.isfinite(edge) for edge in edges)
    return finite and 0 < len(edges) < _MOST_BINS and edges == sorted(set(edges))


def _is_range(pair: object) -> bool:
    ends = list(pair) if isinstance(pair, tuple | list) else []
    return (
        len(ends) == 2
        and all(isinstance(end, Integral) for end in ends)
        and 0 <= ends[1] - ends[0] < MAX_SIZE
    )
