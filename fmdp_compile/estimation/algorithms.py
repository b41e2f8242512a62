"""The algorithms. Each names its parts."""

from dataclasses import dataclass

__all__ = ["ALGORITHMS", "Algorithm"]


@dataclass(frozen=True, kw_only=True)
class Algorithm:
    """A combination of parts."""

    estimator: str = "scopes"
    """``scopes`` is optimistic, ``posterior`` samples, ``flat`` merges, ``trees`` searches."""
    gadget: str = "direct"
    """``indices``, ``sequential`` or ``direct``."""
    schedule: str = "doubling"
    radii: str = "paper"
    """Whose confidence bounds ``--bounds paper`` stands for."""
    needs_scopes: bool = False
    """It learns no structure, so each factor must have one scope."""


ALGORITHMS = {
    "slf-ucrl": Algorithm(gadget="indices"),
    "nfa-slf-ucrl": Algorithm(gadget="sequential"),
    "dorl": Algorithm(needs_scopes=True),
    "nfa-dorl": Algorithm(gadget="sequential", needs_scopes=True),
    "factored-ucrl": Algorithm(radii="factored-ucrl", needs_scopes=True),
    "ucrl2": Algorithm(estimator="flat", radii="ucrl2"),
    "psrl": Algorithm(estimator="posterior", schedule="geometric", radii="tight"),
    "trees": Algorithm(estimator="trees", schedule="geometric"),
}
