"""What the user knows: a reward, what is legal, and rules for next values, as tables."""

import graphlib
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.functions import (
    Bound,
    UserRule,
    amount_of,
    bind,
    names_read,
    probabilities_of,
)
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import NEXT_MISSING, History, Steps
from fmdp_compile.core.model.tabulating import MOST_CELLS, Draws, cell_count
from fmdp_compile.core.model.trees import FALSE, TRUE, Tree, can_hold, tabulate
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.heuristics.trees.given import GivenRule
from fmdp_compile.heuristics.trees.rewards import RewardTable

__all__ = ["Known", "KnownReward"]

log = logging.getLogger(__name__)

_Result = TypeVar("_Result")
_MOST_RULE_CELLS = 4 * MOST_CELLS


def _bound(rule: UserRule, what: str, spaces: Spaces, *, drawn: bool = True) -> Bound:
    named = [(factor.name, factor) for factor in spaces.inputs]
    inputs = len(named)
    states = len(spaces.states)
    wholes = [range(states), range(states, inputs)]
    if drawn:
        named += [(f"next_{factor.name}", factor) for factor in spaces.states]
        named += [(factor.name, factor) for factor in spaces.observed]
        wholes.append(range(inputs, inputs + states))
    return bind(rule, what, named, wholes)


def _guarded(
    bound: Bound,
    what: str,
    read: Callable[[Any], _Result],
    spaces: Spaces,
    if_illegal: _Result,
) -> Callable[[tuple[int, ...]], _Result]:
    """The function of value indices, whose result is `read`, and whose failures say where. It may
    fail on an action that is illegal in `spaces`, and then gives `if_illegal`."""

    def call(row: tuple[int, ...]) -> _Result:
        values = bound.values(row)
        try:
            return read(bound.call(values))
        except Exception as error:  # the user's code
            cells = zip(bound.columns, bound.scope, row, strict=True)
            fixed = {factor.name: value for k, factor, value in cells if k < len(spaces.inputs)}
            if not can_hold(spaces.preconditions, spaces.inputs, fixed):
                return if_illegal
            if str(error).startswith(what):
                raise
            cause = error if isinstance(error, InputError) else f"it raised {error!r}"
            given = listing(map("{0.name} = {1!r}".format, bound.scope, values), 12)
            raise InputError(f"{what}, at {given or 'any step'}: {cause}") from error

    return call


def _sizes(bound: Bound, what: str) -> tuple[int, ...]:
    cases = cell_count(bound.scope, range(len(bound.scope)))
    if cases > _MOST_RULE_CELLS:
        raise InputError(
            f"{what} has {cases:,} cases, and may have {_MOST_RULE_CELLS:,}; let it take only the "
            "columns that it needs, by name"
        )
    return tuple(factor.size for factor in bound.scope)


class KnownReward:
    """The user's reward function, on the columns of `spaces`."""

    def __init__(self, rule: UserRule, spaces: Spaces) -> None:
        self.bound = _bound(rule, "the reward function", spaces)
        self._amount = _guarded(self.bound, "the reward function", _amount, spaces, 0.0)
        self._pay = cache(lambda row: _finite(self._amount(row)))
        self._inputs = len(spaces.inputs)
        self.reads_drawn = max(self.bound.columns, default=0) >= len(spaces.inputs)

    def of(self, steps: Steps) -> np.ndarray:
        """What each step pays."""
        values = np.hstack([steps.inputs, steps.successors])[:, list(self.bound.columns)]
        if not self.bound.columns:
            return np.full(len(values), self._pay(()))
        firsts, numbers = group_rows(values)
        paid: np.ndarray = np.array([self._pay(tuple(row)) for row in values[firsts].tolist()])[
            numbers
        ]
        return paid

    def paying(self, history: History) -> History:
        """The history with these rewards in place of its own."""

        def batches() -> Iterator[Steps]:
            for steps in history.batches():
                if self.reads_drawn and steps.marked(NEXT_MISSING).any():
                    log.warning(
                        "rows with no next state are left out, as the reward function needs that"
                    )
                    steps = steps.select(~steps.marked(NEXT_MISSING))
                if len(steps.inputs):
                    yield replace(steps, rewards=self.of(steps)[:, None])

        return replace(
            history, spaces=replace(history.spaces, rewards=("reward",)), batches=batches
        )

    def table(self) -> RewardTable | None:
        """The reward of every case; None if there are too many."""
        amounts = self._amounts
        if amounts is None:
            log.warning(
                "the reward function has %s cases, too many to list, so the reward is learned "
                "from what it pays on the log's steps",
                f"{math.prod(factor.size for factor in self.bound.scope):,}",
            )
            return None
        return RewardTable(self.bound.columns, np.where(np.isinf(amounts), 0, amounts))

    def preconditions(self) -> tuple[Tree, ...]:
        """The tree of the actions that −∞ does not forbid, if it forbids any."""
        amounts = self._amounts
        if amounts is None or not (forbidden := np.isinf(amounts)).any():
            return ()
        drawn = tuple(k for k, column in enumerate(self.bound.columns) if column >= self._inputs)
        if (forbidden.any(axis=drawn) != (always := forbidden.all(axis=drawn))).any():
            raise InputError(
                "the reward function: −∞ forbids an action, so it cannot depend on the next state"
            )
        scope = [factor for k, factor in enumerate(self.bound.scope) if k not in drawn]
        return (tabulate(scope, lambda row: FALSE if always[row] else TRUE),)

    @cached_property
    def _amounts(self) -> np.ndarray | None:
        sizes = [factor.size for factor in self.bound.scope]
        if cell_count(self.bound.scope, range(len(sizes))) > MOST_CELLS:
            return None
        return np.reshape(list(map(self._amount, np.ndindex(*sizes))), sizes)


