"""Counts of a unit's neighbours, as more factors of its state."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.fleet import Count, Coupling, Trait, counted
from fmdp_compile.core.model.steps import History, Steps, concatenate
from fmdp_compile.planning.objects.population import value_sets

__all__ = ["count_factor", "counts_in", "traits_of", "with_counts"]

_FEW = 6
"""Up to so many values, each is counted for itself."""
_SMALL, _MOST_BINS = 4, 8
"""Counts up to the first are told apart. Larger ones get so many bins."""


def traits_of(factor: Factor) -> Iterator[Trait]:
    """Those of one factor that are worth counting.

    >>> [trait.name for trait in traits_of(Factor.numbered("wear", 3))]
    ['wear_0', 'wear_1', 'wear_2', 'wear_from_1']
    """
    name = factor.name
    labels = factor.values
    last = factor.size - 1
    if factor.edges:
        labels = ("", *(f"{edge:g}" for edge in factor.edges))
    elif factor.size <= _FEW or not factor.ordered:
        for k, label in enumerate(labels[: 2 * _FEW] if last else ()):
            yes = last == 1 and label.lower() in ("1", "true", "yes")
            yield Trait(name if yes else f"{name}_{label}", name, k, k)
    firsts = range(1, factor.size) if factor.size <= _FEW else [r[0] for r in value_sets(factor)]
    if factor.ordered:
        for k in firsts:
            if k < last or factor.edges:
                yield Trait(f"{name}_from_{labels[k]}", name, k, last)


def count_factor(name: str, counts: np.ndarray) -> Factor:
    """A factor for these counts, and for any larger.

    >>> count_factor("n", np.array([0, 1, 2])).values
    ('0', '1', '2 or more')
    """
    large = np.sort(counts[counts > _SMALL])
    cuts = large[len(large) * np.arange(_MOST_BINS) // _MOST_BINS].tolist() if len(large) else []
    edges = sorted({*range(1, min(max(counts.max(), 1), _SMALL) + 1), *cuts})
    labels = [
        str(a) if a == b - 1 else f"{a} to {b - 1}"
        for a, b in zip([0, *edges], edges, strict=False)
    ]
    return Factor(name, (*labels, f"{edges[-1]} or more"), tuple(map(float, edges)))


def counts_in(history: History, coupling: Coupling, counts: Sequence[Count]) -> list[np.ndarray]:
    """Each of some counts, at each step."""
    assert coupling.links
    steps = concatenate(list(history.batches()))
    links = coupling.links.matrices(history.units)
    columns = {
        f.name: column for f, column in zip(history.spaces.inputs, steps.inputs.T, strict=True)
    }
    place = (steps.context["unit"], steps.context["period"])
    everyone = np.ones(len(steps.inputs))
    return [
        counted(
            links[relation],
            *place,
            trait.holds(columns[trait.factor]) if trait.factor else everyone,
        )
        for _, relation, trait in counts
    ]


def with_counts(history: History, coupling: Coupling, counts: Sequence[Count]) -> History:
    """The state also holds these counts. No rule moves them, so they are their own next values."""
    spaces = history.spaces
    factors = []
    values = []
    for (name, *_), numbers in zip(counts, counts_in(history, coupling, counts), strict=True):
        if any(factor.name == name for factor in spaces.inputs):
            raise InputError(f"{history.name}: --links gives {name}, so pass --ignore {name}")
        factors.append(count_factor(name, numbers))
        values.append(np.searchsorted(factors[-1].edges, numbers, side="right").astype(VALUE))
    more = np.column_stack(values)
    width = len(spaces.states)

    def batches() -> Iterator[Steps]:
        done = 0
        for part in history.batches():
            added = more[done : (done := done + len(part.inputs))]
            inputs, successors = (
                np.hstack([states[:, :width], added, states[:, width:]])
                for states in (part.inputs, part.successors)
            )
            yield replace(part, inputs=inputs, successors=successors)

    spaces = replace(spaces, states=(*spaces.states, *factors))
    return replace(
        history, spaces=spaces, initial=np.append(history.initial, more[0]), batches=batches
    )
