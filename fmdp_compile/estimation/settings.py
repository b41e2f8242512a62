"""How to learn: the command line's options, for Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

from fmdp_compile.errors import InputError, listing
from fmdp_compile.estimation.algorithms import ALGORITHMS, Algorithm
from fmdp_compile.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.model.objective import check_objective
from fmdp_compile.planning.oracle import Oracle, PlannerOptions

__all__ = ["CHOICES", "DEFAULT_STEPS", "Settings"]

DEFAULT_STEPS = 20_000

CHOICES = {
    "algorithm": tuple(ALGORITHMS),
    "bounds": ("tight", "paper"),
    "schedule": ("doubling", "geometric"),
    "candidates": ("all", "search"),
    "dialect": ("boolean", "enum"),
    "emit": ("rddl", "spudd", "prism"),
}


class _Unchosen(str):
    """The default algorithm, which gives way to ``trees`` where it cannot run."""


def _names(given: object, option: str) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f"--{option} takes names, not {given!r}")
    return tuple(names)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the option of the same name; docs/commands.md explains them.

    `scope_size` bounds every scope, and `scope_sizes` single factors; a bound may be ``"auto"``.
    `parents` lists candidate scopes by factor. `oracle` is a name or an `Oracle`.

    >>> Settings(algorithm="psrl", known=["rewards"], parents={"up0": [["up0", "action"]]}).bounds
    'tight'
    """

    algorithm: str = _Unchosen("slf-ucrl")
    bounds: str = "tight"
    delta: float = 0.01
    scope_size: int | str | None = None
    scope_sizes: Mapping[str, int | str] = field(default_factory=dict)
    known: Sequence[str] = ()
    parents: Mapping[str, Sequence[Sequence[str] | str]] = field(default_factory=dict)
    always: Sequence[str] = ()
    schedule: str | None = None
    seed: int = 0
    large_factors: bool = False
    preconditions: bool = True
    emit: Sequence[str] = ()
    dialect: str = "boolean"
    spudd_init: bool = False
    oracle: str | Oracle = "auto"
    fallback: str | None = None
    planner: PlannerOptions = field(default_factory=PlannerOptions)
    limits: Limits = DEFAULT_LIMITS
    # A sweep's stored runs are keyed by the repr, so later fields stay out of it.
    horizon: int | str | None = field(default=None, repr=False)
    discount: float | None = field(default=None, repr=False)
    candidates: str = field(default="all", repr=False)

    def __post_init__(self) -> None:
        check_objective(self.horizon, self.discount)
        for name in ("known", "always", "emit"):
            object.__setattr__(self, name, _names(getattr(self, name), name))
        for name, scopes in self.parents.items():
            if isinstance(scopes, str) or not isinstance(scopes, Sequence):
                raise InputError(f"the parents of {name} are a list of scopes, not {scopes!r}")
        parents = {x: [_names(s, "parents") for s in scopes] for x, scopes in self.parents.items()}
        object.__setattr__(self, "parents", parents)
        for name, choices in CHOICES.items():
            for value in self.emit if name == "emit" else [getattr(self, name)]:
                if value not in choices and (name, value) != ("schedule", None):
                    raise InputError(f"--{name} is one of {listing(choices)}, not {value!r}")
        if not (isinstance(self.delta, float) and 0 < self.delta < 1):
            raise InputError(f"--delta lies between 0 and 1, not at {self.delta!r}")
        if self.seed < 0:
            raise InputError(f"--seed must not be negative, but is {self.seed}")
        for size in (self.scope_size, *self.scope_sizes.values()):
            if size not in (None, "auto") and not (type(size) is int and size > 0):
                raise InputError(f"--scope-size is a positive integer or auto, not {size!r}")
        if self.large_factors and self.algorithm != "slf-ucrl":
            raise InputError(
                f"--large-factors chooses a gadget of slf-ucrl, not of {self.algorithm}"
            )

    @property
    def chosen(self) -> bool:
        """Whether the algorithm is fixed: by name, or by an option that only ``slf-ucrl`` has."""
        own = self.bounds == "paper" or self.large_factors or self.candidates == "search"
        return own or not isinstance(self.algorithm, _Unchosen)

    @property
    def later_fields(self) -> dict[str, object]:
        """The fields outside the repr that are not at their defaults."""
        return {
            f.name: v
            for f in fields(self)
            if not f.repr and (v := getattr(self, f.name)) != f.default
        }

    @property
    def parts(self) -> Algorithm:
        return ALGORITHMS[self.algorithm]

    @property
    def radii(self) -> str:
        """Whose confidence bounds are used."""
        return self.parts.radii if self.bounds == "paper" else "tight"
