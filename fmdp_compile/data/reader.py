"""Reads a CSV log in one pass and bounded memory."""

import tempfile
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fmdp_compile.data.roles import Roles, assign_roles, has_role
from fmdp_compile.data.values import MISSING, BadCell, Vocabulary, read_numbers
from fmdp_compile.data.writer import action_column
from fmdp_compile.errors import InputError, OutputError, listing
from fmdp_compile.model.factors import VALUE, Factor, RewardScale, Spaces
from fmdp_compile.model.steps import History, Steps
from fmdp_compile.storage.table import Table

__all__ = ["read_log"]

_IN_MEMORY = 8 << 20
"""Bytes of encoded steps beyond which they wait in a temporary file."""


def read_log(
    path: str | Path,
    *,
    state: Sequence[str] = (),
    action: Sequence[str] = (),
    reward: Sequence[str] = (),
    ignore: Sequence[str] = (),
    spaces: Spaces | None = None,
) -> History:
    """Read a log; docs/formats.md describes it. The lists of column names override the guess.

    The factors are those of `spaces` if given, and otherwise have the values that the log shows.
    """
    options = [
        [names] if isinstance(names, str) else names for names in (state, action, reward, ignore)
    ]
    named = {n.lower() for names in options for text in names for n in (text, *text.split(","))}
    table = Table(Path(path), lambda name: has_role(name) or name.lower() in named)
    scan = _Scan(table, assign_roles(table, *options), trusting=spaces is not None)
    return scan.history(spaces)


