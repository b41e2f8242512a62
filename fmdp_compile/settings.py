"""How to learn: the command line's options, for Python."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from fmdp_compile.algorithms import (
    ALGORITHMS,
    AUTO,
    BOUNDS,
    ESTIMATORS,
    EXPLORATIONS,
    SCHEDULES,
    Algorithm,
)
from fmdp_compile.errors import InputError, listing
from fmdp_compile.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.model.objective import check_objective
from fmdp_compile.parts import FORMATS, identity_of, name_of, version_of
from fmdp_compile.planning.oracle import Oracle, PlannerOptions

__all__ = ["CHOICES", "DEFAULT_STEPS", "PARTS", "Settings"]

log = logging.getLogger(__name__)

_OPTIONS = {"preconditions": "no-preconditions", "scope_sizes": "scope-size"}
"""The options that are not named after their fields."""
DEFAULT_STEPS = 20_000

_OWN_ORACLES = ("auto", "exact", "approx", "vi", "none")

CHOICES = {
    "action_parents": ("whole", "each"),
    "candidates": ("all", "search", "relational"),
    "dialect": ("boolean", "enum"),
}
PARTS = {"algorithm": ALGORITHMS, "bounds": BOUNDS, "schedule": SCHEDULES}
"""The fields that take a part of the user's own."""


