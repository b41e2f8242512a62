"""Which column of a log plays which role."""

import logging
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn, TypeVar

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.storage.cells import clean
from fmdp_compile.core.storage.numbers import is_error, read_flag, read_number, spelling
from fmdp_compile.core.storage.table import Chunk, Table
from fmdp_compile.logs.conduct import Sample
from fmdp_compile.logs.headers import (
    ALIASES,
    EARLIER,
    LATER,
    LOG_PROPENSITY,
    PATTERNS,
    PROPENSITY,
    has_role,
    plain,
    present_of,
    reward_name,
)
from fmdp_compile.logs.options import AUTO, SINGLE_ROLES, LogOptions
from fmdp_compile.logs.values import is_continuous, is_id_name

__all__ = ["Roles", "assign_roles"]

log = logging.getLogger(__name__)

_T = TypeVar("_T")
_PANDAS_INDEX = re.compile(r"|Unnamed: \d+(\.\d+)?")


@dataclass(frozen=True)
class Roles:
    """Column numbers. Without `successors`, the next row is the next state. Among them, a state
    that has no next column stands for itself."""

    states: list[int]
    successors: list[int]
    actions: list[int]
    rewards: dict[str, tuple[int, int]]
    """Each reward factor's column, and its sign."""
    extras: dict[str, int]
    """Those of the `SINGLE_ROLES`, of ``terminated``, and of ``log propensity``."""
    bins: dict[int, int | Sequence[float] | str]
    chosen: set[int]
    """The columns that the user named, and that are so taken on trust."""
    observed: list[int]
    """What the step draws beside the next state, for the user's functions to read."""
    ranges: dict[int, tuple[int, int]]
    from_next_row: list[int]
    """The places of those states that stand for themselves, and yet change within a trial."""

    def by_name(self, header: Sequence[str]) -> dict[str, list[str]]:
        """The columns of each role that has any."""
        signs = {
            role: [k for k, s in self.rewards.values() if s == sign]
            for role, sign in (("reward", 1), ("cost", -1))
        }
        groups = {
            "state": self.states,
            "action": self.actions,
            **signs,
            "next state": [column for column in self.successors if column not in self.states],
        }
        groups |= {"observed": self.observed} | {role: [k] for role, k in self.extras.items()}
        used = {column for group in groups.values() for column in group}
        groups["left out"] = [k for k, name in enumerate(header) if name and k not in used]
        return {role: [header[k] for k in group] for role, group in groups.items() if group}


def assign_roles(table: Table, options: LogOptions) -> Roles:
    """Guess the roles from the header. Named columns override the guess for their role."""
    return _Guess(table, options).roles()


