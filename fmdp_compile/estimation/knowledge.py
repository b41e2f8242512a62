"""What the learner is told about structure, and the candidate scopes that leaves."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from fmdp_compile.errors import InputError, listing
from fmdp_compile.estimation.action_parents import sources_of, split_actions
from fmdp_compile.limits import Limits
from fmdp_compile.model.layout import Layout, Scope, padded
from fmdp_compile.model.spaces import Spaces
from fmdp_compile.parts import name_of
from fmdp_compile.settings import Settings

__all__ = ["Knowledge", "Prior", "grant"]

_ADVICE = (
    "lower --scope-size, use --always, --known, --parents, --candidates search or --algorithm trees"
)


@dataclass(frozen=True)
class Prior:
    """One target's candidates: those `listed`, or else every scope of this `size`."""

    size: int
    listed: tuple[Scope, ...] = ()
    grows: bool = False
    guessed: bool = False
    """The user chose the size, so it may be too small."""
    searched: bool = False
    """What is listed comes from a search in the data, within the user's bound `most` if any."""
    most: int | None = None
    doubles: bool = False
    """Whether it grows by the paper's rule, which compares plans."""
    single: bool = False
    """Whether a scope holds just one of `Knowledge.some`."""


@dataclass(frozen=True)
class Knowledge:
    """A `Prior` for each target. Every scope that is not listed contains `always`, and any of
    `some`. Scopes index the inputs of `counted`."""

    spaces: Spaces
    priors: tuple[Prior, ...]
    always: Scope = ()
    violated_assumption: str | None = None
    """Why the paper's guarantee is not about this problem."""

    each: bool = False
    """Whether a parent is one value of an action factor."""
    some: Scope = ()

    @cached_property
    def counted(self) -> Spaces:
        """The spaces whose inputs are the possible parents."""
        return split_actions(self.spaces) if self.each else self.spaces

    def label(self, target: int) -> str:
        """A target's name in options and messages."""
        name = self.spaces.targets[target]
        return name if target < len(self.spaces.states) or name == "reward" else f"reward_{name}"

    def resized(self, sizes: Iterable[int]) -> "Knowledge":
        priors = (replace(prior, size=size) for prior, size in zip(self.priors, sizes, strict=True))
        return replace(self, priors=tuple(priors))

    def relisted(self, lists: Iterable[Iterable[Iterable[int]]]) -> "Knowledge":
        pairs = zip(self.priors, lists, strict=True)
        priors = (replace(prior, listed=tuple(map(tuple, listed))) for prior, listed in pairs)
        return replace(self, priors=tuple(priors))

    def count(self, size: int, single: bool = False) -> int:
        """How many scopes have this size."""
        return self._total([1] * len(self.counted.inputs), size, single)

    def scopes(self, size: int, single: bool = False) -> np.ndarray:
        """Every scope of this size, in dictionary order."""
        others = sorted({*range(len(self.counted.inputs))} - {*self.always, *self.some})
        scopes = (
            tuple(sorted(rest + some + self.always))
            for count in self._how_many(size, single)
            for some in itertools.combinations(self.some, count)
            for rest in itertools.combinations(others, size - len(self.always) - count)
        )
        return padded(sorted(scopes))

    def check(self, limits: Limits) -> None:
        """Refuse candidates that are too many, before any is listed."""
        sizes, kinds = self.counted.sizes.tolist(), {(p.size, p.single) for p in self.priors}
        counts = {kind: self.count(*kind) for kind in kinds}
        count = sum(len(p.listed) or counts[p.size, p.single] for p in self.priors)
        limits.check("candidates", count, "there would be {} candidate scopes", _ADVICE)
        rows = {kind: self._total(sizes, *kind) for kind in kinds}
        cells = sum(
            width * (sum(map(self._rows, prior.listed)) or rows[prior.size, prior.single])
            for prior, width in zip(self.priors, self.spaces.widths.tolist(), strict=True)
        )
        limits.check(
            "cells", cells, "counting for the candidate scopes would take {} cells", _ADVICE
        )

    def candidates(self, limits: Limits) -> Layout:
        """The initial candidates."""
        self.check(limits)
        scopes = cache(self.scopes)
        blocks = [padded(p.listed) if p.listed else scopes(p.size, p.single) for p in self.priors]
        return Layout.of(self.counted, blocks)

    def _rows(self, scope: Scope) -> int:
        return math.prod(self.counted.inputs[index].size for index in scope)

    def _how_many(self, size: int, single: bool) -> range:
        """The numbers of `some` that a scope may hold."""
        room = size - len(self.always)
        return range(1, (min(room, 1) if single else room) + 1) if self.some else range(room >= 0)

    def _total(self, weights: Sequence[int], size: int, single: bool) -> int:
        """The sum, over the scopes of a size, of the product of their parents' `weights`."""

        def by_size(indices: Iterable[int]) -> list[int]:  # elementary symmetric polynomials
            totals = [1] + [0] * size
            for index in indices:
                totals = [
                    a + weights[index] * b for a, b in zip(totals, [0, *totals], strict=False)
                ]
            return totals

        some, others = (
            by_size(self.some),
            by_size({*range(len(weights))} - {*self.always, *self.some}),
        )
        total = sum(
            some[k] * others[size - len(self.always) - k] for k in self._how_many(size, single)
        )
        return total * math.prod(weights[index] for index in self.always)