def _names(given: object, option: str) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f"--{option} takes names, not {given!r}")
    return tuple(names)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What a learner is told, and how it plans. Each field is the option of the same name.

    Args:
        algorithm: ``"auto"``, ``"trees"``, ``"relational"``, ``"slf-ucrl"`` or another of
            docs/choosing.md; or an `Algorithm`.
        bounds: The confidence bounds: ``"tight"``, ``"paper"``, or a `ConfidenceSet`.
        delta: The chance that they fail.
        scope_size: A bound on every scope, or ``"auto"`` or ``"double"`` to grow one.
        scope_sizes: Such bounds for single factors.
        known: Factors whose true scopes are granted; also ``"rewards"`` or ``"all"``.
        parents: For some factors, the only candidate scopes.
        always: Factors that are in every candidate.
        schedule: When an episode ends: ``"doubling"``, ``"batched"``, ``"geometric"``, or a
            `Schedule`. By default the algorithm's own, but with an outside planner ``"batched"``.
        seed: Seeds all randomness.
        large_factors: Whether to use the gadget with one action value for each scope.
        preconditions: Whether a gadget's files state its legal choices.
        emit: The formats to write: ``"rddl"``, ``"spudd"``, ``"prism"``, or a `Format`.
        dialect: Of RDDL: ``"boolean"``, which every tool reads, or ``"enum"``.
        spudd_init: Whether a SPUDD file gets an ``init`` block.
        oracle: The planner: a name, or an `Oracle`.
        fallback: The oracle that carries on if it fails.
        planner: The options of an outside planner.
        limits: How large the job may be.
        horizon: Score the total of so many steps. ``"own"`` takes a file's horizon and discount.
            ``"none"`` asks for the average reward, or where trials end, their total.
        discount: Weigh each later step by this, from above 0 to 1; a lone 1 asks for the total.
            With neither argument, ``trees`` and ``relational`` take a file's own objective.
        candidates: ``"all"`` scopes within the bound; a few that a ``"search"`` proposes; or
            ``"relational"`` ones, which are features of an object and share their counts.
        action_parents: Whether a parent is a ``"whole"`` action factor, or ``"each"`` value is one.
        start_from: The option ``--from``: folders of earlier relational runs, on any instances of
            the same domain, whose steps count too.

    Raises:
        InputError: If a value is out of range.

    >>> Settings(algorithm="psrl", known=["rewards"], parents={"up0": [["up0", "action"]]}).bounds
    'tight'
    """

    algorithm: str | Algorithm = AUTO
    bounds: Any = "tight"
    delta: float = 0.01
    scope_size: int | str | None = None
    scope_sizes: Mapping[str, int | str] = field(default_factory=dict)
    known: Sequence[str] = ()
    parents: Mapping[str, Sequence[Sequence[str] | str]] = field(default_factory=dict)
    always: Sequence[str] = ()
    schedule: Any = None
    seed: int = 0
    large_factors: bool = False
    preconditions: bool = True
    emit: Sequence[Any] = ()
    dialect: str = "boolean"
    spudd_init: bool = False
    oracle: str | Oracle = "auto"
    fallback: str | None = None
    planner: PlannerOptions = field(default_factory=PlannerOptions)
    limits: Limits = DEFAULT_LIMITS
    horizon: int | str | None = None
    discount: float | None = None
    candidates: str = "all"
    action_parents: str = "whole"
    start_from: Sequence[str | Path] = ()

    def __post_init__(self) -> None:
        check_objective(self.horizon, self.discount)
        forms = self.emit if isinstance(self.emit, list | tuple) else [self.emit]
        object.__setattr__(self, "emit", tuple(forms))
        for form in forms:
            FORMATS.load(form)
        _ = self.own_parts  # refuses any that is unknown
        folders = [self.start_from] if isinstance(self.start_from, str | Path) else self.start_from
        object.__setattr__(self, "start_from", tuple(map(str, folders)))
        for name in ("known", "always"):
            object.__setattr__(self, name, _names(getattr(self, name), name))
        for name, scopes in self.parents.items():
            if isinstance(scopes, str) or not isinstance(scopes, Sequence):
                raise InputError(f"the parents of {name} are a list of scopes, not {scopes!r}")
        parents = {x: [_names(s, "parents") for s in scopes] for x, scopes in self.parents.items()}
        object.__setattr__(self, "parents", parents)
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(
                    f"--{name.replace('_', '-')} is one of {listing(choices)}, not {value!r}"
                )
        if not (isinstance(self.delta, float) and 0 < self.delta < 1):
            raise InputError(f"--delta lies between 0 and 1, not at {self.delta!r}")
        if self.seed < 0:
            raise InputError(f"--seed must not be negative, but is {self.seed}")
        for size in (self.scope_size, *self.scope_sizes.values()):
            if size not in (None, "auto", "double") and not (type(size) is int and size > 0):
                raise InputError(
                    f"--scope-size is a positive integer or auto or double, not {size!r}"
                )
        if self.large_factors and self.algorithm not in (AUTO, "slf-ucrl"):
            raise InputError(
                f"--large-factors chooses a gadget of slf-ucrl, not of {name_of(self.algorithm)}"
            )

    @property
    def chosen(self) -> bool:
        """Whether the algorithm is fixed: by name, or by an option that only ``slf-ucrl`` has."""
        own = self.bounds != "tight" or self.large_factors or self.candidates != "all"
        own |= self.action_parents == "each" or self.scope_size == "double"
        return own or self.algorithm != AUTO

    def names(self) -> dict[str, str]:
        """Name the parts, for a report.

        Returns:
            The names of the algorithm, the bounds, and any schedule of the user's own.
        """
        named = ("algorithm", "bounds", *self.own_parts)
        return {name: name_of(getattr(self, name)) for name in named}

    @property
    def identity(self) -> str | None:
        """A text that only equal settings share. None if they hold code that has no version."""
        versions = version_of(*self.own_parts.values(), *map(FORMATS.load, self.emit))
        if versions is None or not isinstance(self.oracle, str):
            return None
        given = {option.name: getattr(self, option.name) for option in fields(self)}
        given["emit"] = [identity_of(form) for form in self.emit]
        return repr([versions, *map(identity_of, given.values())])

    def warn_ignored(self, names: Iterable[str], by: str) -> None:
        """Warn of each field that was set in vain.

        Args:
            names: The fields that are not read.
            by: Who does not read them, for the message.
        """
        defaults = Settings()
        for name in names:
            if getattr(self, name) != getattr(defaults, name):
                option = _OPTIONS.get(name, name.replace("_", "-"))
                log.warning("--%s makes no difference to %s, so it is ignored", option, by)

    @cached_property
    def parts(self) -> Algorithm:
        """The algorithm; until ``auto`` is resolved, ``slf-ucrl``."""
        return ALGORITHMS.load(self.algorithm)

    @cached_property
    def estimator(self) -> Any:
        """The algorithm's estimator."""
        shares = self.candidates == "relational" and self.parts.estimator == "scopes"
        return ESTIMATORS.load("shared-scopes" if shares else self.parts.estimator)

    @cached_property
    def exploration(self) -> Any:
        """Its way to explore."""
        return EXPLORATIONS.load(self.parts.exploration)

    @cached_property
    def episode_rule(self) -> Any:
        """The `Schedule` that holds."""
        return SCHEDULES.load(self.schedule or self.default_schedule)

    @property
    def default_schedule(self) -> Any:
        """The algorithm's, unless an outside planner would be asked too often under it."""
        outside = self.oracle not in _OWN_ORACLES and "algorithm" not in self.own_parts
        return "batched" if outside and self.estimator.tabular else self.parts.schedule

    @cached_property
    def confidence_set(self) -> Any:
        """The `ConfidenceSet` that holds."""
        return BOUNDS.load("tight" if "bounds" in self.unread else self.bounds)

    @property
    def unread(self) -> tuple[str, ...]:
        """The fields that make no difference to the algorithm."""
        direct = ("preconditions",) * (self.parts.gadget == "direct")
        return (*self.estimator.unread, *self.exploration.unread, *direct)

    @property
    def own_parts(self) -> dict[str, Any]:
        """The user's own parts, by their fields."""
        given = {name: getattr(self, name) for name in PARTS}
        return {
            name: PARTS[name].load(part)
            for name, part in given.items()
            if part is not None and not (isinstance(part, str) and part in PARTS[name].ours)
        }
