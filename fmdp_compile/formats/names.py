"""Legal, distinct identifiers for users' names, the same in RDDL, SPUDD and PRISM."""

import re
import unicodedata
from collections.abc import Iterable

from fmdp_compile.core.model.dbn import DBN

__all__ = ["Identifiers", "factor_identifiers", "identifier"]

_LONGEST = 40
_RDDL = """argmax argmin avg bernoulli beta binomial bool case cauchy cdfs chisquare cholesky col
cpfs default det diracdelta dirichelt dirichlet discount discrete domain else exists exp exponential
false forall gama gamma geometric gompertz gumbel horizon if instance int inverse krondelta
kumaraswamy laplace level multinomial multivariatenormal multivariatestudent negativebinomial noop
normal object objects otherwise pareto pinverse poisson policy prod product pvariables real
requirements reward row student sum switch terminal termination then true types uniform
unnormdiscrete weibull abs sgn round sqrt ln cos sin tan"""
_SPUDD = """action belief cost dd debugoff debugon endaction endbelief enddd endobserve observations
observe tolerance unnormalised unnormalized value variables"""
_PRISM = """a c ceil clock const ctmc ctmdp deadlock double dtmc e endinit endinvariant endmodule
endobservables endplayer endrewards endsystem f filter floor formula func g global i init invariant
label log lra ma max mdp min mod module nondeterministic observable observables of p player pmax
pmin pomdp popta pow prob probabilistic pta r rate rewards rmax rmin s smg stochastic system t u w
x"""
_RESERVED = frozenset(f"{_RDDL} {_SPUDD} {_PRISM}".split())


def identifier(name: str) -> str:
    """Letters, digits and single underscores, starting with a letter, and no reserved word.

    Hyphens never appear, which leaves them to the RDDL writer's own suffixes.

    >>> [identifier(name) for name in ["tür offen", "1st", "sum", "}//"]]
    ['tur_offen', 'v1st', 'sum_v', 'v']
    """
    if not (name.isascii() and name.isidentifier()) or "__" in name:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        name = re.sub(r"[^A-Za-z0-9]+", "_", plain)
    text = name[:_LONGEST].strip("_")
    # SPUDD predefines SAMEx for each variable x.
    if not text[:1].isalpha() or text.startswith("SAME"):
        text = f"v{text}"
    return f"{text}_v" if text.lower() in _RESERVED else text


class Identifiers:
    """Hands out identifiers that differ even when case is ignored, as rddlsim needs."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._counts = dict.fromkeys(map(str.lower, taken), 1)

    def new(self, name: str) -> str:
        """An identifier for `name` that has not been handed out."""
        base = text = identifier(name)
        while text.lower() in self._counts:
            self._counts[base.lower()] += 1
            text = f"{base}_{self._counts[base.lower()]}"
        self._counts[text.lower()] = 1
        return text


def factor_identifiers(dbn: DBN) -> dict[str, str]:
    """The identifier of each factor of `dbn`."""
    pool = Identifiers()
    return {factor.name: pool.new(factor.name) for factor in dbn.inputs}
