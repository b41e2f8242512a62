"""The surviving scopes, as findings."""

from collections.abc import Sequence

import numpy as np

from fmdp_compile.compiler.action_parents import sources_of
from fmdp_compile.compiler.estimator import EstimatorOptions
from fmdp_compile.compiler.findings import Finding, Findings
from fmdp_compile.compiler.knowledge import Knowledge
from fmdp_compile.compiler.scopes.confidence import Paper
from fmdp_compile.compiler.scopes.structure import STANDING, Structure
from fmdp_compile.compiler.scopes.tight_bounds import evidence
from fmdp_compile.core.model.layout import Scope
from fmdp_compile.core.model.lifted_features import SchemaFeatures
from fmdp_compile.core.model.spaces import Spaces

__all__ = ["summarise", "summarise_objects"]


def summarise(
    spaces: Spaces, structure: Structure, truth: Sequence[Scope] | None, options: EstimatorOptions
) -> Findings:
    """The findings. Scopes come best first, except that the paper's test ranks nothing."""
    ranked = not isinstance(options.confidence_set, Paper)
    layout, initial = structure.counts.layout, structure.initial
    scores = evidence(structure.counts).marginal

    def finding(target: int) -> Finding:
        true = None if truth is None else spaces.names(truth[target])
        if layout.spaces != spaces:  # a flat learner lets everything depend on everything
            every = spaces.names(range(len(spaces.inputs)))
            return Finding([every], every, 1, true, 0, [])
        tables = layout.tables(target)
        candidates = initial.tables(target)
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

    findings = [(name, finding(target)) for target, name in enumerate(spaces.targets)]
    return Findings(dict(findings[: len(spaces.states)]), dict(findings[len(spaces.states) :]))


def summarise_objects(
    knowledge: Knowledge,
    structures: Sequence[tuple[SchemaFeatures, Structure]],
    truth: Sequence[Scope] | None,
    rewards: Findings,
) -> Findings:
    """The findings where objects share their scopes: in features, and in ground factors.

    A set of features is wrong for an object if it does not read all of its true parents.
    """
    spaces = knowledge.spaces
    findings = {}
    shared = {}
    columns = (
        [c for c, _ in sources_of(spaces)]
        if knowledge.splits_actions
        else range(len(spaces.inputs))
    )
    for schema, structure in structures:
        layout = structure.counts.layout
        scores = evidence(structure.counts).marginal
        ranked = sorted(layout.tables(0), key=lambda table: -round(scores[table], 6))
        scopes = [layout.scope(table) for table in ranked]
        initial = [structure.initial.scope(table) for table in structure.initial.tables(0)]
        shared[schema.name] = {
            "objects": len(schema.targets),
            "features": [feature.name for feature in schema.features],
            "scopes": [layout.spaces.names(scope) for scope in scopes],
            "initial_candidates": len(initial),
        }
        for k, target in enumerate(schema.targets):
            names = [spaces.names(schema.parents(k, scope)) for scope in scopes]
            findings[target] = Finding(names, names[0], len(initial))
            if truth is not None:
                true = {columns[index] for index in truth[target]}
                wrong = [t for t, z in enumerate(initial) if not true <= {*schema.parents(k, z)}]
                fallen = [step for step in structure.fell[wrong].tolist() if step != STANDING]
                marks = spaces.names(sorted(true)), len(wrong) - len(fallen), fallen
                findings[target] = Finding(names, names[0], len(initial), *marks)
    transitions = {spaces.targets[target]: findings[target] for target in sorted(findings)}
    return Findings(transitions, rewards.rewards, {"shared": shared})
