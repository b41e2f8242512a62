"""``pin``: make the optimistic choices in advance, and leave the planner the real actions alone.

Let G(i, v) = ∂E[h(s′)]/∂Pᵢ(v) be what the value function gains from a little more probability on
value v of factor i. At a sample of states and actions, each factor keeps the surviving table whose
floors cost least by G, and each row's slack goes to the value with the most G.

The result lies in the confidence set, but need not be optimistic.
"""

from dataclasses import replace

import numpy as np

from fmdp_compile.compiler.gadgets.builders import Direct
from fmdp_compile.compiler.passes.base import Compilation, Keeps, Pass
from fmdp_compile.compiler.passes.features import Features, Marginals, choose_groups
from fmdp_compile.compiler.passes.value_function import Samples, Tables, fit_values
from fmdp_compile.core.model.layout import Layout, Scope
from fmdp_compile.core.model.optimistic import OptimisticModel

__all__ = ["Pin"]

_SCATTERED = 100
_RECENT = 300
"""The pairs at which G is taken: mostly where the learner has lately been."""
_STRAYING = 5
"""One in so many of those takes another pair's action, so that untried ones have a say."""
_MERGED_ROWS = 512
"""Where a boolean's scopes have so few rows together, each row picks among them for itself."""
_CELLS_AT_ONCE = 1 << 22


class Pin(Pass):
    name = "pin"
    keeps = Keeps.NEITHER

    def apply(self, compilation: Compilation) -> Compilation:
        model = compilation.model
        # No gadget expresses an L1 ball, and building one says so.
        if (
            not (isinstance(model, OptimisticModel) and model.has_choices)
            or model.radii is not None
        ):
            return compilation
        model = model.merged(_MERGED_ROWS)
        spaces = model.spaces
        sizes = [factor.size for factor in spaces.states]
        reference = Tables.likeliest(model)
        features = Features(sizes, choose_groups(sizes, reference.scopes))
        samples = Samples.of(compilation)
        weights = fit_values(reference, features, samples, compilation.objective)

        pairs = _pairs(samples, len(sizes), compilation.seed)
        gradients = _gradients(features.tables(weights), reference.marginals(pairs)[: len(sizes)])
        # A reward's outcomes are a miss and a hit, so it stays optimistic.
        gradients += [np.tile([0.0, 1.0], (len(pairs), 1))] * len(spaces.rewards)
        tables = [_best_table(model, target, pairs, g) for target, g in enumerate(gradients)]
        layout, cells = model.layout.select(np.array(tables))
        probabilities = model.floors[cells]
        for target, gradient in enumerate(gradients):
            _give_slack(layout, probabilities, target, pairs, gradient)

        pinned = OptimisticModel(layout, probabilities, model.initial)
        pinned = replace(pinned, starts=model.starts, preconditions=model.preconditions)
        return compilation.with_model(pinned, Direct())


def _pairs(samples: Samples, state_factors: int, seed: int) -> np.ndarray:
    random = np.random.default_rng([seed, 19])
    recent = random.permutation(samples.recent)[:_RECENT]
    straying = recent[::_STRAYING]
    straying[:, state_factors:] = random.choice(samples.scattered, len(straying))[:, state_factors:]
    return np.vstack([samples.scattered[: _SCATTERED + _RECENT - len(recent)], recent])


def _gradients(values: dict[Scope, np.ndarray], marginals: Marginals) -> list[np.ndarray]:
    """G for each state factor: (pairs, its values)."""
    gradients = [np.zeros(marginal.shape) for marginal in marginals]
    for group, table in values.items():
        for axis, factor in enumerate(group):
            # Take the expectation over the group's other members, the last first.
            expected = np.moveaxis(table, axis, 0)[None]
            for other in reversed([member for member in group if member != factor]):
                expected = np.einsum("p...v,pv->p...", expected, marginals[other])
            gradients[factor] += expected
    return gradients


def _rows(layout: Layout, tables: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The first cell of each pair's row in each table: (pairs, tables)."""
    within = (pairs[:, layout.parents[tables]] * layout.strides[tables]).sum(axis=-1)
    cells: np.ndarray = layout.offset[tables] + within
    return cells


def _best_table(
    model: OptimisticModel, target: int, pairs: np.ndarray, gradient: np.ndarray
) -> int:
    """The surviving table with the largest Σ floor(v)·(G(v) − max G) over the pairs."""
    layout = model.layout
    tables = np.array(layout.tables(target))
    losses = gradient - gradient.max(axis=1, keepdims=True)
    outcomes = np.arange(gradient.shape[1])
    scores = []
    for some in np.array_split(tables, 1 + len(tables) * gradient.size // _CELLS_AT_ONCE):
        floors = model.floors[_rows(layout, some, pairs)[..., None] + outcomes]
        scores.append(np.einsum("ptv,pv->t", floors, losses))
    return int(tables[np.concatenate(scores).argmax()])


def _give_slack(
    layout: Layout, floors: np.ndarray, target: int, pairs: np.ndarray, gradient: np.ndarray
) -> None:
    """Fill up each row of a target's table in place. The mean G speaks for rows with no pair."""
    width = gradient.shape[1]
    rows = layout.view(floors, target).reshape(-1, width)
    numbers = (_rows(layout, np.array([target]), pairs)[:, 0] - layout.offset[target]) // width
    votes = np.tile(gradient.mean(axis=0), (len(rows), 1))
    np.add.at(votes, numbers, gradient)
    rows[np.arange(len(rows)), votes.argmax(axis=1)] += np.maximum(1 - rows.sum(axis=1), 0)
