"""The values that ``int`` fluents can take."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NoReturn

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.factors import MAX_SIZE
from fmdp_compile.formats.rddl.declarations import Bindings, Declarations
from fmdp_compile.formats.rddl.distributions import ENDLESS
from fmdp_compile.formats.rddl.factors import Ranges, groups_of, spelling_of
from fmdp_compile.formats.rddl.grounding import Grounder
from fmdp_compile.formats.rddl.step import Step
from fmdp_compile.formats.rddl.syntax import Expression, Fluent
from fmdp_compile.formats.rddl.terms import Term, additive_terms, conjuncts

__all__ = ["IntRanges"]

Bounds = tuple[float, float]
_OPEN = (-math.inf, math.inf)
_EXACT_ROUNDS = 8
"""Values are followed one by one for this many steps; then a range that still grows doubles."""


class IntRanges:
    """Finds ranges. `given` are the user's, and `declared` what invariants say of states."""

    def __init__(self, problem: Declarations, limits: Limits) -> None:
        self._problem = problem
        self._limits = limits
        self.states = [f for f in problem.fluents("state-fluent") if problem.is_int(f)]
        self._actions = [f for f in problem.fluents("action-fluent") if problem.is_int(f)]
        self.given = dict(self._given())
        self.declared = self._bounds(
            self.states, {}, "state-invariants", "state-action-constraints"
        )

    def _given(self) -> Iterator[tuple[Fluent, range]]:
        source = self._problem.source
        for name, (low, high) in sorted(source.ranges.items(), key=lambda item: "(" in item[0]):
            named = [f for f in self.states + self._actions if name in (f.name, str(f))]
            if not named:
                raise InputError(f"{source.name}: --int-range names {name}, which is no int fluent")
            for fluent in named:
                if fluent in self.states:
                    first = self._problem.value(fluent)
                    if not low <= first <= high:
                        raise InputError(
                            f"{source.name}: {fluent} starts at {first}, outside its --int-range"
                        )
                yield fluent, range(low, high + 1)

    def unbounded(self, fluent: Fluent) -> NoReturn:
        self._problem.fail(
            fluent.name,
            f"no bound on the int {fluent} follows from the conditions or from the values that it "
            f"can reach; give one, as in --int-range {fluent.name}=0..20",
        )

    def is_open(self, fluent: Fluent) -> bool:
        """Whether nothing but its reachable values can bound a state fluent."""
        return fluent not in self.given and any(map(math.isinf, self.declared[fluent]))

    def is_outside(self, fluent: Fluent, value: int) -> bool:
        """Whether a value breaks the invariants' bounds."""
        low, high = self.declared[fluent]
        return not low <= value <= high

    def with_actions(self, states: Ranges) -> Ranges:
        """These ranges, and those that the preconditions then leave the actions."""
        sections = ("action-preconditions", "state-action-constraints")
        ranges = dict(states)
        for fluent, (low, high) in self._bounds(self._actions, states, *sections).items():
            if fluent not in self.given and not high - low < MAX_SIZE:
                self.unbounded(fluent)
            if low > high:
                self._problem.fail(fluent.name, f"the preconditions leave {fluent} no value")
            ranges[fluent] = self.given.get(fluent) or range(int(low), int(high) + 1)
        return ranges

    def grow(
        self, successors: Callable[[Ranges], Mapping[Fluent, set[int]]], most: int
    ) -> tuple[Ranges, list[Fluent]]:
        """Ranges that hold all that `successors` leads to, and the fluents cut off at `most` steps.

        Each fluent is followed on its own, so a range may hold values that never occur. One value
        just past a declared bound stands for all that break it.
        """
        first = {f: int(self._problem.value(f)) for f in self.states}
        ranges: dict[Fluent, Sequence[int]] = {f: self.given.get(f, [v]) for f, v in first.items()}
        rounds = 0
        while True:
            next_values = successors(self.with_actions(ranges))
            reached = {}
            for fluent in (f for f in self.states if f not in self.given):
                low, high = self.declared[fluent]
                reached[fluent] = {int(min(max(v, low - 1), high + 1)) for v in next_values[fluent]}
                if max(map(abs, reached[fluent]), default=0) > ENDLESS / 2 > abs(first[fluent]):
                    self.unbounded(fluent)
                reached[fluent].add(first[fluent])
            before = dict(ranges)
            rounds = rounds + 1
            for fluent, values in reached.items():
                ranges[fluent] = every = sorted(values.union(before[fluent]))
                if every != before[fluent] and (rounds > _EXACT_ROUNDS or len(every) > most):
                    ranges[fluent] = self._widened(fluent, before[fluent], every, most)
            if ranges == before:
                cut = [fluent for fluent, values in reached.items() if values - set(ranges[fluent])]
                ranges |= {f: sorted(values) for f, values in reached.items() if f not in cut}
                return self.with_actions(ranges), cut

    def _widened(self, fluent: Fluent, old: Sequence[int], new: list[int], most: int) -> list[int]:
        first = int(self._problem.value(fluent))
        span = old[-1] - old[0]
        stride = math.gcd(*(value - first for value in new))
        span += -span % stride
        low, high = self.declared[fluent]
        reach = [(most if math.isinf(end) else MAX_SIZE // 2) * stride for end in (low, high)]
        start = min(new[0], old[0] - span) if new[0] < old[0] else old[0]
        stop = max(new[-1], old[-1] + span) if new[-1] > old[-1] else old[-1]
        values = range(max(start, first - reach[0]), min(stop, first + reach[1]) + 1, stride)
        return sorted({*old, *(int(min(max(value, low - 1), high + 1)) for value in values)})

    def _bounds(self, fluents: list[Fluent], known: Ranges, *sections: str) -> dict[Fluent, Bounds]:
        """What the linear conditions of some sections say of `fluents`."""
        bounds = dict.fromkeys(fluents, _OPEN)
        if not fluents:
            return bounds
        problem = self._problem
        ranges = {fluent: [0] for fluent in self.states + self._actions} | dict(known)
        groups = [*groups_of(problem, "state", ranges), *groups_of(problem, "action", ranges)]
        step = Step(problem, spelling_of(groups), self._limits, piecewise=True)
        unknown = {f.name for f in self.states + self._actions if f not in known}
        unknown |= {name for name in problem.cpfs if unknown & self._mentions(name)}
        sums = [
            linear
            for condition, bound in conjuncts(problem, *sections)
            for terms, strict in _at_most_zero(condition, bound)
            if (linear := _linear(step, terms, strict, bounds, unknown))
        ]
        for _ in range(3):
            for weights, room, strict in sums:
                least = {f: w * bounds[f][w < 0] for f, w in weights.items()}
                for fluent, weight in weights.items():
                    end = (room - sum(v for f, v in least.items() if f != fluent)) / abs(weight)
                    if math.isfinite(end):
                        end = math.ceil(end - 1e-9) - 1 if strict else math.floor(end + 1e-9)
                        low, high = bounds[fluent]
                        bounds[fluent] = (
                            (low, min(high, end)) if weight > 0 else (max(low, -end), high)
                        )
        return bounds

    def _mentions(self, name: str) -> set[str]:
        """The names that a cpf reads, directly or through interm-fluents."""
        cpfs = self._problem.cpfs
        mentioned = set[str]()
        waiting = [name]
        while waiting:
            fresh = {
                p.name for p in cpfs[waiting.pop()].expression.walk() if p.tag == "name"
            } - mentioned
            mentioned |= fresh
            waiting += fresh & cpfs.keys()
        return mentioned


def _at_most_zero(condition: Expression, bound: Bindings) -> Iterator[tuple[list[Term], bool]]:
    """The sums that a comparison keeps at or, if strict, below zero."""
    if len(condition.parts) != 2:
        return
    for small, large, tags in ((0, 1, ("<", "<=", "==")), (1, 0, (">", ">=", "=="))):
        if condition.tag in tags:
            left = condition.parts[small]
            right = (-1.0, condition.parts[large], bound)
            inside = left.tag == "call" and left.name == "abs" and len(left.parts) == 1
            for sign in (1.0, -1.0) if inside else (1.0,):
                yield (
                    [(sign, left.parts[0] if inside else left, bound), right],
                    condition.tag == tags[0],
                )


def _linear(
    step: Step, wholes: list[Term], strict: bool, wanted: Mapping[Fluent, Bounds], unknown: set[str]
) -> tuple[dict[Fluent, float], float, bool] | None:
    """A sum as the weights of the `wanted` fluents, and the most that they may add up to."""
    weights: dict[Fluent, float] = {}
    room = 0.0
    for weight, part, bound in (t for w in wholes for t in additive_terms(step, w, "a condition")):
        grounder = Grounder(step, "a condition", part.line)
        if part.tag == "name" and part.name in unknown:
            arguments = tuple(grounder.ground(operand, bound).value for operand in part.parts)
            fluent = Fluent(part.name, arguments)
            if fluent not in wanted:
                return None
            weights[fluent] = weights.get(fluent, 0) + weight
            continue
        values = grounder.diagrams.leaves(grounder.ground(part, bound))
        if any(operand.tag == "name" and operand.name in unknown for operand in part.walk()):
            return None
        if not all(isinstance(value, int | float) for value in values):
            return None
        room -= min(weight * value for value in values)
    return {fluent: weight for fluent, weight in weights.items() if weight}, room, strict