def _amount(result: Any) -> float:
    return -math.inf if np.isscalar(result) and result == -math.inf else amount_of(result)


def _finite(amount: float) -> float:
    """A logged step that −∞ forbids is reported as illegal, and pays nothing."""
    return amount if math.isfinite(amount) else 0.0


@dataclass(frozen=True)
class Known:
    """Functions as for `define_problem`. They may also read next values and observed columns."""

    reward: UserRule | None = None
    legal: UserRule | None = None
    transitions: Mapping[str, UserRule] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, rule in self._rules.items():
            if not callable(rule[-1] if isinstance(rule, tuple) and len(rule) == 2 else rule):
                raise InputError(f"{name} must be a function, not {rule!r}")

    @property
    def _rules(self) -> dict[str, UserRule]:
        rules = {"reward": self.reward, "legal": self.legal}
        rules |= {f"next_{name}": rule for name, rule in self.transitions.items()}
        return {name: rule for name, rule in rules.items() if rule is not None}

    @property
    def names(self) -> list[str]:
        """All that the functions may read."""
        return [name for rule in self._rules.values() for name in names_read(rule)]

    def preconditions(self, spaces: Spaces) -> tuple[Tree, ...]:
        """The tree of what is legal, if that is known."""
        if self.legal is None:
            return ()
        bound = _bound(self.legal, "legal", spaces, drawn=False)
        _sizes(bound, "legal")
        return (tabulate(bound.scope, _guarded(bound, "legal", _truth, spaces, FALSE)),)

    def rules(self, spaces: Spaces) -> dict[int, GivenRule]:
        """The rule of each state factor that has one, by its number."""
        numbers = {factor.name: k for k, factor in enumerate(spaces.states)}
        odd = [f"next_{name}" for name in self.transitions if name not in numbers]
        if odd:
            raise InputError(
                f"there is a rule {listing(odd)}, but the states are {listing(numbers)}"
            )
        rules = {
            numbers[name]: _rule(rule, spaces.states[numbers[name]], spaces)
            for name, rule in self.transitions.items()
        }
        reads = {k: {c - len(spaces.inputs) for c in rule.columns} for k, rule in rules.items()}
        try:
            graphlib.TopologicalSorter(reads).prepare()
        except graphlib.CycleError as error:
            names = listing(f"next_{spaces.states[k].name}" for k in error.args[1][1:])
            raise InputError(f"the rules {names} read their own results") from None
        return rules


def _truth(result: Any) -> Tree:
    if not isinstance(result, Real | np.bool_) or result not in (0, 1):
        raise InputError(f"it must be true or false, not {result!r}")
    return TRUE if result else FALSE


def _rule(rule: UserRule, factor: Factor, spaces: Spaces) -> GivenRule:
    what = f"next_{factor.name}"
    beyond = list[float]()
    bound = _bound(rule, what, spaces)
    sizes = _sizes(bound, what)

    @cache
    def index(value: Any) -> int:
        try:
            return factor.index(value)
        except InputError:
            if not (isinstance(value, Real) and factor.ordered and np.isfinite(float(value))):
                raise
        beyond.append(float(value))
        return int(np.abs(factor.numbers - float(value)).argmin())

    probabilities = _guarded(
        bound, what, lambda result: probabilities_of(result, index), spaces, {0: 1.0}
    )
    cells = [
        (case, outcome, probability)
        for case, row in enumerate(np.ndindex(*sizes))
        for outcome, probability in probabilities(row).items()
        if probability
    ]
    if beyond:
        log.warning(
            "%s can give values that the log lacks (%s), and the nearest are used; --int-range "
            "%s=LOW..HIGH would add integers",
            what,
            listing((f"{value:g}" for value in sorted(beyond)), 4),
            factor.name,
        )
    return GivenRule(bound.columns, sizes, Draws(*map(np.array, zip(*cells, strict=True))))
