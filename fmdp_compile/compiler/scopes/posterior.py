"""Posterior sampling over unknown scopes, for ``psrl``."""

import numpy as np

from fmdp_compile.compiler.scopes.counts import Counts
from fmdp_compile.compiler.scopes.tight_bounds import evidence
from fmdp_compile.core.model.layout import Layout

__all__ = ["best_tables", "sample_posterior"]

_LEAST_WEIGHT = 1e-7
"""Keeps every outcome possible in floating point, as it is in the posterior."""


def best_tables(layout: Layout, scores: np.ndarray) -> np.ndarray:
    """Each target's table with the highest score; the first, among equals."""
    return np.lexsort([-scores, layout.target])[layout.first[:-1]]


def sample_posterior(counts: Counts, random: np.random.Generator) -> tuple[Layout, np.ndarray]:
    """Draw each target's scope by its marginal likelihood, then its rows from Dirichlet(N + ½)."""
    layout, cells = counts.layout, counts.cells
    if len(layout) > len(layout.spaces.targets):
        scores = evidence(counts).marginal + random.gumbel(size=len(layout))
        layout, places = layout.select(best_tables(layout, scores))
        cells = cells[places]
    weights = np.maximum(random.standard_gamma(cells + 0.5), _LEAST_WEIGHT)
    widths = np.repeat(layout.width, layout.rows)
    return layout, weights / np.repeat(np.add.reduceat(weights, layout.row_starts), widths)
