"""The small parts that gadgets are assembled from: counter, latch and consistency bits."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from fmdp_compile.core.model.dbn import DBN, Origin
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.trees import FALSE, TRUE, Copy, Tree, switch, when

__all__ = [
    "Clock",
    "add_bit",
    "add_choice",
    "add_conjunction",
    "add_counter",
    "add_factor",
    "add_latch",
    "freeze_counter",
    "halvings",
    "new_gadget",
    "one_of",
]

_REAL_STEPS = 40
"""The horizon written into a gadget's files, in real steps."""


def halvings(count: int) -> int:
    """⌈log₂ count⌉: how often `count` things must be paired up until one is left."""
    return (count - 1).bit_length()


def new_gadget(
    model: OptimisticModel,
    kind: str,
    period: int,
    *,
    real_actions: bool,
    scope_size: int | None = None,
) -> DBN:
    """A DBN that holds the real state factors, and if asked the real action factors."""
    spaces = model.spaces
    scope_size = model.scope_size if scope_size is None else scope_size
    origin = Origin(kind, len(spaces.states), len(spaces.inputs), len(spaces.rewards), scope_size)
    dbn = DBN("episode", period=period, horizon=_REAL_STEPS * period, origin=origin)
    for factor, value in zip(spaces.states, model.initial.tolist(), strict=True):
        dbn.add_state(factor, initial=value)
    if real_actions:
        for factor in spaces.actions:
            dbn.add_action(factor)
    return dbn


def add_factor(dbn: DBN, name: str, size: int, part: str, initial: int = 0) -> Factor:
    """Add a state factor of the gadget's own."""
    return dbn.add_state(Factor.numbered(dbn.unused_name(name), size), part, initial)


def add_choice(dbn: DBN, name: str, size: int, part: str) -> Factor:
    """Add an action factor of the gadget's own."""
    return dbn.add_action(Factor.numbered(dbn.unused_name(name), size), part)


@dataclass(frozen=True)
class Clock:
    """The counter of steps within one real step."""

    factor: Factor

    @property
    def last(self) -> int:
        return self.factor.size - 1

    def at(self, steps: int | Iterable[int], then: Tree, otherwise: Tree = FALSE) -> Tree:
        """`then` during these steps, and `otherwise` during the rest."""
        return when(self.factor, steps, then, otherwise)


def add_counter(dbn: DBN) -> Clock:
    """Add a counter modulo the period."""
    factor = add_factor(dbn, "counter", dbn.period, "counter")
    dbn.transitions[factor.name] = Copy(factor.name, shift=1)
    return Clock(factor)


def freeze_counter(dbn: DBN, clock: Clock, valid: Factor) -> None:
    """Stop the counter once `valid` is 0. If it kept cycling, PROST's parser would crash."""
    name = clock.factor.name
    dbn.transitions[name] = when(valid, 1, dbn.transitions[name], Copy(name))


def add_latch(
    dbn: DBN,
    clock: Clock,
    name: str,
    size: int,
    source: Tree,
    *,
    step: int = 0,
    part: str = "latch",
) -> Factor:
    """Add a factor that takes `source` at `step`, holds it, and is cleared by the last step.

    Clearing gives each real state exactly one gadget state at step 0.
    """
    latch = add_factor(dbn, name, size, part)
    cases = {step: source, clock.last: FALSE}
    dbn.transitions[latch.name] = switch(clock.factor, cases, Copy(latch.name))
    return latch


def one_of(factors: Sequence[Factor], rows: Collection[tuple[int, ...]]) -> Tree:
    """True just when `factors` spell one of `rows`."""
    if not factors:
        return TRUE
    rests = defaultdict(list)
    for row in rows:
        rests[row[0]].append(row[1:])
    return switch(factors[0], {v: one_of(factors[1:], rest) for v, rest in rests.items()}, FALSE)


def add_bit(dbn: DBN, name: str, consistent: Tree) -> Factor:
    """Add a bit that starts at 1, and drops for good when `consistent` is false."""
    bit = add_factor(dbn, name, 2, "consistency", initial=1)
    dbn.transitions[bit.name] = when(bit, 1, consistent, FALSE)
    return bit


def add_conjunction(dbn: DBN, bits: Sequence[Factor]) -> Factor:
    """Reduce bits that never rise to one, in pairs. A drop arrives after `halvings` steps."""
    for level in range(1, halvings(len(bits)) + 1):
        below = bits
        bits = []
        for first in range(0, len(below), 2):
            name = "valid" if len(below) == 2 else f"valid_{level}_{first // 2}"
            bits.append(add_factor(dbn, name, 2, "reduction", initial=1))
            pair = below[first : first + 2]
            dbn.transitions[bits[-1].name] = one_of(pair, [(1,) * len(pair)])
    return bits[0]
