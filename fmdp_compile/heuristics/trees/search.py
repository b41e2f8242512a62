"""The best rule for one outcome: its tree, any count that it tests, and its parents."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.simulation.rows import group_rows
from fmdp_compile.heuristics.trees.coding import Coding
from fmdp_compile.heuristics.trees.features import Features, features_of
from fmdp_compile.heuristics.trees.growing import Labels, grow
from fmdp_compile.heuristics.trees.rules import Rule, derived_columns
from fmdp_compile.heuristics.trees.sums import Conditions, Match, find_sum, matches

__all__ = ["Search"]

_SPLIT = 0.6
"""A split costs this times the logarithm of the number of tests."""
_PARENT = 2.0
"""A parent costs this, and the logarithm of the number of columns."""
_FEW_LEAVES = 5
"""A tree with no more leaves has nothing to gain from a count or a match."""
_FEW_VALUES = 8
"""An outcome with more values is not predicted from a count."""
_MOST_MATCHES = 10
_WIDEST_SUM = 500
"""A sum with more values is an offset only, and is not tested."""


@dataclass(frozen=True)
class Search:
    """Rows on `factors`, with each row's outcome."""

    factors: Sequence[Factor]
    data: Features
    outcomes: np.ndarray
    coding: Coding

    def best(self, allowed: np.ndarray, summable: np.ndarray | None = None) -> Rule:
        """The rule on the `allowed` columns. Given `summable` ones, it may count conditions on
        those, or test that two columns agree."""
        penalty = self.penalty(allowed)
        rule = self._grown(allowed, (), penalty)
        if summable is None or len(rule.leaves) <= _FEW_LEAVES:
            return self._counted(rule)
        if rule.offsets:
            return self._counted(rule)
        rivals = [rule, *self._matched(rule, penalty)]
        if self.coding.size <= _FEW_VALUES:
            rivals.append(self._with_sum(rule, allowed, allowed & summable, penalty))
        return self._counted(max(rivals, key=lambda candidate: candidate.score))

    def penalty(self, allowed: np.ndarray) -> float:
        """What a split costs."""
        return _SPLIT * math.log(self.data.test_count(allowed))

    def thinned(
        self, rule: Rule, allowed: np.ndarray, kept: Sequence[int], most: int | None
    ) -> Rule:
        """Drop each parent, but those `kept`, that does not earn its cost, and any past `most`.

        Among many leaves some test always looks good by chance, which pruning alone lets pass.
        """
        if not rule.tested:
            return rule
        fee = _PARENT + math.log(max(1, allowed.sum()))
        penalty = self.penalty(allowed)
        small = self._projected(rule.tested)
        while True:
            rivals = []
            for column in sorted(rule.tested.difference(kept)):
                conditions = tuple(
                    condition for condition in rule.conditions if column not in condition.columns
                )
                if len(conditions) == 1 and not isinstance(conditions[0], Match):
                    conditions = ()
                rest = np.isin(np.arange(len(allowed)), list(rule.tested - {column}))
                rivals.append(small._grown(rest, conditions, penalty))
            rival = max(rivals, key=lambda r: r.score - fee * len(r.tested), default=None)
            crowded = most is not None and len(rule.tested) > most
            if rival is None or not (
                crowded or rival.score + fee * (len(rule.tested) - len(rival.tested)) > rule.score
            ):
                return small._counted(rule)
            rule = rival

    def _projected(self, columns: set[int]) -> "Search":
        """The same search on fewer rows, with all other columns held at 0."""
        itself = self.coding.own
        used = sorted(columns if itself is None else {*columns, itself})
        values = self.data.values[:, used]
        firsts, numbers = group_rows(np.column_stack([values, self.outcomes.astype(values.dtype)]))
        rows = np.zeros((len(firsts), len(self.factors)), values.dtype)
        rows[:, used] = values[firsts]
        data = features_of(self.factors, rows, np.bincount(numbers, self.data.weights))
        return replace(self, data=data, outcomes=self.outcomes[firsts])

    def _counted(self, rule: Rule) -> Rule:
        return rule.counted(self.data.values, self.outcomes, self.data.weights)

    def _grown(self, allowed: np.ndarray, conditions: Conditions, penalty: float) -> Rule:
        values, coding = self.data.values, self.coding
        offsets = tuple(offset for offset in coding.offsets if allowed[list(offset.columns)].all())
        coding = replace(coding, offsets=offsets)
        # An offset of one column is tested as that column.
        testable = [len(offset.parts) > 1 and offset.span <= _WIDEST_SUM for offset in offsets]
        count = bool(conditions) or bool(offsets)
        outcomes = Labels(
            coding.labels(values, self.outcomes),
            coding.size,
            int(coding.firsts[-1]),
            derived_columns(conditions, coding, values),
            np.array([len(conditions) + 1] * count + [offset.span for offset in offsets], np.int64),
        )
        columns = np.append(allowed, [bool(conditions), *testable])
        nodes, score = grow(self.data, outcomes, columns, penalty)
        if all(node.column != len(self.factors) for node in nodes):
            conditions = ()
        rule = Rule(self.factors, coding, nodes, conditions, score, {})
        parts = len(conditions) + sum(len(offset.parts) for offset in rule.offsets)
        return replace(rule, score=score - penalty * parts)

    def _matched(self, rule: Rule, penalty: float) -> list[Rule]:
        """Rules on the same columns, each with a test that two of them agree."""
        tested = [k for k in rule.columns if k < len(self.factors)]
        candidates = list(islice(matches(self.factors, tested), _MOST_MATCHES))
        if not candidates:
            return []
        small = self._projected(rule.tested)
        allowed = np.isin(range(len(self.factors)), tested)
        return [small._grown(allowed, (match,), penalty) for match in candidates]

    def _with_sum(
        self, rule: Rule, allowed: np.ndarray, summable: np.ndarray, penalty: float
    ) -> Rule:
        itself = self.coding.own
        groups = np.zeros_like(self.outcomes)
        if itself is not None:
            summable = summable & (np.arange(len(summable)) != itself)
            groups = self.data.values[:, itself].astype(np.int64)
        start = [k for k in rule.columns if summable[k]]
        if len(start) < 2:
            return rule
        conditions = find_sum(self.data, groups, self.outcomes, summable, start, penalty)
        if len(conditions) < 2:
            return rule
        return self._grown(allowed, conditions, penalty)