def grant(spaces: Spaces, settings: Settings, truth: Sequence[Scope] | None = None) -> Knowledge:
    """The options as knowledge. Of the `truth`, only known scopes and default sizes get in."""
    each = settings.action_parents == "each" and "action_parents" not in settings.unread
    real, spaces = spaces, split_actions(spaces) if each else spaces
    names, state_factors = _Names(spaces, real), len(spaces.states)
    always = {index for text in settings.always for index in names.inputs(text, "--always")}
    sequential = settings.parts.gadget == "sequential"
    actions = set(range(state_factors, len(spaces.inputs)))
    always |= actions if sequential else set()
    some = actions if each and actions <= always else set()
    always -= some
    fewest = len(always) + bool(some)

    listed = _listed_scopes(names, settings, truth)
    sizes = {
        target: size
        for text, size in settings.scope_sizes.items()
        for target in names.targets(text, "--scope-size")
    }
    priors = []
    for target in range(len(spaces.targets)):
        size = sizes.get(target, settings.scope_size)
        if target in listed:
            priors.append(Prior(max(map(len, listed[target])), listed[target]))
        elif settings.candidates == "search" and settings.estimator.tabular:
            first = tuple(sorted(always | ({target} if target < state_factors else set())))
            most = size if isinstance(size, int) else None
            priors.append(Prior(len(first), (first,), searched=True, most=most))
        elif isinstance(size, int):
            if size < fewest:
                held = [*spaces.names(sorted(always)), *["an action value"] * bool(some)]
                raise InputError(
                    f"--scope-size {size} has no room for {listing(held)}, "
                    f"which every scope must hold; raise it to {fewest} or more"
                )
            priors.append(Prior(min(size, len(spaces.inputs)), guessed=True))
        elif size is None and truth is not None:
            peers = truth[:state_factors] if target < state_factors else truth[state_factors:]
            size = max(
                1, *(len(always.union(s)) + bool(some and some.isdisjoint(s)) for s in peers)
            )
            priors.append(Prior(size, single=all(len(some.intersection(s)) <= 1 for s in peers)))
        else:
            priors.append(Prior(max(1, fewest), grows=True, doubles=size == "double"))
    knowledge = Knowledge(
        real, tuple(priors), tuple(sorted(always)), None, each, tuple(sorted(some))
    )

    unknown = [
        knowledge.label(t)
        for t, prior in enumerate(priors)
        if len(prior.listed) != 1 or prior.searched
    ]
    if settings.estimator.needs_scopes and unknown:
        learner = "nfa-slf-ucrl" if sequential else "slf-ucrl"
        raise InputError(
            f"{name_of(settings.algorithm)} needs known scopes, and has none for "
            f"{listing(unknown)}; give --known all, or one --parents for each, or use "
            f"--algorithm {learner}"
        )
    return knowledge


def _listed_scopes(
    names: "_Names", settings: Settings, truth: Sequence[Scope] | None
) -> dict[int, tuple[Scope, ...]]:
    listed: dict[int, tuple[Scope, ...]] = {}
    for text, options in settings.parents.items():
        scopes = {
            tuple(sorted({i for part in scope for i in names.inputs(part, "--parents")}))
            for scope in options
        }
        for target in names.targets(text, "--parents"):
            listed[target] = tuple(sorted(scopes.union(listed.get(target, ()))))
            if not listed[target] or (len(listed[target]) > 1 and () in listed[target]):
                raise InputError(f"--parents {text}: give one scope, or several that are not empty")
    for text in settings.known:
        if truth is None:
            raise InputError(
                "--known needs a PROBLEM that has the true scopes; use --parents X=A,B"
            )
        for target in names.targets(text, "--known"):
            if listed.setdefault(target, (truth[target],)) != (truth[target],):
                raise InputError(f"--known {text} and --parents both give a scope for one factor")
    return listed


class _Names:
    """Finds factors by the names in an option. A name may itself hold commas."""

    def __init__(self, spaces: Spaces, real: Spaces) -> None:
        state_factors, inputs = len(spaces.states), spaces.inputs
        self._input_names = [factor.name for factor in inputs]
        self._target_names = list(spaces.targets)
        # Later entries win, so a factor's own name beats every shorthand.
        self._inputs = {"action": list(range(state_factors, len(inputs)))}
        self._inputs |= {
            f.name.removeprefix("action_"): [i] for i, f in enumerate(inputs) if i >= state_factors
        }
        for i, (column, _) in enumerate(sources_of(real) if spaces is not real else ()):
            if inputs[i].name != (name := real.inputs[column].name):
                self._inputs[name] = sorted({*self._inputs.get(name, ()), i})
        self._inputs |= {factor.name: [i] for i, factor in enumerate(inputs)}
        everything = list(range(len(spaces.targets)))
        self._targets = {"all": everything, "rewards": everything[state_factors:]}
        for prefix in ("", "reward_"):
            self._targets |= {
                prefix + name: [j] for j, name in enumerate(spaces.rewards, state_factors)
            }
        self._targets.setdefault("reward", everything[state_factors:])
        self._targets |= {factor.name: [i] for i, factor in enumerate(spaces.states)}

    def inputs(self, text: str, option: str) -> list[int]:
        return _find(
            text, self._inputs, lambda: f"{option}: the factors are {listing(self._input_names)}"
        )

    def targets(self, text: str, option: str) -> list[int]:
        return _find(
            text,
            self._targets,
            lambda: f"{option}: choose from all, rewards, {listing(self._target_names)}",
        )


def _find(text: str, table: dict[str, list[int]], hint: Callable[[], str]) -> list[int]:
    pieces, found = text.split(",") if text else [], []
    while pieces:
        for length in range(len(pieces), 0, -1):
            name = ",".join(pieces[:length]).strip()
            alike = (
                [name] if name in table else [key for key in table if key.lower() == name.lower()]
            )
            if len(alike) == 1:
                found += table[alike[0]]
                pieces = pieces[length:]
                break
        else:
            raise InputError(f"there is no factor {pieces[0].strip()!r} for {hint()}")
    return found
