"""Which column of a log plays which role."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NoReturn

from fmdp_compile.data.options import LogOptions
from fmdp_compile.data.values import read_number
from fmdp_compile.errors import InputError, listing
from fmdp_compile.storage.cells import clean
from fmdp_compile.storage.table import Table

__all__ = ["Roles", "assign_roles", "has_role"]

log = logging.getLogger(__name__)

_PANDAS_INDEX = re.compile(r"|Unnamed: \d+(\.\d+)?")
_NEXT = re.compile(r"(?i)next[_ ](.+)")
_ALSO_NEXT = re.compile(r"(?i)(.+)(?:[_ ]next|['′])|(s)p")
"""These mark a next value only beside the column that they name."""
_EXTRAS = ("count", "episode", "done", "terminated", "truncated")


@dataclass(frozen=True)
class Roles:
    """Column numbers. Without `successors`, the next row is the next state."""

    states: list[int]
    successors: list[int]
    actions: list[int]
    rewards: dict[str, tuple[int, int]]
    """Each reward factor's column, and its sign."""
    extras: dict[str, int]
    """Those of ``count``, ``episode``, ``time``, ``done``, ``terminated`` and ``truncated``."""
    bins: dict[int, int | Sequence[float]]
    chosen: set[int]
    """The columns that the user named, and that are so taken on trust."""


def has_role(name: str) -> bool:
    """Whether a column's name alone gives it a role."""
    return bool(re.fullmatch(r"(?i)(action|reward)([_ ].+)?|next[_ ].+|count|episode|sp|r", name))


def assign_roles(table: Table, options: LogOptions) -> Roles:
    """Guess the roles from the header. Named columns override the guess for their role."""
    return _Guess(table, options).roles()


