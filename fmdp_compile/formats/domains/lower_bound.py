"""The construction behind the paper's lower bound: d·W^m bandits, met one at a time."""

import math
from collections.abc import Sequence

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import FALSE, TRUE, Copy, Tree, distribution, tabulate, when

__all__ = ["GAP", "OTHER_ARMS", "lower_bound", "regret_scale", "theorems_gap"]

OTHER_ARMS = 0.5
GAP = 0.25
"""By default, the best arm's probability is larger by this."""


def theorems_gap(places: int, window: int, values: int, arms: int, steps: float) -> float:
    """The gap that is hardest for so many steps: ¼√(|A| / n), with n pulls of each bandit (Auer,
    Cesa-Bianchi, Freund and Schapire, 2002)."""
    pulls = steps / (places * values**window * (math.log2(places) + 2))
    return min(1.0, math.sqrt(arms / pulls)) / 4


def regret_scale(places: int, window: int, values: int, arms: int, steps: float) -> float:
    """The theorem's √(d·W^m·|A|·T / log d), without its hidden constant."""
    return math.sqrt(places * values**window * arms * steps / math.log2(places))


def lower_bound(
    places: int, window: int, values: int, arms: int, gap: float = GAP, *, limits: Limits
) -> DBN:
    """The problem for the paper's d, m, W and |A|. A block of log d + 2 steps plays one bandit.

    Step 0 fills the window at the drawn location with random values, which name the bandit. At
    step 1 the action pulls an arm. The remaining steps carry the result to the reward.
    """
    name = f"lower-bound:{places},{window},{values},{arms}" + (f",{gap:g}" if gap != GAP else "")
    if places & (places - 1) or places <= window:
        raise InputError(f"{name}: d must be a power of two, and larger than m")
    limits.check("grounding", 10 * places**2, f"{name} has over {{}} terms")
    limits.check("grounding", 10 * places * (values + 1) ** window * arms, f"{name} has {{}} terms")
    depth = places.bit_length() - 1
    dbn = DBN(name, horizon=10 * (depth + 2))

    def add(prefix: str, count: int, size: int = 2) -> list[Factor]:
        return [dbn.add_state(Factor.numbered(f"{prefix}{i}", size)) for i in range(count)]

    counter = dbn.add_state(Factor.numbered("counter", depth + 2))
    location = add("location", depth)
    value = add("value", places, values + 1)
    won = add("won", places)
    action = dbn.add_action(Factor.numbered("action", arms))
    best_arms = np.random.RandomState(0).randint(arms, size=(places, *[values] * window))

    def value_tree(place: int) -> Tree:
        def leaf(bits: tuple[int, ...]) -> Tree:
            start = sum(bit << position for position, bit in enumerate(bits))
            inside = (place - start) % places < window
            return distribution([0, *[1 / values] * values]) if inside else FALSE

        return tabulate(location, leaf)

    def bandit_tree(place: int) -> Tree:
        def leaf(row: tuple[int, ...]) -> Tree:
            if 0 in row:
                return FALSE
            best = int(best_arms[(place, *(shown - 1 for shown in row))])
            return when(action, best, _coin(OTHER_ARMS + gap), _coin(OTHER_ARMS))

        return tabulate([value[(place + e) % places] for e in range(window)], leaf)

    dbn.transitions[counter.name] = Copy(counter.name, shift=1)
    dbn.transitions |= {bit.name: _coin(0.5) for bit in location}
    for place in range(places):
        dbn.transitions[value[place].name] = when(counter, 0, value_tree(place), FALSE)
        dbn.transitions[won[place].name] = when(counter, 1, bandit_tree(place), FALSE)
    layer = won
    for step in range(2, depth + 1):
        below = layer
        layer = add(f"any{step - 1}_", len(layer) // 2)
        for i, bit in enumerate(layer):
            dbn.transitions[bit.name] = when(counter, step, _either(below[2 * i :][:2]), FALSE)
    dbn.rewards["reward"] = when(counter, depth + 1, _either(layer), FALSE)
    return dbn


def _coin(probability: float) -> Tree:
    return distribution([1 - probability, probability])


def _either(bits: Sequence[Factor]) -> Tree:
    return tabulate(bits, lambda row: TRUE if any(row) else FALSE)
