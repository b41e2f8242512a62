"""The passes that make up for what one planner misreads, or cannot do."""

from dataclasses import dataclass

import numpy as np

from fmdp_compile.compiler.gadgets.gadget import GUARD, STOPWATCH
from fmdp_compile.compiler.gadgets.parts import add_factor, one_of
from fmdp_compile.compiler.passes.base import Compilation, Keeps, Pass
from fmdp_compile.compiler.passes.editing import edited, named, readers
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.trees import (
    FALSE,
    TRUE,
    Copy,
    Tree,
    distribution,
    scaled,
    tabulate,
    when,
)

__all__ = ["Guard", "LatchPaidActions", "LookAhead", "StopAtRandom", "Stopwatch"]


@dataclass(frozen=True)
class LookAhead(Pass):
    """The files state another horizon, for a planner that looks as far ahead as they say.

    Under the average reward theirs is only a stand-in, so the optimum is kept.
    """

    steps: int
    keeps: str = Keeps.OPTIMUM
    name = "look-ahead"

    def rewrite(self, dbn: DBN) -> DBN:
        if dbn.horizon == self.steps:
            return dbn
        return dbn.copy(horizon=self.steps, own=dbn.own and Objective(self.steps, dbn.discount))


class StopAtRandom(Pass):
    """PROST ignores a discount, but not a probability of stopping."""

    name = "stop-at-random"
    keeps = Keeps.OPTIMUM

    def rewrite(self, dbn: DBN) -> DBN:
        if dbn.discount == 1:
            return dbn
        with edited(dbn) as stopping:
            stopped = add_factor(stopping, "stopped", 2, "latch")
            coin = distribution([dbn.discount, 1 - dbn.discount])
            stopping.transitions[stopped.name] = when(stopped, 1, TRUE, coin)
            for name, tree in dbn.rewards.items():
                stopping.rewards[name] = when(stopped, 1, FALSE, tree)
        stopping.discount = 1.0
        stopping.own = Objective(dbn.own.horizon, total=True) if dbn.own else None
        return stopping


class Guard(Pass):
    """A bit that is never true, though PROST's parser cannot tell. It mends three things.

    - The parser drops a fluent that is constant from the first state, and other states are then
      misread. So where the bit is true, each real factor takes its next value in turn.
    - It compares the rewards of actions that have no precondition with z3, which hangs on a long
      reward. So that the bit is false is a precondition of all.
    - Its test for dead ends would follow a step counter for ever. That precondition turns it off.
    """

    name = "guard"
    keeps = Keeps.OPTIMUM

    def rewrite(self, dbn: DBN) -> DBN:
        with edited(dbn) as guarded:
            # The parser takes each fluent on its own, and so misses that one of these is true.
            fresh = add_factor(guarded, "fresh", 2, GUARD, initial=1)
            begun = add_factor(guarded, "begun", 2, GUARD)
            never = add_factor(guarded, "never", 2, GUARD)
            guarded.transitions[fresh.name] = FALSE
            guarded.transitions[begun.name] = TRUE
            guarded.transitions[never.name] = one_of([fresh, begun], [(0, 0)])
            guarded.preconditions.append(when(never, 0, TRUE, FALSE))
            for name in named(dbn, ["state"]):
                guarded.transitions[name] = when(never, 1, Copy(name, 1), dbn.transitions[name])
        return guarded


class LatchPaidActions(Pass):
    """PROST merges actions with equal successors, whatever they pay. A latch parts them."""

    name = "latch-paid-actions"
    keeps = Keeps.OPTIMUM

    @staticmethod
    def needed_for(dbn: DBN) -> list[Factor]:
        """The actions that a reward reads. Shaping does not count: equal successors get the
        same."""
        rewards = {("reward", name) for name in dbn.rewards.keys() - dbn.shaping}
        return [factor for factor in dbn.actions if rewards.intersection(readers(dbn, factor.name))]

    def rewrite(self, dbn: DBN) -> DBN:
        paid = self.needed_for(dbn)
        if not paid:
            return dbn
        with edited(dbn) as latched:
            for action in paid:
                name = latched.unused_name(f"held_{action.name}")
                latched.add_state(Factor(name, action.values), GUARD)
                latched.transitions[name] = Copy(action.name)
        return latched


@dataclass(frozen=True)
class Stopwatch(Pass):
    """Storm gives a policy for the total until a goal, and wants no reward negative.

    So a last factor counts the steps down to 0, and jumps there with what the discount lacks of 1.
    In place of a total it takes a discount, and then keeps nothing.
    """

    keeps: str = Keeps.OPTIMUM
    name = "stopwatch"

    def apply(self, compilation: Compilation) -> Compilation:
        gadget = compilation.gadget.dbn
        assert gadget.own
        objective = gadget.own.bounded(100 * gadget.period)
        steps = objective.horizon or 1
        lift = max(0.0, -min(gadget.spaces().scale.lows))

        def count_down(row: tuple[int, ...]) -> Tree:
            probabilities = np.zeros(steps + 1)
            probabilities[max(row[0] - bool(objective.horizon), 0)] = objective.discount
            probabilities[0] += 1 - objective.discount
            return distribution(probabilities)

        with edited(gadget) as dbn:
            left = add_factor(dbn, "left", steps + 1, STOPWATCH, initial=steps)
            dbn.transitions[left.name] = tabulate([left], count_down)
            for name, tree in gadget.rewards.items():
                dbn.rewards[name] = when(left, 0, FALSE, scaled(tree, 1, lift))
        dbn.discount = 1.0
        dbn.own = Objective(total=True)
        return compilation.with_dbn(dbn, -lift * objective.weight)
