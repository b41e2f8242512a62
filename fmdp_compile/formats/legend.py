"""The legend: comments in an emitted file that give back the user's own names.

It carries labels, and the start states that a format cannot. Dynamics and scopes are always
read from the code.
Entries are JSON arrays with ``}`` escaped, because that character ends a comment in SPUDD.
"""

import json
import re
import textwrap
from dataclasses import astuple, dataclass, field
from json.encoder import encode_basestring_ascii as _string
from operator import contains
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.dbn import DBN, Origin
from fmdp_compile.core.model.factors import VALUE, Factor, numerals
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.situation import Starts
from fmdp_compile.core.storage.json_data import check_version
from fmdp_compile.formats.lowering import restore_ending
from fmdp_compile.formats.starting import restore_starts

__all__ = [
    "FORMAT",
    "Legend",
    "comment_lines",
    "factor_entry",
    "model_entries",
    "quoted",
    "read_legend",
]

FORMAT = 1


def quoted(value: Any) -> str:
    """JSON on one line of ASCII, safe inside a comment of any of our formats."""
    return _commented(json.dumps(value))


def comment_lines(note: str) -> list[str]:
    """A note that may hold users' names, as lines that are safe inside a comment."""
    text = quoted(note)[1:-1].replace(" = ", "\0=\0")  # a code stays beside its meaning
    lines = textwrap.wrap(text, 110, subsequent_indent="    ", break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def _commented(text: str) -> str:
    return text.replace("}", "\\u007d").replace("//", "/\\/")


def model_entries(dbn: DBN) -> list[str]:
    """The entries for the model as a whole."""
    entries = [
        f"@model {quoted([FORMAT, dbn.name, dbn.period, dbn.origin and astuple(dbn.origin)])}"
    ]
    if dbn.own:
        entries.append(f"@objective {quoted([dbn.own.kind])}")
    if dbn.starts:
        pairs = zip(dbn.starts.probabilities.tolist(), dbn.starts.states.tolist(), strict=True)
        entries += [f"@start {quoted(pair)}" for pair in pairs]
    return entries


def factor_entry(identifier: str, factor: Factor, part: str, initial: int) -> str:
    """The entry for one factor. Values that just count from 0 are given by their number."""
    values = factor.size if factor.values == numerals(factor.size) else json.dumps(factor.values)
    name = _string(factor.name)
    return _commented(f'@factor ["{identifier}", {name}, {_string(part)}, {values}, {initial}]')


@dataclass
class Legend:
    """The entries of one file: for an identifier, its factor, part and initial value index."""

    name: str | None = None
    period: int = 1
    origin: Origin | None = None
    factors: dict[str, tuple[Factor, str, int]] = field(default_factory=dict)

    objective: str | None = None
    starts: list[tuple[float, list[int]]] = field(default_factory=list)

    def describe(self, identifier: str, size: int) -> tuple[Factor, str, int] | None:
        """The entry for an identifier, if there is one and it still fits the code."""
        entry = self.factors.get(identifier)
        return entry if entry and entry[0].size == size else None

    def new_dbn(self, name: str, horizon: int | None, discount: float) -> DBN:
        """An empty DBN with what the legend, and the file's horizon and discount, say of it.

        Formats insist on a horizon, so one of ours counts only if the legend says so.
        """
        dbn = DBN(self.name or name, period=self.period, origin=self.origin, discount=discount)
        stated = Objective(horizon, discount)
        dbn.horizon = stated.length(1e-10) or dbn.horizon
        if self.name is None or self.objective == "horizon":
            dbn.own = None if stated.is_average else stated
        elif self.objective == "discounted":
            dbn.own = Objective(None, discount)
        elif self.objective == "total":
            dbn.own = Objective(total=True)
        return dbn

    def complete(self, dbn: DBN, source: str) -> None:
        """Give a DBN that has been read its ending and its start distribution."""
        restore_starts(dbn, source)
        restore_ending(dbn)
        if self.starts and not dbn.starts:
            sizes = [factor.size for factor in dbn.states]
            probabilities = np.array([probability for probability, _ in self.starts])
            if abs(probabilities.sum() - 1) > 1e-6 or not all(
                len(state) == len(sizes) and all(map(contains, map(range, sizes), state))
                for _, state in self.starts
            ):
                raise InputError(f"{source}: the @start comments do not fit the state factors")
            dbn.start_at(
                Starts(np.array([state for _, state in self.starts], VALUE), probabilities)
            )


def read_legend(text: str, source: str) -> Legend:
    """Collect the entries in `text`. A file of another's making has none."""
    legend = Legend()
    for match in re.finditer(
        r"^[ \t]*// @(model|factor|objective|start) (\[.*)$", text, re.MULTILINE
    ):
        try:
            _enter(legend, match[1], json.loads(match[2]))
        except (ValueError, InputError) as error:
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(
                f"{source}, line {line}: unusable @{match[1]} comment: {error}"
            ) from None
    return legend


def _enter(legend: Legend, kind: str, entry: Any) -> None:
    if kind == "model" and entry and isinstance(entry[0], int):
        check_version("its first field", "model", entry[0], FORMAT)
    match kind, entry:
        case "model", [int(), str(name), int(period), None] if period > 0:
            legend.name, legend.period = name, period
        case "model", [
            int(),
            str(name),
            int(period),
            [str(), int(), int(), int(), int()] as origin,
        ]:
            legend.name = name
            legend.period = max(period, 1)
            legend.origin = Origin(*origin)
        case "factor", [
            str(identifier),
            str(name),
            str(part),
            int() | list() as values,
            int(start),
        ]:
            labels = range(min(values, 1 << 16)) if isinstance(values, int) else values
            factor = Factor(name, tuple(map(str, labels)))
            if not 0 <= start < factor.size or len(set(factor.values)) < factor.size:
                raise ValueError("its values and its initial value do not fit together")
            legend.factors[identifier] = (factor, part, start)
        case "objective", [str(name)]:
            legend.objective = name
        case "start", [float(probability), list(state)] if probability > 0:
            legend.starts.append((probability, state))
        case _:
            raise ValueError("it does not have the expected fields")
