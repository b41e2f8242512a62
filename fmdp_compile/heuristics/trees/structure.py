"""From rows to a model: each factor's rule, the ending and the reward."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fmdp_compile.compiler.knowledge import Knowledge
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.steps import NEXT_MISSING
from fmdp_compile.core.model.tabulating import WIDE
from fmdp_compile.core.simulation.kernels import map_threads
from fmdp_compile.heuristics.trees.coding import Coding
from fmdp_compile.heuristics.trees.dynamics import Dynamics, columns_of
from fmdp_compile.heuristics.trees.features import features_of
from fmdp_compile.heuristics.trees.given import GivenRule
from fmdp_compile.heuristics.trees.noise import ScaledEffects, fit_noise
from fmdp_compile.heuristics.trees.offsets import Sum
from fmdp_compile.heuristics.trees.rewards import Reward, RewardSearch, RewardTable
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.heuristics.trees.search import Search
from fmdp_compile.heuristics.trees.tally import Rows
from fmdp_compile.heuristics.trees.terms import Term
from fmdp_compile.heuristics.trees.transitions import TransitionSearch
from fmdp_compile.heuristics.trees.weak import Eligible, fit_weak_effects

__all__ = ["StructureSearch"]

_WIDEST_SUM = 200
"""A sum with more values is not offered to the reward."""
_FEW_MISSING = 0.1
"""If no more of the steps lack a next state, the ending and the reward may read that."""


@dataclass(frozen=True)
class StructureSearch:
    """If `numeric`, it looks for offsets and hinges too. Some `rules`, by their drawn column from
    0, and the `reward` may be given."""

    knowledge: Knowledge
    numeric: bool = False
    rules: Mapping[int, GivenRule] = field(default_factory=dict)
    reward: RewardTable | None = None

    @cached_property
    def factors(self) -> list[Factor]:
        return columns_of(self.knowledge.spaces)

    @property
    def _inputs(self) -> int:
        return len(self.knowledge.spaces.inputs)

    def moves(self, rows: Rows) -> Dynamics:
        """The best model, without its reward."""
        drawn = range(len(self.factors) - self._inputs)
        rules = dict[int, Rule | GivenRule](self.rules)
        observed = rows.with_next_state()
        if len(observed.values):
            search = TransitionSearch(self.knowledge, observed, numeric=self.numeric)
            rules |= search.rules([target for target in drawn if target not in rules])
        ending = None
        if rows.ends.any():
            ahead = np.arange(len(self.factors)) >= self._inputs
            options = [ahead, ~ahead, ahead | ~ahead] if self._sees_next(rows) else [~ahead]
            endings = [self._ending(rows, allowed) for allowed in options]
            # A test of the next state alone is the usual ending, and the cheapest to plan with.
            ending = max(enumerate(endings), key=lambda pair: pair[1].score - 3 * pair[0])[1]
        return Dynamics(self.knowledge.spaces, list(map(rules.get, drawn)), ending, None)

    def rewards(self, moves: Dynamics, rows: Rows, start: Iterable[Term] = ()) -> list[Reward]:
        """The best model of the reward, and then any simpler one that the data cannot rule out."""
        if self.reward:
            return [self.reward]
        listed = all(prior.listed for prior in self.knowledge.priors[len(moves.spaces.states) :])
        observed = rows.with_next_state() if self._sees_next(rows) and not listed else None
        return self._reward_search(moves).best(rows, observed, start)

    def thinned(self, dynamics: Dynamics, rows: Rows) -> Dynamics:
        """The same without the parents that may be there by chance."""
        rows = rows.with_next_state()
        search = TransitionSearch(self.knowledge, rows, numeric=self.numeric)
        data = features_of(self.factors, rows.values, rows.weights)

        def thin(target: int) -> Rule | GivenRule | None:
            rule = dynamics.rules[target]
            return search.thinned(target, rule, data) if isinstance(rule, Rule) else rule

        rules = map_threads(thin, range(len(dynamics.rules)), data.values.size)
        return replace(dynamics, rules=rules)

    def again(self, dynamics: Dynamics, rows: Rows) -> Dynamics:
        """A model of the same kind, searched for anew under other weights of the same rows."""
        observed = rows.with_next_state()
        search = TransitionSearch(self.knowledge, observed, numeric=self.numeric)
        data = features_of(self.factors, observed.values, observed.weights)
        rules = [
            search.regrown(target, rule, data) if isinstance(rule, Rule) else rule
            for target, rule in enumerate(dynamics.rules)
        ]
        ending = dynamics.ending
        if ending:
            ahead = np.arange(len(self.factors)) >= self._inputs
            kinds = {column >= self._inputs for column in ending.reads} or {False}
            ending = self._ending(rows, np.isin(ahead, list(kinds)))
        reward = dynamics.reward and self._reward_search(dynamics).again(
            dynamics.reward, self.usable(rows)
        )
        return Dynamics(dynamics.spaces, rules, ending, reward)

    def with_weak_effects(self, dynamics: Dynamics, rows: Rows, *, every: bool) -> Dynamics:
        """The same, with weak effects on each rule, the ending and the reward."""
        spaces = dynamics.spaces
        observed = rows.with_next_state()
        usable = self.usable(rows)
        search = TransitionSearch(self.knowledge, observed, numeric=self.numeric)

        def tilted(target: int) -> Rule | GivenRule | None:
            rule = dynamics.rules[target]
            if not isinstance(rule, Rule):
                return rule
            if rule.coding.size > WIDE and not every:  # its DBN would need a table for each value
                return rule
            eligible = Eligible(spaces, search.allowed(target, rule), rule.reads, every)
            outcomes = observed.values[:, self._inputs + target].astype(np.int64)
            return rule.with_weak_effects(eligible, observed.values, outcomes, observed.weights)

        rules = map_threads(tilted, range(len(dynamics.rules)), 10 * observed.values.size)
        ending = dynamics.ending
        if ending:
            eligible = Eligible(spaces, range(self._inputs), ending.reads, every)
            ending = ending.with_weak_effects(eligible, usable.values, usable.ends, usable.weights)
        weak = self._weak_reward(dynamics, usable, every)
        return Dynamics(spaces, rules, ending, dynamics.reward, weak)

    def usable(self, rows: Rows) -> Rows:
        """The rows for a model that may read the next state."""
        return rows.with_next_state() if self._sees_next(rows) else rows

    def _sees_next(self, rows: Rows) -> bool:
        unseen = rows.weights * (rows.marks & NEXT_MISSING > 0)
        return not unseen @ rows.ends and unseen.sum() <= _FEW_MISSING * rows.weights.sum()

    def _ending(self, rows: Rows, allowed: np.ndarray) -> Rule:
        rows = self.usable(rows)
        ahead = np.arange(len(self.factors)) >= self._inputs
        data = features_of(self.factors, rows.values, rows.weights)
        search = Search(self.factors, data, rows.ends, Coding(2))
        return search.thinned(search.best(allowed, ahead), allowed, (), None)

    def _reward_scopes(self) -> list[set[int]]:
        listed = [
            prior.listed for prior in self.knowledge.priors[len(self.knowledge.spaces.states) :]
        ]
        scopes = [set(scope) for scopes in listed for scope in scopes]
        return scopes if all(listed) else [set(range(self._inputs))]

    def _reward_search(self, dynamics: Dynamics) -> RewardSearch:
        """Terms may read each factor's change, and each offset with its residual."""
        sums: list[tuple[tuple[int, int], ...]] = []
        for target, (factor, rule) in enumerate(
            zip(dynamics.spaces.states, dynamics.rules, strict=False)
        ):
            if factor.is_integer and factor.size > 2:
                offsets = (
                    [offset.parts for offset in rule.offsets] if isinstance(rule, Rule) else []
                )
                sums += [parts for parts in offsets if len(parts) > 1]
                for parts in (((target, 1),), *offsets):
                    sums.append((*((k, -sign) for k, sign in parts), (self._inputs + target, 1)))
        candidates = (Sum(parts, self.factors) for parts in dict.fromkeys(sums))
        narrow = tuple(total for total in candidates if total.span <= _WIDEST_SUM)
        return RewardSearch(
            self.factors,
            len(dynamics.spaces.states),
            self._inputs,
            self._reward_scopes(),
            narrow if self.numeric else None,
        )

    def _weak_reward(self, dynamics: Dynamics, rows: Rows, every: bool) -> ScaledEffects | None:
        if self.reward or not dynamics.reward:
            return None
        misses = rows.rewards - dynamics.reward.predict(rows.values)
        squares = rows.weights * misses**2 + rows.scatter
        if squares.sum() <= 1e-12 * (rows.weights @ rows.rewards**2):
            return None
        # Uneven noise makes an effect depend on every column, which a DBN's scopes could not bear.
        sizes = dynamics.spaces.sizes.tolist() if every else []
        noise = fit_noise(sizes, rows.values, rows.weights, squares)
        scopes = self._reward_scopes()
        eligible = Eligible(dynamics.spaces, scopes[0] if len(scopes) == 1 else (), (), every)
        residuals = misses / np.sqrt(noise.variances(rows.values))
        one_leaf = np.zeros(len(misses), int)
        weak = fit_weak_effects(eligible, rows.values, rows.weights, residuals, one_leaf, 1)
        return weak and ScaledEffects(weak, noise)