class _Guess:
    """`_free` holds the columns that have no role yet."""

    def __init__(self, table: Table, options: LogOptions) -> None:
        self._table, self._header, self._options = table, table.header, options
        cells = list(filter(None, table.header))
        numbers = sum(read_number(cell) is not None for cell in cells)
        if 2 * numbers >= len(cells) and not (
            options.columns or any(has_role(c) or c.lower() in options.names for c in cells)
        ):
            self._fail(
                f"the header is missing, as this line holds values; name its {len(cells)} columns "
                "with --columns A,B,..."
            )
        self._blank = [k for k, name in enumerate(self._header) if _PANDAS_INDEX.fullmatch(name)]
        self._free = [k for k in range(len(self._header)) if k not in self._blank]

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self._table.header_place}: {cause}")

    def _named(self, texts: Sequence[str], option: str) -> list[int]:
        header, texts = self._header, list(map(clean, texts))
        names = [n for text in texts for n in ([text] if text in header else text.split(","))]
        found = [_find(header, range(len(header)), name.strip()) for name in names]
        if None in found:
            self._fail(
                f"there is no column {names[found.index(None)]!r} for {option}; there are "
                f"{listing(header)}"
            )
        return sorted({column for column in found if column is not None})

    def _one(self, text: str, option: str) -> int:
        if len(columns := self._named([text], option)) != 1:
            self._fail(f"{option} takes one column, not {text!r}")
        return columns[0]

    def _take(self, pattern: str) -> list[int]:
        found = [k for k in self._free if re.fullmatch(pattern, self._header[k], re.IGNORECASE)]
        self._free = [k for k in self._free if k not in found]
        return found

    def roles(self) -> Roles:
        header, options = self._header, self._options
        states, actions, rewards, costs, ignored = (
            self._named(getattr(options, role), f"--{role}")
            for role in ("state", "action", "reward", "cost", "ignore")
        )
        extras = {
            role: self._one(name, f"--{role}")
            for role in ("episode", "time")
            if (name := getattr(options, role))
        }
        follows = {self._one(a, "--next"): self._one(b, "--next") for a, b in options.next.items()}
        taken = [*states, *actions, *ignored, *extras.values(), *follows.values()]
        # A reward or a cost may well be a column of the state or the action too.
        for group in (taken, [*rewards, *costs, *ignored]):
            if twice := [header[column] for column in set(group) if group.count(column) > 1]:
                self._fail(f"the column {twice[0]} is given two roles")
        self._free = [k for k in self._free if k not in (*taken, *rewards, *costs)]
        if twice := [header[k] for k in self._free if header.count(header[k]) > 1]:
            self._fail(f"two columns are named {twice[0]}")
        chosen = {*states, *actions}
        self._pair(follows, states, {header[column].lower() for column in ignored})
        short = any(header[k].lower() == "s" for k in follows)
        actions = actions or self._take(r"action([_ ].+)?") or self._take("a" if short else "$^")
        if not (rewards or costs):
            rewards = self._take(r"reward([_ ].+)?") or self._take("r" if short else "$^")
        extras = {
            name: found[0] for name in _EXTRAS if name not in extras and (found := self._take(name))
        } | extras
        for role, columns in (
            ("action", actions),
            ("reward", rewards or costs or not options.needs_reward),
        ):
            if not columns:
                self._fail(
                    f"no column is named {role} or {role}_X (there are "
                    f"{listing(header)}); name one with --{role}"
                )
        states = states or self._states(follows)
        if (lacking := [header[k] for k in states if k not in follows]) and len(lacking) < len(
            states
        ):
            self._fail(f"some state columns have a next_ column, but {listing(lacking)} has none")
        successors = [] if lacking else [follows[k] for k in states]
        self._name_the_rest(
            {*states, *successors, *actions, *rewards, *costs, *ignored, *extras.values()},
            bool(successors),
        )
        signed = sorted([(k, 1) for k in rewards] + [(k, -1) for k in costs])
        names = [re.sub(r"(?i)^reward[_ ](?=.)", "", header[k]) for k, _ in signed]
        if len(set(names)) < len(names):
            self._fail(f"two reward columns name the same factor ({listing(names)})")
        bins = self._bins([*states, *actions], dict(zip(successors, states, strict=False)))
        return Roles(
            states, successors, actions, dict(zip(names, signed, strict=True)), extras, bins, chosen
        )

    def _pair(self, follows: dict[int, int], states: list[int], ignored: set[str]) -> None:
        """Add to `follows` the column of each next value."""
        header = self._header
        for column in self._take(_NEXT.pattern.removeprefix("(?i)")):
            present = _find(header, [*states, *self._free], header[column][5:])
            if present is not None and present not in follows:
                follows[present] = column
            elif not states and header[column][5:].lower() not in ignored:
                self._fail(
                    f"{header[column]} follows no column; rename it, or pass --ignore "
                    f"{header[column]}"
                )
        for column in self._free if not follows or self._options.next else ():
            if found := _ALSO_NEXT.fullmatch(header[column]):
                present = _find(header, [*states, *self._free], found[1] or found[2])
                if present is not None:
                    follows.setdefault(present, column)
        self._free = [k for k in self._free if k not in follows and k not in follows.values()]

    def _states(self, follows: dict[int, int]) -> list[int]:
        plain = [
            k for k in self._free if not re.match(r"(?i)(action|reward)([_ ]|$)", self._header[k])
        ]
        if not (states := sorted(follows) or plain):
            self._fail("there is no state column; name one with --state")
        return states

    def _name_the_rest(self, used: set[int], paired: bool) -> None:
        """Warn of the columns that are left out, unless the user asked for that."""
        header = self._header
        ignored = {header[k].lower() for k in self._named(self._options.ignore, "--ignore")}
        rest = [
            name
            for k, name in enumerate(header)
            if k not in used
            and k not in self._blank
            and not (_NEXT.fullmatch(name) and name[5:].lower() in ignored)
        ]
        if rest:
            cause = (
                f"has no next_{rest[0]}"
                if paired and not self._options.state and len(rest) == 1
                else "has no role"
            )
            subject = f"the column {rest[0]}" if len(rest) == 1 else f"each of {listing(rest)}"
            log.warning(
                "%s: %s %s, so it is left out; --ignore %s silences this",
                self._table.header_place,
                subject,
                cause,
                ",".join(rest),
            )

    def _bins(self, inputs: list[int], present: dict[int, int]) -> dict[int, int | Sequence[float]]:
        bins = {}
        for name, given in self._options.bins.items():
            column = self._one(name, "--bin")
            if present.get(column, column) not in inputs:
                self._fail(f"--bin {name}: that column is neither a state nor an action")
            bins[present.get(column, column)] = given
        return bins


def _find(header: Sequence[str], columns: Collection[int], name: str) -> int | None:
    """The column with this name; failing that, the only one that differs from it just in case."""
    for matches in (
        [k for k in columns if header[k] == name],
        [k for k in columns if header[k].lower() == name.lower()],
    ):
        if len(matches) == 1:
            return matches[0]
    return None
