"""``shape``: pay r + γ·E[h(s′) | s, a] − h(s), so that a shallow search sees far.

This is potential-based shaping (Ng, Harada and Russell, 1999). The added terms telescope, whatever
h is: no policy's gain changes, and every policy's value falls by h of the start. Under a horizon
that takes h = 0 after the last step, so the DBN then counts its steps down.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from fmdp_compile.compiler.gadgets.gadget import COUNTDOWN
from fmdp_compile.compiler.gadgets.parts import add_factor
from fmdp_compile.compiler.passes.base import Compilation, Keeps, Pass
from fmdp_compile.compiler.passes.editing import edited, named
from fmdp_compile.compiler.passes.features import Features, choose_groups
from fmdp_compile.compiler.passes.value_function import (
    Dynamics,
    Sampled,
    Samples,
    Tables,
    fit_values,
)
from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.layout import Scope
from fmdp_compile.core.model.network import SHAPING
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.core.model.tabulating import amount_tree, fill_table
from fmdp_compile.core.model.trees import (
    FALSE,
    TRUE,
    Copy,
    Tree,
    parents,
    scaled,
    switch,
    when,
)
from fmdp_compile.formats.lowering import ENDED

__all__ = ["Shape"]

_MOST_CELLS = 100_000
"""Of one term's table. A group of factors that would need more is left out of h."""


class Shape(Pass):
    name = "shape"
    keeps = Keeps.OPTIMUM

    def apply(self, compilation: Compilation) -> Compilation:
        if compilation.objective.kind == "total":
            raise InputError(
                "the pass shape would change the total of a trial that never ends; give --horizon "
                "or --discount"
            )
        with edited(compilation.gadget.dbn) as dbn:
            terms = _Terms(dbn)
            values = _values(compilation, terms)
            if compilation.objective.horizon and compilation.gadget.countdown is None:
                _add_countdown(dbn)
            _add_rewards(dbn, [terms.tree(group, table) for group, table in values.items()])

        start = compilation.model.start
        at_starts = sum(table[*start.states[:, group].T] for group, table in values.items())
        offset = (
            0.0 if compilation.objective.is_average else np.sum(start.probabilities * at_starts)
        )
        unchanged = "No policy's gain changes by that."
        lower = f"So add {offset:.12g} to a value here, before it is put in the problem's units."
        dbn.annotations.notes.append(
            "The reward is shaped: each step also pays the rise that it expects in an estimate of "
            f"the state's value. {unchanged if compilation.objective.is_average else lower}"
        )
        return compilation.with_dbn(dbn, float(offset))


def _values(compilation: Compilation, terms: "_Terms") -> dict[Scope, np.ndarray]:
    """h, as a table for each group of real state factors."""
    model = compilation.model
    dynamics: Dynamics
    if isinstance(model, PlainModel):
        dynamics = Sampled(model.dbn, compilation.seed)
    else:
        dynamics = Tables.likeliest(model)
    sizes = [factor.size for factor in model.spaces.states]
    features = Features(sizes, choose_groups(sizes, dynamics.scopes, terms.fits))
    weights = fit_values(dynamics, features, Samples.of(compilation), compilation.objective)
    # The constant counts only where a trial may end, if only by a discount. It then keeps each
    # step's pay near 0, so that a sampled ending adds little noise to a search.
    if not terms.endings and compilation.objective.discount == 1:
        weights[0] = 0
    return features.tables(weights)


def _add_countdown(dbn: DBN) -> None:
    """The steps left, and two bits that spare the rewards a look at all its values."""
    steps = dbn.horizon
    left = add_factor(dbn, "steps_left", steps + 1, COUNTDOWN, initial=steps)
    goes_on = add_factor(dbn, "goes_on", 2, COUNTDOWN, initial=int(steps > 1))
    running = add_factor(dbn, "running", 2, COUNTDOWN, initial=1)
    dbn.transitions[left.name] = when(left, 0, FALSE, Copy(left.name, shift=steps))
    dbn.transitions[goes_on.name] = when(left, range(min(3, left.size)), FALSE, TRUE)
    dbn.transitions[running.name] = Copy(goes_on.name)
    for name, tree in dbn.rewards.items():
        dbn.rewards[name] = when(running, 1, tree, FALSE)


