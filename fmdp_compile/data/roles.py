"""Which column of a log plays which role."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NoReturn

from fmdp_compile.errors import InputError, listing
from fmdp_compile.storage.table import Table

__all__ = ["Roles", "assign_roles", "has_role"]

log = logging.getLogger(__name__)

_PANDAS_INDEX = re.compile(r"|Unnamed: \d+(\.\d+)?")


@dataclass(frozen=True)
class Roles:
    """Column numbers. Without `successors`, the next row is the next state."""

    states: list[int]
    successors: list[int]
    actions: list[int]
    rewards: dict[str, int]
    count: int | None
    episode: int | None
    chosen: set[int]
    """The columns that the user named, and that are so taken on trust."""
    unnamed: list[int]
    """Columns without a header, other than a leading index. They must be empty."""


def has_role(name: str) -> bool:
    """Whether a column's name alone gives it a role."""
    return bool(re.fullmatch(r"(?i)(action|reward)([_ ].+)?|next[_ ].+|count|episode", name))


def assign_roles(
    table: Table,
    state: Sequence[str],
    action: Sequence[str],
    reward: Sequence[str],
    ignore: Sequence[str],
) -> Roles:
    """Guess the roles from the header. Named columns override the guess for their role."""
    header = table.header

    def fail(cause: str) -> NoReturn:
        raise InputError(f"{table.header_place}: {cause}")

    def named(texts: Sequence[str], option: str) -> list[int]:
        names = [n for text in texts for n in ([text] if text in header else text.split(","))]
        found = [_find(header, range(len(header)), name.strip()) for name in names]
        if None in found:
            fail(
                f"there is no column {names[found.index(None)]!r} for "
                f"{option}; there are {listing(header)}"
            )
        return sorted({column for column in found if column is not None})

    states, actions, rewards = (
        named(state, "--state"),
        named(action, "--action"),
        named(reward, "--reward"),
    )
    chosen = [*states, *actions, *rewards]
    taken = chosen + named(ignore, "--ignore")
    if twice := [header[column] for column in set(taken) if taken.count(column) > 1]:
        fail(f"the column {twice[0]} is given two roles")
    ignored = {header[column].lower() for column in taken[len(chosen) :]}
    blank = [k for k, name in enumerate(header) if _PANDAS_INDEX.fullmatch(name)]
    free = [k for k in range(len(header)) if k not in taken and k not in blank]
    if twice := [header[k] for k in free if header.count(header[k]) > 1]:
        fail(f"two columns are named {twice[0]}")

    def take(pattern: str) -> list[int]:
        found = [k for k in free if re.fullmatch(pattern, header[k], re.IGNORECASE)]
        free[:] = [k for k in free if k not in found]
        return found

    follows = {}
    for column in take(r"next[_ ].+"):
        present = _find(header, [*states, *free], header[column][5:])
        if present is not None and present not in follows:
            follows[present] = column
        elif not states and header[column][5:].lower() not in ignored:
            fail(
                f"{header[column]} follows no column; rename it, or pass --ignore {header[column]}"
            )
    free = [k for k in free if k not in follows]
    actions = actions or take(r"action([_ ].+)?")
    rewards = rewards or take(r"reward([_ ].+)?")
    count, episode = (next(iter(take(name)), None) for name in ("count", "episode"))
    for role, columns in (("action", actions), ("reward", rewards)):
        if not columns:
            fail(
                f"no column is named {role} or {role}_X (there are "
                f"{listing(header)}); name one with --{role}"
            )
    if not states:
        stray = [
            header[k]
            for k in free
            if not re.match(r"(action|reward)([_ ]|$)", header[k], re.IGNORECASE)
        ]
        for name in stray if follows else ():
            log.warning(
                "%s: the column %s has no next_%s, so it is left out; --ignore %s silences this",
                *(table.header_place, name, name, name),
            )
        states = sorted(follows) or [header.index(name) for name in stray]
    if not states:
        fail("there is no state column; name one with --state")
    if (lacking := [header[k] for k in states if k not in follows]) and len(lacking) < len(states):
        fail(f"some state columns have a next_ column, but {listing(lacking)} has none")
    names = [re.sub(r"(?i)^reward[_ ](?=.)", "", header[k]) for k in rewards]
    if len(set(names)) < len(names):
        fail(f"two reward columns name the same factor ({listing(names)})")
    successors = [] if lacking else [follows[k] for k in states]
    unnamed = [k for k in blank if k > 0 and not header[k]]
    return Roles(
        states,
        successors,
        actions,
        dict(zip(names, rewards, strict=True)),
        count,
        episode,
        set(chosen),
        unnamed,
    )


def _find(header: Sequence[str], columns: Collection[int], name: str) -> int | None:
    """The column with this name; failing that, the only one that differs from it just in case."""
    for matches in (
        [k for k in columns if header[k] == name],
        [k for k in columns if header[k].lower() == name.lower()],
    ):
        if len(matches) == 1:
            return matches[0]
    return None