class _Guess:
    """`_free` holds the columns that have no role yet."""

    def __init__(self, table: Table, options: LogOptions) -> None:
        self._table = table
        self._header = table.header
        self._options = options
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
        header = self._header
        texts = list(map(clean, texts))
        names = [n for text in texts for n in ([text] if text in header else text.split(","))]
        names = [part for name in names for part in self._table.parts.get(name.strip(), [name])]
        columns = [_find(header, range(len(header)), name.strip()) for name in names]
        if None in columns:
            self._fail(
                f"there is no column {names[columns.index(None)]!r} for {option}; there are "
                f"{listing(header)}"
            )
        return sorted({column for column in columns if column is not None})

    def _one(self, text: str, option: str) -> int:
        columns = self._named([text], option)
        if len(columns) != 1:
            self._fail(f"{option} takes one column, not {text!r}")
        return columns[0]

    def _take(self, pattern: str) -> list[int]:
        columns = [k for k in self._free if re.fullmatch(pattern, plain(self._header[k]))]
        self._free = [k for k in self._free if k not in columns]
        return columns

    def roles(self) -> Roles:
        header, options = self._header, self._options
        states, actions, rewards, costs, ignored, observed = (
            self._named(getattr(options, role), f"--{role}")
            for role in ("state", "action", "reward", "cost", "ignore", "observed")
        )
        extras = {
            role: self._one(name, "--unit" if name == options.unit else f"--{role}")
            for role in SINGLE_ROLES
            if (name := getattr(options, role))
        }
        follows = {self._one(a, "--next"): self._one(b, "--next") for a, b in options.next.items()}
        taken = [*states, *actions, *ignored, *observed, *follows.values()]
        taken += [column for role, column in extras.items() if role != "cluster"]
        # A reward or a cost may well be a column of the state or the action too.
        for group in (taken, [*rewards, *costs, *ignored]):
            twice = [header[column] for column in set(group) if group.count(column) > 1]
            if twice:
                self._fail(f"the column {twice[0]} is given two roles")
        self._free = [
            k for k in self._free if k not in (*taken, *rewards, *costs, *extras.values())
        ]
        twice = [header[k] for k in self._free if header.count(header[k]) > 1]
        if twice:
            self._fail(f"two columns are named {twice[0]}")
        chosen = {*states, *actions, *observed}
        self._pair(follows, states, {plain(header[column]) for column in ignored})
        extras = self._propensity(extras)
        short = any(header[k].lower() == "s" for k in follows)
        actions = actions or self._take(PATTERNS["action"]) or self._take("a" if short else "$^")
        if not (rewards or costs):
            rewards = self._take(PATTERNS["reward"]) or self._take("r" if short else "$^")
        elif not rewards and (unnamed := self._take(PATTERNS["reward"])):
            self._fail(
                f"with --cost, is {header[unnamed[0]]} earned too? Pass --reward "
                f"{header[unnamed[0]]}, or --ignore {header[unnamed[0]]}"
            )
        extras = self._extras(extras)
        for role, columns in (
            ("action", actions),
            ("reward", rewards or costs or not options.needs_reward),
        ):
            if not columns:
                self._fail(
                    f"no column is named {role} or {role}_X (there are "
                    f"{listing(header)}); name one with --{role}"
                )
        if not states and not follows:
            follows = self._by_conduct(self._states({}), actions, extras)
        if "weight" in extras and not options.weight:
            self._check_weight(extras, follows, [*actions, *rewards, *costs])
        if not states:
            states = sorted([*self._states(follows), *self._unpaired_states(follows, extras)])
        paired = any(column in follows for column in states)
        successors = [follows.get(column, column) for column in states] if paired else []
        from_next_row = [
            place
            for place, column in enumerate(states)
            if paired and column not in follows and not self._sample(extras, follows).keeps(column)
        ]
        used = {*states, *successors, *actions, *observed}
        observed += [k for k, name in enumerate(header) if name in options.wanted and k not in used]
        self._name_the_rest(used.union(rewards, costs, ignored, observed, extras.values()))
        signed = sorted([(k, 1) for k in rewards] + [(k, -1) for k in costs])
        names = [reward_name(header[k]) for k, _ in signed]
        if len(set(names)) < len(names):
            self._fail(f"two reward columns name the same factor ({listing(names)})")
        bins = self._by_factor("--bin", options.bins, [*states, *actions, *observed], successors)
        if options.auto_bins:
            chunk = self._first_rows
            if chunk:
                bins = {k: AUTO for k in states if is_continuous(header[k], chunk[k].cells)} | bins
        odd = [header[k] for k, cut in bins.items() if isinstance(cut, str) and k not in states]
        if odd:
            self._fail(f"--bin {odd[0]}=auto: only a state column's edges can be chosen")
        if options.state_after and successors:
            self._fail("--state-after is for a log without next columns; use --next instead")
        ranges = self._by_factor(
            "--int-range", options.int_range, [*states, *actions, *observed], successors
        )
        paid = dict(zip(names, signed, strict=True))
        return Roles(
            states, successors, actions, paid, extras, bins, chosen, observed, ranges, from_next_row
        )

    def _sample(self, extras: dict[str, int], follows: dict[int, int]) -> Sample:
        if not self._first_rows:
            self._fail("the log has no complete step under its header")
        ends = [extras[role] for role in ("done", "terminated", "truncated") if role in extras]
        return Sample(self._first_rows, extras.get("episode"), ends, follows)

    def _check_weight(
        self, extras: dict[str, int], follows: dict[int, int], others: list[int]
    ) -> None:
        """Refuse to take a column for a weight by its name alone: the rows must be a tally."""
        weight = extras["weight"]
        if follows and self._sample(extras, follows).is_tally(weight, others):
            return
        name = self._header[weight]
        self._fail(
            f"{name} may be how often each row happened, or part of the state; pass --weight "
            f"{name}, or list it with the other state columns after --state"
        )

    def _unpaired_states(self, follows: dict[int, int], extras: dict[str, int]) -> list[int]:
        """In a log with next columns, the other columns that are state: those that stay the same
        through a trial, and so are known before each action. A row's stamp is left out."""
        states = []
        if follows:
            for column in self._without_role():
                name = self._header[column]
                sample = self._sample(extras, follows)
                if name in self._options.wanted or sample.is_blank(column):
                    continue
                if sample.keeps(column):
                    states.append(column)
                elif not sample.is_stamp(column, named_so=is_id_name(name)):
                    self._fail(
                        f"{name} has no next_{name}, and may be known before its row's action or "
                        "only after it; list it with the other state columns after --state, or "
                        f"pass --ignore {name} (or --done {name}, if it ends a trial)"
                    )
        return states

    def _propensity(self, named: dict[str, int]) -> dict[str, int]:
        """The `named` extras, with the first column whose name and numbers are a propensity's."""
        extras = dict(named)
        for role, pattern, low, high in (
            ("propensity", PROPENSITY, 0, 1),
            ("log propensity", LOG_PROPENSITY, -math.inf, 0),
        ):
            for column in [k for k in self._free if re.fullmatch(pattern, plain(self._header[k]))]:
                cells = self._first_rows[column].cells if self._first_rows else []
                numbers = [read_number(spelling(cell)) for cell in cells if cell.strip()]
                probabilities = [
                    number for number in numbers if number is not None and low <= number <= high
                ]
                if numbers and len(probabilities) == len(numbers):
                    self._free.remove(column)
                    if extras.keys().isdisjoint(("propensity", "log propensity")):
                        extras[role] = column
        return extras

    def _extras(self, named: dict[str, int]) -> dict[str, int]:
        """The `named` extras, and those that the header suggests."""
        extras = dict(named)
        for role in ("weight", "episode", "done", "terminated", "truncated"):
            if role in named or (role == "terminated" and "done" in named):
                continue
            columns = self._take(PATTERNS[role])
            if columns:
                extras[role] = columns[0]
            elif role in ALIASES:
                alike = (
                    k for k in self._free if re.fullmatch(ALIASES[role], plain(self._header[k]))
                )
                column = next(filter(self._holds_flags, alike), None)
                if column is not None:
                    self._free.remove(extras.setdefault(role, column))
        return extras

    @cached_property
    def _first_rows(self) -> Chunk | None:
        return next(iter(self._table.chunks()), None)

    def _by_conduct(
        self, columns: list[int], actions: list[int], extras: dict[str, int]
    ) -> dict[int, int]:
        """The column of each next value, where both its conduct and a name such as ``new_x`` show
        it. Conduct alone fits a forecast too, which the policy should read."""
        if len(columns) < 2 or "weight" in extras or not self._first_rows:
            return {}
        sample = self._sample(extras, {})
        header = self._header
        pairs, flags = sample.followers(columns)
        named = {a: b for a, b in pairs.items() if re.fullmatch(LATER, plain(header[b]))}
        if not pairs or (not named and sample.acts_a_row_later(list(pairs.values()), actions)):
            return {}
        whole = {*pairs, *pairs.values(), *flags} == set(columns)
        for present, later in pairs.items():
            finding = f"{header[later]} holds the {header[present]} of the next row"
            if present in named:
                self._free = [column for column in self._free if column != later]
                if not whole:
                    place = self._table.header_place
                    log.warning("%s: %s, so it is no part of the state", place, finding)
            elif whole or not re.fullmatch(EARLIER, plain(header[present])):
                self._fail(
                    f"{finding}. If it is known only after the action, pass --next "
                    f"{header[present]}={header[later]}; if before, list it with the other state "
                    "columns after --state"
                )
        if whole:
            self._free = [column for column in self._free if column not in pairs]
        return pairs if whole else {}

    def _holds_flags(self, column: int) -> bool:
        chunk = self._first_rows
        return chunk is not None and all(
            read_flag(cell) is not None or is_error(cell) for cell in chunk[column].cells
        )

    def _pair(self, follows: dict[int, int], states: list[int], ignored: set[str]) -> None:
        """Add to `follows` the column of each next value."""
        header = self._header
        names = list(map(plain, self._header))
        for column in self._take("next_.+"):
            present = _find(header, [*states, *self._free], header[column][5:])
            if present is None:
                present = _find(names, [*states, *self._free], names[column][5:])
            if present is not None and present not in follows:
                follows[present] = column
            elif not re.match(r"(?i)next[_ ]", header[column]):  # such as NextOfKin
                self._free = sorted([*self._free, column])
            elif not states and names[column][5:] not in ignored:
                self._fail(
                    f"{header[column]} follows no column; rename it, or pass --ignore "
                    f"{header[column]}"
                )
        # These mark a next value only beside the column that they name.
        for column in self._free:
            for name in present_of(header[column]):
                present = _find(names, [*states, *self._free], name)
                if present is not None:
                    follows.setdefault(present, column)
        self._free = [k for k in self._free if k not in follows and k not in follows.values()]

    def _without_role(self) -> list[int]:
        """The free columns, but for actions, rewards and next values that were passed over."""
        pattern = f"{PATTERNS['action']}|{PATTERNS['reward']}"
        ignored = {plain(self._header[k]) for k in self._named(self._options.ignore, "--ignore")}
        return [
            column
            for column in self._free
            if not re.fullmatch(pattern, plain(self._header[column]))
            and ignored.isdisjoint(present_of(self._header[column]))
        ]

    def _states(self, follows: dict[int, int]) -> list[int]:
        states = sorted(follows) or self._without_role()
        if not states:
            self._fail("there is no state column; name one with --state")
        return states

    def _name_the_rest(self, used: set[int]) -> None:
        """Warn of the columns that are left out, unless the user asked for that."""
        header = self._header
        ignored = {plain(header[k]) for k in self._named(self._options.ignore, "--ignore")}
        rest = [
            name
            for k, name in enumerate(header)
            if k not in used and k not in self._blank and ignored.isdisjoint(present_of(name))
        ]
        if rest:
            subject = f"the column {rest[0]}" if len(rest) == 1 else f"each of {listing(rest)}"
            log.warning(
                "%s: %s has no role, so it is left out; --ignore %s silences this, or --done if "
                "it ends a trial",
                self._table.header_place,
                subject,
                ",".join(rest),
            )

    def _by_factor(
        self, option: str, given: Mapping[str, _T], factors: list[int], successors: list[int]
    ) -> dict[int, _T]:
        """An option's settings by column. A next value's column stands for the present one's."""
        by_column = {}
        present = dict(zip(successors, factors, strict=False))
        for name, setting in given.items():
            column = self._one(name, option)
            if present.get(column, column) not in factors:
                self._fail(f"{option} {name}: that column is neither a state nor an action")
            by_column[present.get(column, column)] = setting
        return by_column


def _find(header: Sequence[str], columns: Collection[int], name: str) -> int | None:
    """The column with this name; failing that, the only one that differs from it just in case."""
    for matches in (
        [k for k in columns if header[k] == name],
        [k for k in columns if header[k].lower() == name.lower()],
    ):
        if len(matches) == 1:
            return matches[0]
    return None
