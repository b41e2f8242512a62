"""Gymnasium's spaces as named factors, and back."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.factors import MAX_SIZE

__all__ = ["SpaceLayout", "is_real", "values_of"]

log = logging.getLogger(__name__)

_MOST_NUMBERS = 1_000


def _children(space: Any, name: str) -> list[tuple[Any, str, Any]] | None:
    """The (key, name, space) of each part of a compound space; None for a single number."""
    from gymnasium import spaces

    match space:
        case spaces.Discrete():
            return None
        case spaces.Box() if not space.shape:
            return None
        case spaces.Box():
            count = math.prod(space.shape)
            if count > _MOST_NUMBERS:
                raise InputError(f"{name} has {count:,} numbers; pick out a few in a wrapper")
            ends = (
                (place, space.low[place], space.high[place]) for place in np.ndindex(space.shape)
            )
            return [
                (place, f"{name}_{k}", spaces.Box(low, high, (), space.dtype.type))
                for k, (place, low, high) in enumerate(ends)
            ]
        case spaces.Dict():
            prefix = "" if name in ("state", "action") else f"{name}_"
            return [(key, f"{prefix}{key}", part) for key, part in space.spaces.items()]
        case spaces.Tuple():
            return [(k, f"{name}_{k}", part) for k, part in enumerate(space.spaces)]
        case spaces.MultiDiscrete() | spaces.MultiBinary():
            sizes = getattr(space, "nvec", np.full(space.shape, 2))
            starts = getattr(space, "start", np.zeros(space.shape, int))
            return [
                (place, f"{name}_{k}", spaces.Discrete(int(sizes[place]), start=int(starts[place])))
                for k, place in enumerate(np.ndindex(sizes.shape))
            ]
    raise InputError(
        f"{name} has the space {space}, which is not discrete; discretise it in a wrapper"
    )


def _walk(
    space: Any, name: str, keys: tuple[Any, ...]
) -> Iterator[tuple[str, tuple[Any, ...], Any]]:
    children = _children(space, name)
    if children is None:
        yield name, keys, space
    for key, child_name, child in children or ():
        yield from _walk(child, child_name, (*keys, key))


def is_real(leaf: Any) -> bool:
    """Whether a single number's space is continuous."""
    return bool(leaf.dtype.kind == "f")


def values_of(name: str, leaf: Any) -> range:
    """The integers of a single number's space."""
    if is_real(leaf):
        raise InputError(f"{name} has the space {leaf}, which is not discrete; pass bins= for it")
    low = int(leaf.start if hasattr(leaf, "n") else leaf.low)
    count = int(leaf.n) if hasattr(leaf, "n") else int(leaf.high) + 1 - low
    if count > MAX_SIZE:
        raise InputError(
            f"{name} has {count:,} values, and a factor may have {MAX_SIZE:,}; bound it (in RDDL, "
            "by a state invariant or a precondition), or for a state pass bins="
        )
    return range(low, low + count)


class SpaceLayout:
    """`leaves` has the space of each single number in a `space`, by name.

    Numbers that would share a name go by their keys, joined with dots. Any part under one of the
    `skipped` keys is left out.
    """

    def __init__(self, space: Any, name: str, skipped: tuple[str, ...] = ()) -> None:
        leaves = [entry for entry in _walk(space, name, ()) if not set(entry[1][:1]) & set(skipped)]
        counts = Counter(entry[0] for entry in leaves)
        self._space = space
        self._keys = dict[str, tuple[Any, ...]]()
        self.leaves: dict[str, Any] = {}
        self._warned = False
        for leaf_name, keys, leaf in leaves:
            leaf_name = ".".join(map(str, keys)) if counts[leaf_name] > 1 else leaf_name
            while leaf_name in self.leaves:
                leaf_name += "_2"
            self.leaves[leaf_name] = leaf
            self._keys[leaf_name] = keys

    def split(self, member: Any) -> dict[str, Any]:
        """Each number of a member of the space."""
        by_name = {}
        try:
            for name, keys in self._keys.items():
                part = member
                for key in keys:
                    part = np.atleast_1d(part)[key] if isinstance(key, tuple) else part[key]
                by_name[name] = np.asarray(part).item()
        except (LookupError, TypeError, ValueError):
            raise InputError(f"{member!r} is not in the space {self._space}") from None
        return by_name

    def assemble(self, values: Mapping[str, Any]) -> Any:
        """The inverse of `split`."""
        remaining = (values[name] for name in self.leaves)

        def build(part: Any) -> Any:
            children = _children(part, "")
            if children is None:
                return (
                    next(remaining) if hasattr(part, "n") else np.array(next(remaining), part.dtype)
                )
            parts = {key: build(child) for key, _, child in children}
            if isinstance(part, Mapping):
                return parts
            if part.shape is None:
                return tuple(parts.values())
            return np.array(list(parts.values()), part.dtype).reshape(part.shape)

        return build(self._space)

    def joint_mask(self, mask: Any, sizes: Sequence[int]) -> np.ndarray:
        """A mask of the joint actions, the first factor running fastest.

        `mask` has an axis for each factor. Or it is shaped like the space, with None for a part
        that is free, as for Gymnasium's ``sample``. Or it is flat: an entry for each value of each
        factor, or failing that for each joint action.
        """
        try:
            flat = np.concatenate(list(self._mask_parts(self._space, mask)))
        except (LookupError, TypeError, ValueError):
            flat = np.empty(0)
        by_factor = len(flat) == sum(sizes)
        with suppress(ValueError):  # parts of unequal lengths
            shape = np.shape(mask) if len(sizes) > 1 else ()
            if shape == tuple(sizes) and (isinstance(mask, np.ndarray) or not by_factor):
                by_axes: np.ndarray = np.ravel(mask, order="F") != 0
                return by_axes
            if shape == (sum(sizes),) == (math.prod(sizes),) and not self._warned:
                self._warned = True
                log.warning(
                    "a flat mask of %d entries is read factor by factor; give a mask of the joint "
                    "actions the shape %s",
                    *(len(flat), tuple(sizes)),
                )
        if by_factor:
            parts = np.split(flat != 0, np.cumsum(sizes)[:-1])
            return np.ravel(reduce(np.logical_and.outer, parts[::-1]))
        if len(flat) != math.prod(sizes):
            raise InputError(f"the mask {mask!r} does not fit the actions {self._space}")
        is_legal: np.ndarray = flat != 0
        return is_legal

    def _mask_parts(self, space: Any, mask: Any) -> Iterator[np.ndarray]:
        from gymnasium.spaces import MultiBinary

        children = _children(space, "")
        nested = isinstance(mask, Mapping) or (
            isinstance(mask, tuple | list) and not all(map(np.isscalar, mask))
        )
        if mask is None and children is None:
            yield np.ones(len(values_of("action", space)))
        elif isinstance(space, MultiBinary) and np.shape(mask) == space.shape:
            yield np.ravel([(bit != 1, bit != 0) for bit in np.ravel(mask)])  # 2 leaves a bit free
        elif children is None or not (nested or mask is None):
            yield np.ravel(mask).astype(float)
        else:
            for key, _, child in children:
                steps = key if isinstance(key, tuple) else (key,)
                part = reduce(lambda m, k: None if m is None else m[k], steps, mask)
                yield from self._mask_parts(child, part)