class _Scan:
    """Encodes the rows as provisional codes, since a factor's values are known only at the end."""

    def __init__(self, table: Table, roles: Roles, *, trusting: bool) -> None:
        self._table, self._roles, self._trusting = table, roles, trusting
        self._inputs = [*roles.states, *roles.actions]
        self._vocabularies = [Vocabulary(table.header[column]) for column in self._inputs]
        self._store = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 (it lives with the history)
        weakref.finalize(self, self._store.close)
        self._places: list[int] = []
        self._lows, self._highs = (
            np.full(len(roles.rewards), np.inf),
            np.full(len(roles.rewards), -np.inf),
        )
        self._rows = 0
        carried: list[tuple[str, ...]] = []
        for columns in table.chunks():
            first_row, self._rows = self._rows - bool(carried), self._rows + len(columns[0])
            if carried:
                columns = [old + new for old, new in zip(carried, columns, strict=True)]
            self._encode(columns, first_row)
            carried = [] if roles.successors else [column[-1:] for column in columns]
        self._check_vocabularies(final=True)
        if not self._places:
            raise InputError(f"{table.path}: the log has no complete step under its header")

    def _encode(self, columns: list[tuple[str, ...]], first_row: int) -> None:
        roles, moving = self._roles, len(self._roles.states)
        for column in roles.unnamed:
            if filled := [k for k, cell in enumerate(columns[column]) if cell.strip()]:
                self._table.fail(
                    first_row + filled[0], None, f"column {column + 1} has a value but no header"
                )
        coded = [*self._inputs, *roles.successors]
        pairs = zip(coded, self._vocabularies * 2, strict=False)
        codes = np.column_stack([v.encode(columns[k], first_row, k) for k, v in pairs])
        self._check_vocabularies(final=False)
        numeric = [*roles.rewards.values(), *([] if roles.count is None else [roles.count])]
        numbers = np.column_stack([self._numbers(columns[k], first_row, k) for k in numeric])

        used = np.ones(len(codes), bool)
        if roles.successors:
            successors = codes[:, len(self._inputs) :]
        else:
            successors, used[-1] = np.roll(codes[:, :moving], -1, axis=0), False
            if roles.episode is not None:
                episodes = Vocabulary("").encode(columns[roles.episode], first_row, roles.episode)
                self._refuse_missing((episodes == MISSING)[:, None], [roles.episode], first_row)
                used[:-1] = episodes[:-1] == episodes[1:]
        # A row that only ends an episode needs nothing but its state.
        missing = np.hstack([codes == MISSING, np.isnan(numbers)])
        missing[~used, moving:] = False
        self._refuse_missing(missing, coded + numeric, first_row)

        weights = np.ones(len(codes)) if roles.count is None else numbers[:, -1]
        if (
            roles.count is not None
            and (odd := used & ((weights < 0) | (weights % 1 > 0) | (weights > 1e15))).any()
        ):
            self._table.fail(
                first_row + int(odd.argmax()),
                roles.count,
                "a count is a whole number from 0 to 10^15",
            )
        if (used := used & (weights > 0)).any():
            inputs, rewards = codes[used, : len(self._inputs)], numbers[used, : len(roles.rewards)]
            self._keep(
                Steps(inputs.astype(VALUE), successors[used].astype(VALUE), rewards, weights[used])
            )

    def _numbers(self, cells: Sequence[str], first_row: int, column: int) -> np.ndarray:
        try:
            return read_numbers(cells, self._table.delimiter, counts=column == self._roles.count)
        except BadCell as error:
            self._table.fail(first_row + error.args[1], column, error.args[0])

    def _refuse_missing(self, missing: np.ndarray, columns: Sequence[int], first_row: int) -> None:
        if missing.any():
            row, place = np.argwhere(missing)[0].tolist()
            self._table.fail(first_row + row, columns[place], "the cell is missing")

    def _check_vocabularies(self, *, final: bool) -> None:
        for column, vocabulary in zip(self._inputs, self._vocabularies, strict=True):
            trusted, name = self._trusting or column in self._roles.chosen, vocabulary.name
            if cause := vocabulary.suspicion(self._rows, trusted=trusted, final=final):
                option = "--state" if column in self._roles.states else "--action"
                raise InputError(
                    f"{self._table.path}, column {name}: it {cause}; pass --ignore {name}, bin it "
                    f"into a few values, or keep it as it is by listing the columns with {option}"
                )
            if final and not trusted and (code := vocabulary.gap()) is not None:
                cause = (
                    f"{vocabulary.labels[code]!r} marks a missing cell (or list "
                    "the column with --state or --action)"
                )
                self._table.fail(*vocabulary.first_seen[code], cause)

    def _keep(self, steps: Steps) -> None:
        self._lows = np.minimum(self._lows, steps.rewards.min(axis=0))
        self._highs = np.maximum(self._highs, steps.rewards.max(axis=0))
        self._places.append(self._store.tell())
        try:
            for array in steps[:4]:
                np.save(self._store, array)
        except OSError as error:
            raise OutputError(
                f"{tempfile.gettempdir()}: no room for the encoded log ({error}); set TMPDIR"
            ) from None

    def history(self, spaces: Spaces | None) -> History:
        """The steps, in the terms of `spaces` or of the log's own factors."""
        moving = len(self._roles.states)
        if spaces is None:
            factors, lookups = zip(*(v.factor() for v in self._vocabularies), strict=True)
            scale = RewardScale.covering(list(zip(self._lows, self._highs, strict=True)))
            spaces = Spaces(factors[:moving], factors[moving:], tuple(self._roles.rewards), scale)
            order, reward_order = list(range(len(factors))), list(range(len(spaces.rewards)))
        else:
            order, reward_order = self._match(spaces)
            lookups = tuple(self._lookup(k, f) for k, f in zip(order, spaces.inputs, strict=True))

        def batches() -> Iterator[Steps]:
            for place in self._places:
                self._store.seek(place)
                inputs, successors, rewards, weights = (np.load(self._store) for _ in range(4))
                yield Steps(
                    np.column_stack(
                        [lookup[inputs[:, k]] for k, lookup in zip(order, lookups, strict=True)]
                    ),
                    np.column_stack(
                        [
                            lookup[successors[:, k]]
                            for k, lookup in zip(order[:moving], lookups, strict=False)
                        ]
                    ),
                    np.ascontiguousarray(rewards[:, reward_order]),
                    weights,
                )

        return History(str(self._table.path), spaces, next(batches()).inputs[0, :moving], batches)

    def _match(self, spaces: Spaces) -> tuple[list[int], list[int]]:
        """Where the log has each input and each reward of `spaces`."""
        names, moving = [v.name for v in self._vocabularies], len(self._roles.states)
        orders = []
        for role, own, wanted in (
            ("state", names[:moving], [factor.name for factor in spaces.states]),
            (
                "action",
                [action_column(n) for n in names[moving:]],
                [action_column(f.name) for f in spaces.actions],
            ),
            ("reward", list(self._roles.rewards), list(spaces.rewards)),
        ):
            if sorted(own) != sorted(wanted):
                raise InputError(
                    f"{self._table.header_place}: the log's {role} factors "
                    f"({listing(own)}) are not "
                    f"the problem's ({listing(wanted)}); leave PROBLEM out to use the log's own"
                )
            orders.append([own.index(name) for name in wanted])
        extremes = spaces.scale.to_unit(np.array([self._lows, self._highs])[:, orders[2]])
        if (np.abs(extremes - 0.5) > 0.5 + 1e-9).any():
            raise InputError(
                f"{self._table.path}: some rewards lie outside the "
                "problem's range; leave PROBLEM out"
            )
        return [*orders[0], *(moving + k for k in orders[1])], orders[2]

    def _lookup(self, position: int, factor: Factor) -> np.ndarray:
        vocabulary, indices = self._vocabularies[position], []
        for label, place in zip(vocabulary.labels, vocabulary.first_seen, strict=True):
            try:
                indices.append(factor.index(label))
            except InputError as error:
                self._table.fail(*place, str(error))
        return np.array(indices, VALUE)
