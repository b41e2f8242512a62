"""The surviving scopes, as findings."""

from collections.abc import Sequence

import numpy as np

from fmdp_compile.estimation.findings import Finding, Findings
from fmdp_compile.estimation.scopes.confidence import Paper
from fmdp_compile.estimation.scopes.structure import STANDING, Structure
from fmdp_compile.estimation.scopes.tight_bounds import evidence
from fmdp_compile.model.layout import Scope
from fmdp_compile.model.spaces import Spaces
from fmdp_compile.settings import Settings

__all__ = ["summarise"]


def summarise(
    spaces: Spaces, structure: Structure, truth: Sequence[Scope] | None, settings: Settings
) -> Findings:
    """The findings. Scopes come best first, except that the paper's test ranks nothing."""
    ranked = not isinstance(settings.confidence_set, Paper)
    layout, initial = structure.counts.layout, structure.initial
    scores = evidence(structure.counts).marginal

    def finding(target: int) -> Finding:
        true = None if truth is None else spaces.names(truth[target])
        if layout.spaces != spaces:  # a flat learner lets everything depend on everything
            every = spaces.names(range(len(spaces.inputs)))
            return Finding([every], every, 1, true, 0, [])
        tables, candidates = layout.tables(target), initial.tables(target)
        by_score = sorted(tables, key=lambda table: -round(scores[table], 6))
        scopes = [spaces.names(layout.scope(table)) for table in (by_score if ranked else tables)]
        best = spaces.names(layout.scope(by_score[0]))
        if truth is None:
            return Finding(scopes, best, len(candidates))
        wrong = np.ones(len(candidates), bool)
        for scope in getattr(truth[target], "equivalents", [truth[target]]):
            wrong &= np.isin(initial.parents[candidates], scope).sum(axis=1) < len(scope)
        fell = structure.fell[candidates][wrong]
        fallen = fell[fell != STANDING].tolist()
        return Finding(scopes, best, len(candidates), true, len(fell) - len(fallen), fallen)

    found = [(name, finding(target)) for target, name in enumerate(spaces.targets)]
    return Findings(dict(found[: len(spaces.states)]), dict(found[len(spaces.states) :]))
