"""A user's function, bound to the factors that its parameters are named after."""

import difflib
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.factors import Factor

__all__ = ["Bound", "UserRule", "amount_of", "bind", "names_read", "probabilities_of"]

UserRule = Callable[..., Any] | tuple[Sequence[str], Callable[..., Any]]
"""A function whose parameters are named after its parents, or (parents, function)."""
_Parameter = inspect.Parameter


class Bound(NamedTuple):
    """`call` takes the value of each of the factors numbered `columns`."""

    columns: tuple[int, ...]
    scope: tuple[Factor, ...]
    call: Callable[[Sequence[Any]], Any]

    def values(self, row: Sequence[int]) -> list[Any]:
        """What these value indices stand for."""
        return [factor.typical(index) for factor, index in zip(self.scope, row, strict=True)]


class _Whole(dict[str, Any]):
    """A whole state or action. Its use as one value shows that a parameter's name is mistyped."""

    complaint = ""

    def __bool__(self) -> NoReturn:
        raise InputError(self.complaint)

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) if isinstance(other, Mapping) else bool(self)

    def __ne__(self, other: object) -> bool:
        return not self == other


def _parameters(rule: UserRule) -> list[_Parameter]:
    assert callable(rule)
    many = _Parameter.VAR_POSITIONAL, _Parameter.VAR_KEYWORD
    return [
        parameter
        for parameter in inspect.signature(rule).parameters.values()
        if parameter.kind not in many
    ]


def names_read(rule: UserRule) -> list[str]:
    """The names of the parameters."""
    return list(rule[0]) if isinstance(rule, tuple) else [p.name for p in _parameters(rule)]


def bind(
    rule: UserRule, what: str, named: Sequence[tuple[str, Factor]], wholes: Sequence[range] = ()
) -> Bound:
    """Bind parameters to the `named` factors; ``x`` also serves for ``action_x``. One that names
    none keeps its default. Failing that, the function may take a mapping for each of the first
    `wholes`, which are ranges of the factors: (state, action), say. `what` is for messages.
    """
    known = {name.removeprefix("action_"): k for k, (name, _) in enumerate(named)}
    known |= {name: k for k, (name, _) in enumerate(named)}
    if isinstance(rule, tuple):
        function = rule[1]
        positional = list(rule[0])
        keywords = []
        wholes = ()
    else:
        function = rule
        parameters = _parameters(rule)
        plain = [p for p in parameters if p.default is p.empty or p.kind == p.POSITIONAL_ONLY]
        positional = [p.name for p in plain if p.kind != p.KEYWORD_ONLY]
        keywords = [
            p.name
            for p in parameters
            if p.name not in positional and (p.name in known or p.default is p.empty)
        ]
    unknown = [name for name in (*positional, *keywords) if name not in known]
    if not unknown:
        columns = tuple(dict.fromkeys(known[name] for name in (*positional, *keywords)))

        def by_name(values: Sequence[Any]) -> Any:
            given = dict(zip(columns, values, strict=True))
            return function(
                *(given[known[n]] for n in positional), **{n: given[known[n]] for n in keywords}
            )

        return Bound(columns, tuple(named[k][1] for k in columns), by_name)
    close = difflib.get_close_matches(unknown[0], known, 1)
    complaint = (
        f"{what} reads {listing(unknown)}, but the factors are {listing(n for n, _ in named)}"
    )
    complaint += f"; did you mean {close[0]}?" if close else ""
    mixed = set(positional).intersection(known) - {"state", "action"}
    if mixed or not min(len(wholes), 2) <= len(positional) <= len(wholes) or not positional:
        raise InputError(complaint)
    groups = wholes[: len(positional)]
    columns = tuple(k for group in groups for k in group)

    def by_whole(values: Sequence[Any]) -> Any:
        remaining = iter(values)
        given = [_Whole((named[k][1].name, next(remaining)) for k in group) for group in groups]
        for bound in given:
            bound.complaint = complaint
        return function(*given)

    return Bound(columns, tuple(named[k][1] for k in columns), by_whole)


def amount_of(result: Any) -> float:
    """What a reward function returned."""
    if not isinstance(result, Real | np.bool_) or not math.isfinite(result):
        raise InputError(f"a reward must be a finite number, not {result!r}")
    return float(result)


def probabilities_of(result: Any, index: Callable[[Any], int]) -> dict[int, float]:
    """What a transition returned, as the probability of each value's `index`."""
    given = result if isinstance(result, Mapping) else {result: 1}
    probabilities = dict[int, float]()
    numbers = all(
        isinstance(probability, Real) and float(probability) >= 0 for probability in given.values()
    )
    if not (numbers and abs(sum(given.values()) - 1) < 1e-9):
        raise InputError(f"{result!r} is not a probability distribution")
    for value, probability in given.items():
        probabilities[index(value)] = probabilities.get(index(value), 0.0) + float(probability)
    return probabilities
