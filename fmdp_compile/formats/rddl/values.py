"""The values of RDDL expressions, and the operators on them.

A value is a number, a boolean, an object's name, a `Random`, an `Invalid` or a `Noise`.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

__all__ = [
    "AGGREGATIONS",
    "FUNCTIONS",
    "IN_RDDLSIM",
    "NEUTRAL",
    "NOT_FINITE",
    "OPERATORS",
    "TAIL",
    "UNARY",
    "Invalid",
    "Random",
    "lift",
    "mix",
    "outcomes",
]


@dataclass(frozen=True)
class Random:
    """A finite distribution, as (value, probability) pairs. Each one is drawn independently."""

    pairs: tuple[tuple[Any, float], ...]

    def __bool__(self) -> bool:
        raise TypeError


@dataclass(frozen=True)
class Invalid:
    """A failed computation. It is an error only if some step that can occur depends on it."""

    cause: str


TAIL = 1e-100
"""The probability that is given to all the counts of an unbounded draw that are not listed."""
NOT_FINITE = "not finite, as after a division by zero"
_OVERFLOW = Invalid("a number is too large")


def outcomes(value: Any) -> tuple[tuple[Any, float], ...]:
    """A value's (outcome, probability) pairs."""
    return value.pairs if isinstance(value, Random) else ((value, 1.0),)


def mix(weighted: Iterable[tuple[Any, float]]) -> Any:
    """The mixture of values, which may themselves be random."""
    total: dict[Any, float] = {}
    for value, weight in weighted:
        if weight > 0:
            if isinstance(value, Invalid):
                return value
            for outcome, probability in outcomes(value):
                total[outcome] = total.get(outcome, 0.0) + weight * probability
    if len(total) == 1:
        return next(iter(total))
    pairs = ((outcome, float(f"{p:.15g}")) for outcome, p in total.items())
    return Random(tuple(sorted(pairs, key=lambda pair: str(pair[0]))))


def _weighed(value: Any, probability: float) -> tuple[Any, float]:
    """An outcome with its probability, unless the mean would depend on the `TAIL` that stands in
    for the endless counts of a draw."""
    if probability <= TAIL and (
        value == _OVERFLOW or (isinstance(value, int | float) and 1e60 < abs(value) < math.inf)
    ):
        value = Invalid(
            "a function of an unbounded count (Poisson, Geometric or NegativeBinomial) grows too "
            "fast to take its mean; cap the count with min[..]"
        )
    return value, probability


def lift(function: Callable[..., Any]) -> Callable[..., Any]:
    """Extend a function to random and invalid arguments."""

    def lifted(*values: Any) -> Any:
        for value in values:
            if type(value) is Invalid:
                return value
            if type(value) is Random:
                return mix(
                    _weighed(lifted(*[v for v, _ in row]), math.prod([p for _, p in row]))
                    for row in itertools.product(*map(outcomes, values))
                )
        try:
            return function(*values)
        except OverflowError:
            return _OVERFLOW
        except (ArithmeticError, ValueError) as error:
            return Invalid(str(error))
        except TypeError:
            return Invalid(f"an operator does not apply to {', '.join(map(repr, values))}")

    return lifted


def _divide(numerator: Any, denominator: Any) -> Any:
    """As in IEEE arithmetic, which both simulators use: ``min[1, 2 / 0]`` is 1."""
    if denominator == 0 and isinstance(numerator, int | float) and numerator:
        return numerator * math.copysign(math.inf, denominator)
    return numerator / denominator


def _numeric(function: Callable[..., Any]) -> Callable[..., Any]:
    """Python would add or compare the names of objects, where RDDL may not."""
    return lift(lambda *values: function(*[value + 0 for value in values]))


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": _numeric(operator.add),
    "-": _numeric(operator.neg),
    "*": _numeric(operator.mul),
    "/": _numeric(_divide),
    "<": _numeric(operator.lt),
    "<=": _numeric(operator.le),
    ">": _numeric(operator.gt),
    ">=": _numeric(operator.ge),
    "==": lift(operator.eq),
    "~=": lift(operator.ne),
    "^": _numeric(lambda a, b: bool(a and b)),
    "|": _numeric(lambda a, b: bool(a or b)),
    "=>": _numeric(lambda a, b: bool(b or not a)),
    "<=>": _numeric(lambda a, b: bool(a) == bool(b)),
    "~": _numeric(operator.not_),
    "min": _numeric(min),
    "max": _numeric(max),
}

UNARY = {"+": _numeric(lambda value: value), "-": OPERATORS["-"], "~": OPERATORS["~"]}
NEUTRAL = {"^": True, "|": False, "+": 0}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: _numeric(function)
    for name, function in {
        **{n: getattr(math, n) for n in ("exp", "sqrt", "pow", "floor", "ceil", "log", "hypot")},
        **{n: getattr(math, n) for n in ("cos", "sin", "tan", "acos", "asin", "atan")},
        **{n: getattr(math, n) for n in ("cosh", "sinh", "tanh")},
        "ln": math.log,
        "lngamma": math.lgamma,
        "gamma": math.gamma,
        "abs": abs,
        "round": round,
        "min": min,
        "max": max,
        "sgn": lambda x: (x > 0) - (x < 0),
        "div": operator.floordiv,
        "mod": operator.mod,
        "fmod": operator.mod,
    }.items()
}

IN_RDDLSIM: dict[str, Callable[..., Any]] = {
    "div": lambda a, b: math.trunc(a / b),
    "mod": lambda a, b: type(a % b)(math.fmod(a, b)),
    "round": lambda value: math.floor(value + 0.5),
}
"""Java's arithmetic, where it can differ from numpy's, which pyRDDLGym and `FUNCTIONS` follow."""

AGGREGATIONS: dict[str, tuple[str, float]] = {
    "sum": ("+", 0),
    "avg": ("+", 0),
    "prod": ("*", 1),
    "min": ("min", math.inf),
    "max": ("max", -math.inf),
    "forall": ("^", True),
    "exists": ("|", False),
}
"""Each aggregation's operator, and its value over nothing."""
