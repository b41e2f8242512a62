"""A step as one row for each object of a schema, and the test that the objects are alike."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from fmdp_compile.compiler.estimator import EstimatorOptions
from fmdp_compile.compiler.knowledge import Knowledge, Prior
from fmdp_compile.compiler.scopes.growth import better_scopes
from fmdp_compile.compiler.scopes.views import View
from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.lifted_features import SchemaFeatures
from fmdp_compile.core.model.spaces import RewardScale, Spaces
from fmdp_compile.core.model.steps import Batches, Steps

__all__ = ["ObjectView", "refutation"]

_NO_REWARD = Prior(0, ((),))
"""Spaces need a reward, so an object's has one that is always 0."""


class ObjectView(View):
    """The inputs are a `schema`'s features, and the one state factor is its fluent.

    A candidate has `size` features; without a size, the bound grows. It holds each fluent of the
    object's own that reads only inputs in `always`.
    """

    def __init__(self, schema: SchemaFeatures, size: int | None, always: Collection[int]) -> None:
        self.schema = schema
        objects = range(len(schema.targets))
        fluent, *others = (
            Factor.numbered(feature.name, feature.size) for feature in schema.features
        )
        spaces = Spaces((fluent,), tuple(others), ("reward",), RewardScale((0.0,)))
        held = tuple(
            f
            for f, feature in enumerate(schema.features)
            if feature.is_own and all(set(schema.parents(k, [f])) <= set(always) for k in objects)
        )
        least = min(max(size or 1, len(held)), len(schema.features))
        prior = Prior(least, grows=size is None, guessed=size is not None)
        super().__init__(Knowledge(spaces, (prior, _NO_REWARD), held))

    def inputs(self, inputs: np.ndarray) -> np.ndarray:
        return self.schema.values(inputs).reshape(-1, len(self.schema.features))

    def steps(self, steps: Steps) -> Steps:
        targets = self.schema.targets
        outcomes = [self.schema.outcomes(k)[steps.successors[:, t]] for k, t in enumerate(targets)]
        successors = np.column_stack(outcomes).astype(VALUE).reshape(-1, 1)
        weights = steps.weights.repeat(len(targets))
        return Steps(self.inputs(steps.inputs), successors, np.zeros(successors.shape), weights)


def refutation(
    view: ObjectView,
    knowledge: Knowledge,
    ground: Spaces,
    batches: Batches,
    options: EstimatorOptions,
) -> str | None:
    """What the data say against all the candidates of a schema, if anything.

    The rivals read more features, or which object it is, or another object's next value, or for one
    object any ground factor.
    """
    name = view.schema.name
    size = knowledge.priors[0].size
    count = len(view.schema.targets)
    advice = "so no guarantee holds; use --candidates all or --algorithm relational"

    def numbered() -> Iterable[Steps]:
        for steps in batches():
            numbers = np.tile(np.arange(count, dtype=VALUE), len(steps.inputs))
            yield _beside(view.steps(steps), numbers[:, None])

    identity = Factor.numbered("which object x is", count)
    rival = _rival(knowledge, [identity], numbered, options)
    if rival:
        refuted_by = f"{{{', '.join(rival)}}} explains {name} significantly better"
        if identity.name in rival:
            return f"the objects differ: {refuted_by} than what they share, {advice}"
        advice = f"raise it with --scope-size {len(rival)}"
        return f"the scope size {size} is too small: {refuted_by}; {advice}"
    other = Factor.numbered("another object's next value", view.schema.features[0].size)

    def with_another() -> Iterable[Steps]:
        for steps in map(view.steps, batches()):
            before = np.roll(steps.successors.reshape(-1, count), 1, axis=1)
            # The first object has none before it, so each row is a fresh draw given those above.
            yield _beside(steps, before.reshape(-1, 1)).select(np.arange(before.size) % count > 0)

    if count > 1 and _rival(knowledge, [other], with_another, options):
        return f"the objects share a shock: one's next {name} tells of another's, {advice}"
    inputs = [replace(factor, name=f"the factor {factor.name}") for factor in ground.inputs]
    strict = replace(options, delta=options.delta / count)
    for k, target in enumerate(view.schema.targets):
        alone = ObjectView(view.schema.of_object(k), size, ())

        def with_inputs(alone: ObjectView = alone) -> Iterable[Steps]:
            return (_beside(alone.steps(steps), steps.inputs) for steps in batches())

        rival = _rival(knowledge, inputs, with_inputs, strict)
        if rival:
            refuted_by = f"{{{', '.join(rival)}}} explains {ground.states[target].name}"
            cause = f"{refuted_by} significantly better than its features"
            return f"a relation is missing: {cause}, {advice}"
    return None


def _beside(steps: Steps, more: np.ndarray) -> Steps:
    return replace(steps, inputs=np.hstack([steps.inputs, more]))


def _rival(
    knowledge: Knowledge, more: Sequence[Factor], batches: Batches, options: EstimatorOptions
) -> list[str]:
    """A larger scope, which may read some `more` inputs, that refutes all the candidates."""
    size = knowledge.priors[0].size
    listed = Prior(size, tuple(map(tuple, knowledge.scopes(size).tolist())))
    spaces = replace(knowledge.spaces, actions=(*knowledge.spaces.actions, *more))
    wider = Knowledge(spaces, (listed, _NO_REWARD))
    return spaces.names(better_scopes(wider, [0], batches, options).get(0, ()))
