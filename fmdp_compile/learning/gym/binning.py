"""The state factors of an environment, with its real numbers cut into bins."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np

from fmdp_compile.data.options import are_bins
from fmdp_compile.errors import InputError, listing
from fmdp_compile.learning.gym.spaces import SpaceLayout, is_real, values_of
from fmdp_compile.model.factors import Factor

__all__ = ["Bins", "state_factors"]

_Cut = int | Sequence[float]
Bins = int | Sequence[_Cut] | Mapping[str, _Cut]
_SAMPLE = 2_000


def state_factors(env: Any, layout: SpaceLayout, bins: Bins | None) -> tuple[Factor, ...]:
    """A factor for each number of an observation, but for those that get a single bin."""
    cuts, factors = _by_name(layout, bins), []

    @cache
    def sample() -> list[dict[str, Any]]:
        return _random_states(env, layout)

    for name, leaf in layout.leaves.items():
        if (cut := cuts.get(name)) is None:
            factors.append(Factor(name, tuple(map(str, values_of(name, leaf)))))
        elif not isinstance(cut, Integral) or cut != 1:
            if not are_bins(cut):
                raise InputError(f"bins for {name}: give a number, or rising edges, not {cut!r}")
            if isinstance(cut, int | Integral):
                ends = np.quantile([each[name] for each in sample()], np.arange(1, cut) / cut)
                cut = sorted({float(f"{edge:.3g}") for edge in ends})
            factors.append(Factor.binned(name, cut))
    return tuple(factors)


def _by_name(layout: SpaceLayout, bins: Bins | None) -> dict[str, _Cut]:
    real = [name for name, leaf in layout.leaves.items() if is_real(leaf)]
    if bins is None:
        return {}
    if isinstance(bins, Mapping):
        if odd := [name for name in bins if name not in layout.leaves]:
            raise InputError(f"bins names {listing(odd)}, but there are {listing(layout.leaves)}")
        return dict(bins)
    each: list[Any] = [bins] * len(real) if np.isscalar(bins) else list(bins)  # type: ignore[arg-type]
    if len(each) != len(real):
        raise InputError(f"bins has {len(each)} entries, for the real numbers {listing(real)}")
    return dict(zip(real, each, strict=True))


def _random_states(env: Any, layout: SpaceLayout) -> list[dict[str, Any]]:
    actions, states = deepcopy(env.action_space), [layout.split(env.reset(seed=0)[0])]
    actions.seed(0)
    while len(states) < _SAMPLE:
        observation, _, terminated, truncated, _ = env.step(actions.sample())
        states.append(layout.split(env.reset()[0] if terminated or truncated else observation))
    return states
