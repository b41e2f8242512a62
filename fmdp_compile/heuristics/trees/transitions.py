"""The search for each drawn column's rule, and for same-step parents among them."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from fmdp_compile.compiler.knowledge import Knowledge, Prior
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.tabulating import MOST_CELLS, cell_count
from fmdp_compile.core.simulation.kernels import map_threads
from fmdp_compile.heuristics.trees.coding import CHANGE, VALUE, Coding
from fmdp_compile.heuristics.trees.dynamics import columns_of
from fmdp_compile.heuristics.trees.features import Features, features_of
from fmdp_compile.heuristics.trees.offsets import Sum, best_offsets
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.heuristics.trees.search import Search
from fmdp_compile.heuristics.trees.tally import Rows

__all__ = ["TransitionSearch"]

_CORRELATED = 5.0
"""Standard errors by which two factors' residuals must be correlated, for one to read the other."""
_MOST_CHANGES = 4
_LAYER = 15.0
"""What a same-step parent must gain, since a model that has one is costlier to plan in."""


class TransitionSearch:
    """Searches on rows that show their next state. If `numeric`, rules may have offsets."""

    def __init__(self, knowledge: Knowledge, rows: Rows, *, numeric: bool) -> None:
        self._knowledge = knowledge
        self._spaces = knowledge.spaces
        self._rows = rows
        self._factors = columns_of(self._spaces)
        self._inputs = len(self._spaces.inputs)
        self._numeric = numeric

    def rules(self, targets: Sequence[int]) -> dict[int, Rule]:
        """The rule of each of these drawn columns, which are numbered from 0."""
        inputs, rows = self._spaces.inputs, self._rows
        data = features_of(inputs, rows.values[:, : len(inputs)], rows.weights)
        work = 20 * len(targets) * len(data.cells)
        best_rules = map_threads(lambda target: self._rule(inputs, data, target, []), targets, work)
        rules = dict(zip(targets, best_rules, strict=True))
        offers = self._correlated(rules)
        if offers:
            wide = features_of(self._factors, rows.values, rows.weights)
            rivals = map_threads(
                lambda t: self._rule(self._factors, wide, t, offers[t]), list(offers), work
            )
            for target, rival in zip(offers, rivals, strict=True):
                gain = rival.score - rules[target].score
                layered = max(rival.tested, default=0)
                if layered >= len(inputs) and gain > _LAYER - 0.1 * rival.score:
                    rules[target] = rival
        return rules

    def thinned(self, target: int, rule: Rule, data: Features) -> Rule:
        """A rule without the parents that may be there by chance."""
        if self._prior(target).listed:
            return rule
        search = Search(self._factors, data, self._outcomes(target), rule.coding)
        allowed = np.arange(len(self._factors)) < self._inputs
        thinner = search.thinned(rule, allowed, self._knowledge.always, None)
        # Chance does not make a rule fit every step. Without such a parent, a few failures would
        # pass for noise, and a planner would go just where they happened.
        return rule if thinner.is_random and not rule.is_random else thinner

    def regrown(self, target: int, rule: Rule, data: Features) -> Rule:
        """A rule with the offsets and the same-step parents of this one, and a tree of its own."""
        scope = [*self.allowed(target, rule), *rule.reads]
        search = Search(self._factors, data, self._outcomes(target), rule.coding)
        columns = np.arange(len(self._factors))
        summable = columns < len(self._spaces.states) if rule.conditions else None
        return search.best(np.isin(columns, scope), summable)

    def allowed(self, target: int, rule: Rule) -> Collection[int]:
        """The inputs that the user's options let a rule read."""
        prior = self._prior(target)
        read = {k for k in rule.reads if k < self._inputs}
        if prior.listed:
            return next((scope for scope in prior.listed if read.issubset(scope)), read)
        return read if prior.guessed else range(self._inputs)

    def _prior(self, target: int) -> Prior:
        return self._knowledge.priors[target] if target < len(self._spaces.states) else Prior(0)

    def _outcomes(self, target: int) -> np.ndarray:
        return self._rows.values[:, self._inputs + target].astype(np.int64)

    def _rule(
        self, factors: Sequence[Factor], data: Features, target: int, offered: list[int]
    ) -> Rule:
        """The best rule within the scopes that are listed for a factor, if any are."""
        factor = self._factors[self._inputs + target]
        columns = np.arange(len(factors))
        prior = self._prior(target)
        candidates = []
        for scope in prior.listed or [(*range(self._inputs), *offered)]:
            allowed = np.isin(columns, scope)
            itself = target if target < len(self._spaces.states) and allowed[target] else None
            coding = Coding(factor.size, itself, factor.size == 2 or factor.ordered)
            search = Search(factors, data, self._outcomes(target), coding)
            rule = search.best(allowed, columns < len(self._spaces.states))
            if self._numeric and itself is not None and factor.size > 2 and factor.ordered:
                rule = self._with_offsets(search, rule, list(scope))
            if prior.guessed:
                search = replace(search, coding=rule.coding)
                rule = search.thinned(rule, allowed, self._knowledge.always, prior.size)
            candidates.append(rule)
        return max(candidates, key=lambda rule: rule.score)

    def _with_offsets(self, search: Search, rule: Rule, scope: list[int]) -> Rule:
        """The best of `rule`, some with offsets, whose scopes are small enough to tabulate, and
        one in which the numbers are only labels."""
        factors, data, itself = search.factors, search.data, search.coding.own
        assert itself is not None
        if len(rule.nodes) == 1 and not rule.is_random:
            return rule
        offsets = best_offsets(factors, scope, itself, data.values, search.outcomes, data.weights)
        # What a same-step parent tells is, as a rule, whether it has changed.
        drawn = [
            k
            for k in scope
            if k >= self._inputs and factors[k].is_integer and factors[itself].is_integer
        ]
        changes = tuple(
            Sum(((k - self._inputs, -1), (k, 1)), factors) for k in drawn[:_MOST_CHANGES]
        )
        likely = [
            itself,
            *(k for change in changes for k in change.columns),
            *(k for offset in offsets for k in offset.columns),
            *rule.columns,
            *scope,
        ]
        columns: list[int] = []
        for column in dict.fromkeys(k for k in likely if k < len(factors)):
            if cell_count(factors, [*columns, column]) <= MOST_CELLS:
                columns += [column]
        allowed = np.isin(range(len(factors)), columns)
        rivals = (
            replace(search, coding=replace(search.coding, numeric=True, offsets=some)).best(allowed)
            for some in dict.fromkeys([changes, changes + offsets[:1], changes + offsets])
        )
        labels = replace(search, coding=replace(search.coding, ordered=False))
        return max([*rivals, rule, labels.best(allowed)], key=lambda candidate: candidate.score)

    def _correlated(self, rules: dict[int, Rule]) -> dict[int, list[int]]:
        """For some factors, the columns of earlier ones with which their residuals correlate."""
        random = [i for i, rule in rules.items() if rule.is_random and i < len(self._spaces.states)]
        if len(random) < 2:
            return {}
        values, weights = self._rows.values[:50_000], self._rows.weights[:50_000]
        residuals = np.zeros((2, len(random), len(weights)), np.float32)
        for k, i in enumerate(random):
            rule, now, then = rules[i], values[:, i], values[:, self._inputs + i]
            leaves, classes = rule.classes_of(values, then.astype(np.int64))
            codings = np.array([node.coding for node in rule.nodes])[leaves]
            groups = leaves * rule.coding.size + now * (codings != VALUE)
            groups = np.unique(groups, return_inverse=True)[1]
            total = np.maximum(np.bincount(groups, weights), 1e-9)
            for kind, outcome in enumerate(
                (np.where(codings > CHANGE, classes, then), then != now)
            ):
                residuals[kind, k] = (
                    outcome - (np.bincount(groups, weights * outcome) / total)[groups]
                )
        linked = np.zeros((len(random),) * 2, bool)
        for residual in residuals:
            shares = (weights / weights.sum()).astype(np.float32)
            errors = np.sqrt((residual**2 * shares) @ (residual**2).T / weights.sum()) + 1e-12
            linked |= np.abs((residual * shares) @ residual.T) > _CORRELATED * errors
        offers = {
            i: [self._inputs + random[j] for j in np.flatnonzero(linked[k, :k])]
            for k, i in enumerate(random)
        }
        return {
            i: columns for i, columns in offers.items() if columns and not self._prior(i).listed
        }
