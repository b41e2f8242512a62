"""An environment's real numbers made finite: bins for its state, and levels for its actions."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.learning.gym.spaces import SpaceLayout, is_real, values_of
from fmdp_compile.logs.options import are_bins

__all__ = ["Bins", "action_values", "cuts_by_name", "state_factors"]

_Cut = int | Sequence[float]
Bins = int | Sequence[_Cut] | Mapping[str, _Cut]
_SAMPLE = 2_000


def state_factors(env: Any, layout: SpaceLayout, cuts: Mapping[str, _Cut]) -> tuple[Factor, ...]:
    """A factor for each number of an observation, but for those that get a single bin."""
    factors = []

    @cache
    def sample() -> list[dict[str, Any]]:
        return _random_states(env, layout)

    for name, leaf in layout.leaves.items():
        cut = cuts.get(name)
        if cut is None:
            factors.append(Factor(name, tuple(map(str, values_of(name, leaf)))))
        elif not isinstance(cut, Integral) or cut != 1:
            if not are_bins(cut):
                raise InputError(f"bins for {name}: give a number, or rising edges, not {cut!r}")
            if isinstance(cut, int | Integral):
                ends = np.quantile(
                    [observation[name] for observation in sample()], np.arange(1, cut) / cut
                )
                cut = sorted({float(f"{edge:.3g}") for edge in ends})
            factors.append(Factor.binned(name, cut))
    return tuple(factors)


def action_values(layout: SpaceLayout, levels: Mapping[str, _Cut]) -> dict[str, Sequence[float]]:
    """The values that each number of an action may take."""
    return {
        name: _levels(name, leaf, levels[name]) if name in levels else values_of(name, leaf)
        for name, leaf in layout.leaves.items()
    }


def _levels(name: str, leaf: Any, given: _Cut) -> list[float]:
    if not (is_real(leaf) and are_bins(given)):
        raise InputError(
            f"bins for the action {name}: if it is real, give a number of levels, or rising "
            f"levels, not {given!r}"
        )
    low = float(leaf.low)
    high = float(leaf.high)
    if isinstance(given, int | Integral):
        if not np.isfinite([low, high]).all():
            raise InputError(f"{name} has no bounds, so give its levels: bins={{{name!r}: [...]}}")
        # The space's own type rounds its ends, which print best at that type's precision.
        return [float(str(level)) for level in np.linspace(low, high, int(given), dtype=leaf.dtype)]
    if not all(leaf.low <= leaf.dtype.type(level) <= leaf.high for level in given):
        raise InputError(f"the levels of {name} must lie from {low:g} to {high:g}")
    return list(map(float, given))


def cuts_by_name(
    seen: SpaceLayout, taken: SpaceLayout, bins: Bins | None
) -> tuple[dict[str, _Cut], dict[str, _Cut]]:
    """What `bins` says of each number of an observation, and of an action."""
    if bins is None:
        return {}, {}
    if isinstance(bins, Mapping):
        names = [*seen.leaves, *taken.leaves]
        odd = [name for name in bins if name not in names]
        if odd:
            raise InputError(f"bins names {listing(odd)}, but there are {listing(names)}")
        return dict(bins), {name: cut for name, cut in bins.items() if name not in seen.leaves}
    states, actions = (
        [name for name, leaf in layout.leaves.items() if is_real(leaf)] for layout in (seen, taken)
    )
    count = len(states) + len(actions)
    cuts = [bins] * count if isinstance(bins, int | Integral) else list(bins)
    if len(cuts) != count:
        real = listing([*states, *actions])
        raise InputError(f"bins has {len(cuts)} entries, for the real numbers {real}")
    return dict(zip(states, cuts, strict=False)), dict(
        zip(actions, cuts[len(states) :], strict=True)
    )


def _random_states(env: Any, layout: SpaceLayout) -> list[dict[str, Any]]:
    actions = deepcopy(env.action_space)
    states = [layout.split(env.reset(seed=0)[0])]
    actions.seed(0)
    while len(states) < _SAMPLE:
        observation, _, terminated, truncated, _ = env.step(actions.sample())
        states.append(layout.split(env.reset()[0] if terminated or truncated else observation))
    return states