def _add_rewards(dbn: DBN, terms: Sequence[Tree]) -> None:
    """Add terms to the reward of a step, which is the mean of its factors."""
    count = len(dbn.rewards) + len(terms)
    share = count / len(dbn.rewards)
    for name, tree in dbn.rewards.items():
        dbn.rewards[name] = scaled(tree, share)
    for number, tree in enumerate(terms):
        name = f"shaping_{number}"
        while name in dbn.rewards:
            name += "_2"
        dbn.rewards[name] = scaled(tree, count)
        dbn.network.graph.nodes["reward", name]["part"] = SHAPING


class _Terms:
    """Turns a table of h into a reward of a DBN, whose real state factors come first."""

    def __init__(self, dbn: DBN) -> None:
        self._dbn = dbn
        self._factors = {factor.name: factor for factor in dbn.inputs}
        # Actions come first in a term, so that a planner reads one branch for each.
        self._order = {f.name: place for place, f in enumerate([*dbn.actions, *dbn.states])}
        self.endings = named(dbn, [ENDED])
        self._next = cache(self._probabilities)

    def fits(self, group: Scope) -> bool:
        return math.prod(self._factors[name].size for name in self._scope(group)) <= _MOST_CELLS

    def _members(self, group: Scope) -> list[str]:
        return [*(self._dbn.states[place].name for place in group), *self.endings]

    def _scope(self, group: Scope) -> list[str]:
        members = self._members(group)
        read = set(members).union(*(parents(self._dbn.transitions[name]) for name in members))
        return sorted(read, key=self._order.__getitem__)

    def _probabilities(self, name: str) -> tuple[list[str], np.ndarray]:
        """A factor's parents, and its table on them."""
        tree = self._dbn.transitions[name]
        scope = sorted(parents(tree))
        table = np.zeros([self._factors[read].size for read in (*scope, name)])
        fill_table(table, scope, tree, is_reward=False)
        return scope, table

    def tree(self, group: Scope, values: np.ndarray) -> Tree:
        """γ·E[h(s′)] − h(s), for one table of h."""
        for _ in self.endings:
            values = np.stack([values, np.zeros_like(values)], axis=-1)
        members = self._members(group)
        scope = self._scope(group)
        factors = [self._factors[name] for name in scope]
        present = self._on_scope(scope, values, [scope.index(name) for name in members])

        # Sum out one member's next value at a time. Those axes are numbered after the scope's.
        expected = values
        axes = [len(scope) + k for k in range(len(members))]
        for k, name in enumerate(members):
            read, table = self._next(name)
            table_axes = [*map(scope.index, read), len(scope) + k]
            left = sorted({*axes, *table_axes} - {len(scope) + k})
            expected = np.einsum(expected, axes, table, table_axes, left)
            axes = left
        following = self._dbn.discount * self._on_scope(scope, expected, axes)

        term = amount_tree(factors, (following - present).ravel())
        countdown = named(self._dbn, [COUNTDOWN])
        if not countdown:
            return term
        goes_on, running = (Factor.numbered(name, 2) for name in countdown[1:])
        last = when(running, 1, amount_tree(factors, -present.ravel()), FALSE)
        return switch(goes_on, {0: last, 1: term})

    def _on_scope(self, scope: list[str], table: np.ndarray, axes: list[int]) -> np.ndarray:
        """A table whose `axes` are some of a scope's, spread over all of them."""
        shape = [self._factors[name].size for name in scope]
        spread = [size if axis in axes else 1 for axis, size in enumerate(shape)]
        return np.broadcast_to(table.transpose(np.argsort(axes)).reshape(spread), shape)
