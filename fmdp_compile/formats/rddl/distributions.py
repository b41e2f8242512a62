"""RDDL's distributions, as values. Their parameters are pyRDDLGym's."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fmdp_compile.formats.rddl.values import NOT_FINITE, TAIL, Invalid, mix

__all__ = ["ENDLESS", "NoiseFactors", "complement", "discrete", "draw"]

ENDLESS = 10**9
"""Stands for all the counts past the last one whose probability a float can tell from 0 beside
1."""
_SUM_TOLERANCE = 1e-6
_MOST_COUNTS = 5_000

_LAWS: dict[str, Callable[..., Any]] = {
    "Binomial": lambda s, n, p: s.binom(n, p),
    "Poisson": lambda s, rate: s.poisson(rate),
    "Geometric": lambda s, p: s.geom(p),
    "NegativeBinomial": lambda s, r, p: s.nbinom(r, p),
    "Uniform": lambda s, low, high: s.uniform(low, high - low),
    "Normal": lambda s, mean, variance: s.norm(mean, math.sqrt(variance)),
    "Exponential": lambda s, scale: s.expon(scale=scale),
    "Weibull": lambda s, shape, scale: s.weibull_min(shape, scale=scale),
    "Gamma": lambda s, shape, scale: s.gamma(shape, scale=scale),
    "Beta": lambda s, a, b: s.beta(a, b),
    "Pareto": lambda s, shape, scale: s.lomax(shape, scale=scale),
    "Student": lambda s, freedom: s.t(freedom),
    "Gumbel": lambda s, place, scale: s.gumbel_r(place, scale),
    "Laplace": lambda s, place, scale: s.laplace(place, scale),
    "Cauchy": lambda s, place, scale: s.cauchy(place, scale),
    "Gompertz": lambda s, shape, rate: s.gompertz(shape, scale=1 / rate),
    "ChiSquare": lambda s, freedom: s.chi2(freedom),
}


@dataclass(frozen=True, repr=False)
class NoiseFactors:
    """A real number drawn from a continuum. A reward needs only its `mean`.

    While it is still `scale` times one draw of `law`, plus `shift`, it can also be compared with a
    number or rounded, which gives a finite distribution.
    """

    mean: float
    law: Any = None
    scale: float = 1.0
    shift: float = 0.0

    def __repr__(self) -> str:
        return "a continuous random value"

    def __bool__(self) -> bool:
        raise TypeError

    def __add__(self, other: Any) -> NoiseFactors:
        if isinstance(other, NoiseFactors):
            return NoiseFactors(self.mean + other.mean)
        return replace(self, mean=self.mean + other, shift=self.shift + other)

    def __mul__(self, other: Any) -> Any:
        by = float(other)  # the two may be one draw, so a product of noises is refused
        return by and NoiseFactors(self.mean * by, self.law, self.scale * by, self.shift * by)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Any:
        return self * -1

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def _below(self, bound: float) -> float:
        if self.law is None:
            raise TypeError
        probability = float(self.law.cdf((float(bound) - self.shift) / self.scale))
        return probability if self.scale > 0 else 1 - probability

    def __lt__(self, bound: float) -> Any:
        return mix([(True, self._below(bound)), (False, 1 - self._below(bound))])

    def __gt__(self, bound: float) -> Any:
        return -self < -bound

    __le__, __ge__ = __lt__, __gt__

    def __floor__(self) -> Any:
        self._below(0)
        low, high = sorted(self.scale * end + self.shift for end in self.law.support())
        if not high - low < _MOST_COUNTS:
            raise TypeError
        wholes = range(math.floor(low), math.ceil(high))
        return mix((k, self._below(k + 1) - self._below(k)) for k in wholes)

    def __ceil__(self) -> Any:
        return math.floor(self + 1)

    def __round__(self) -> Any:
        return math.floor(self + 0.5)


def complement(probability: float) -> float:
    """1 − `probability`. What is left of 1 by rounding alone, as by 0.7 + 0.2 + 0.1, never
    happens."""
    return 0.0 if abs(1 - probability) <= 2 * math.ulp(1.0) else 1 - probability


def discrete(values: Sequence[Any], probabilities: Sequence[float], text: str) -> Any:
    """The distribution with these probabilities, if they are one. `text` names it if not."""
    total = sum(probabilities)
    if not math.isfinite(total):
        return Invalid(f"{text} is {NOT_FINITE}")
    if min(probabilities) < -1e-12 or not abs(total - 1) <= _SUM_TOLERANCE:
        return Invalid(f"{text} is not a probability distribution")
    return mix(zip(values, [p / total for p in probabilities], strict=True))


def draw(name: str, *parameters: Any) -> Any:
    """The value of a named distribution."""
    text = f"{name}({', '.join(str(p + 0) for p in parameters)})"
    if name == "Bernoulli":
        (probability,) = map(float, parameters)
        return discrete([True, False], [probability, complement(probability)], text)
    if name == "Normal" and isinstance(parameters[0], NoiseFactors):
        return NoiseFactors(parameters[0].mean)
    if (name, parameters[1:]) in (("Normal", (0,)), ("Uniform", parameters[:1])):
        return parameters[0]
    if name not in _LAWS:
        return Invalid(f"the distribution {name} is not supported")
    from scipy import stats

    law = _LAWS[name](stats, *map(float, parameters))
    low, high = law.support()
    if math.isnan(low):
        return Invalid(f"{text} is not a probability distribution")
    if not hasattr(law, "pmf"):
        return NoiseFactors(float(law.mean()), law)
    last = high if high < math.inf else law.isf(1e-15) + 5
    if not last < _MOST_COUNTS:
        return NoiseFactors(float(law.mean()))
    counts = range(int(low), int(max(last, low)) + 1)
    endless = [(ENDLESS, TAIL)] if high == math.inf and law.var() else []
    return mix([*zip(counts, law.pmf(counts).tolist(), strict=True), *endless])
