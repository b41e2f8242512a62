"""Learned rules, in words."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.errors import listing
from fmdp_compile.core.model.factors import Factor, label_of
from fmdp_compile.core.model.trees import shown
from fmdp_compile.core.model.two_way import Branch, leaves_under
from fmdp_compile.fitting.export.cases import Condition, tree_cases
from fmdp_compile.heuristics.trees.coding import FIRST_OFFSET, VALUE
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.heuristics.trees.sums import Match, Test
from fmdp_compile.heuristics.trees.tally import Rows
from fmdp_compile.heuristics.trees.terms import Term
from fmdp_compile.heuristics.trees.weak import WeakEffects
from fmdp_compile.planning.policies.tree import TreePolicy

__all__ = [
    "MOST_LINES",
    "Cases",
    "Line",
    "action_name",
    "action_words",
    "conditions",
    "leaf_words",
    "policy_lines",
    "rule_lines",
    "share",
    "term_line",
    "weak_words",
]

MOST_LINES = 40
_MOST_OUTCOMES = 4


class Line(NamedTuple):
    """One case of a rule, and the steps behind it."""

    when: str
    then: str
    steps: float


class Cases(NamedTuple):
    """The commonest of a rule's cases, and what else has a `weak` effect on it."""

    lines: list[Line]
    count_in_all: int
    weak: str = ""


def share(part: float) -> str:
    """A percentage that is never rounded to 0 or 100 unless it is that.

    >>> share(0.254), share(0.0004), share(0.9996)
    ('25%', 'under 1%', 'over 99%')
    """
    return (
        "under 1%"
        if 0 < part < 0.005
        else "over 99%"
        if 0.995 <= part < 1 - 1e-9
        else f"{part:.0%}"
    )


def _name(factor: Factor) -> str:
    name = shown(factor.name)
    return name if name == factor.name else f"the next {name[:-1]}"


def _values(factor: Factor, holds: Sequence[bool]) -> str:
    inside = [k for k, passes in enumerate(holds) if passes]
    outside = [label for label, passes in zip(factor.values, holds, strict=True) if not passes]
    if len(inside) > 1 and factor.ordered and inside[-1] - inside[0] == len(inside) - 1:
        low, high = factor.values[inside[0]], factor.values[inside[-1]]
        if factor.edges:
            ends = [
                factor.edges[k] for k in (inside[0] - 1, inside[-1]) if 0 <= k < len(factor.edges)
            ]
            return "is " + (Factor.binned("", ends).values[inside[0] > 0] if ends else "anything")
        return (
            f"is at most {high}"
            if holds[0]
            else f"is at least {low}"
            if holds[-1]
            else f"is from {low} to {high}"
        )
    if len(inside) <= len(outside):
        return (
            f"is {' or '.join(factor.values[k] for k in inside)}"
            if len(inside) < 5
            else f"is one of {listing((factor.values[k] for k in inside), 6)}"
        )
    return (
        f"is not {' or '.join(outside)}"
        if len(outside) < 5
        else f"is none of {listing(outside, 6)}"
    )


def conditions(factors: Sequence[Factor], tests: Sequence[Test]) -> str:
    """Tests that must all hold."""
    return (
        " and ".join(f"{_name(factors[k])} {_values(factors[k], holds)}" for k, holds in tests)
        or "always"
    )


def term_line(factors: Sequence[Factor], term: Term, amount: float, steps: float) -> Line:
    """One term of a reward, such as "add −0.5 for each unit of stock"."""
    hinges = [_hinge(factors[test.column], test.holds) for test in term if test.is_numeric]
    per_unit = f" for each unit of {', times each unit of '.join(hinges)}" if hinges else ""
    tests = [test for test in term if not test.is_numeric]
    return Line(
        conditions(factors, tests), f"add {amount:.4g}{per_unit}".replace("add -", "add −"), steps
    )


def _hinge(factor: Factor, amounts: Sequence[float]) -> str:
    name = _name(factor) + (" (in bins)" if factor.edges else "")
    rises = amounts[-1] > amounts[0]
    place = max(k for k, a in enumerate(amounts) if not a) if rises else list(amounts).index(0)
    if rises and not factor.numbers[place] and not place:
        return name
    return f"{name} {'above' if rises else 'below'} {factor.values[place]}"


def _signed(amount: int) -> str:
    return f" {'+' if amount > 0 else '−'} {abs(amount)}" if amount else ""


def _outcomes(rule: Rule, leaf: int, labels: Sequence[str]) -> str:
    classes, weights = rule.counts[leaf]
    coding = rule.coding
    way = rule.nodes[leaf].coding
    shares = weights / weights.sum()
    if way >= FIRST_OFFSET:
        name = coding.offsets[way - FIRST_OFFSET].name
        residuals = coding.residuals(way, classes)
        if len(classes) == 1:
            return f"becomes {name}{_signed(int(residuals[0]))}"
        sign = -1 if shares @ residuals < 0 else 1
        low, high = sorted(sign * residuals[[0, -1]])
        amount = f"a random amount ({low} to {high}, on average {sign * shares @ residuals:.3g})"
        return f"becomes {name} {'+' if sign > 0 else '−'} {amount}"

    def words(kind: int) -> str:
        if way == VALUE:
            return labels[kind]
        if not coding.ordered:
            return "stays as it is" if kind == coding.same else labels[kind - coding.size]
        change = int(coding.residuals(way, np.array(kind)))
        if change and (coding.size == 2 or abs(change) == coding.size - 1):
            return labels[-1 if change > 0 else 0]
        unit = "" if _counts_by_one(rule) else f" level{'s' if abs(change) > 1 else ''}"
        return (
            f"{'rises' if change > 0 else 'falls'} by {abs(change)}{unit}"
            if change
            else "stays as it is"
        )

    if len(classes) == 1:
        return words(int(classes[0]))
    order = np.argsort(-weights, kind="stable").tolist()
    texts = [f"{words(int(classes[k]))} ({share(shares[k])})" for k in order[:_MOST_OUTCOMES]]
    return ", ".join(texts) + (", or others" if len(order) > _MOST_OUTCOMES else "")


def _counts_by_one(rule: Rule) -> bool:
    assert rule.coding.own is not None
    factor = rule.factors[rule.coding.own]
    return factor.is_integer and np.ptp(factor.numbers) == factor.size - 1


def _counted(rule: Rule) -> Factor:
    """The column after a rule's own."""
    factors = rule.factors
    texts = []
    for condition in rule.conditions:
        factor = factors[condition.column]
        if isinstance(condition, Match):
            same = f"the same as {_name(factors[condition.other])}"
            return Factor(_name(factor), (f"not {same}", same))
        texts.append(conditions(factors, [condition]))
    return Factor.numbered(f"the number that hold of [{'; '.join(texts)}]", len(texts) + 1)


def leaf_words(rule: Rule) -> dict[int, str]:
    """What holds at each of a rule's commonest leaves."""
    factors = [*rule.factors, _counted(rule)]
    for column, offset in enumerate(rule.coding.offsets, len(factors)):
        factors.append(offset.factor if column in rule.columns else factors[0])  # else never named
    common = set(sorted(rule.leaves, key=lambda leaf: -rule.counts[leaf][1].sum())[:MOST_LINES])
    return {
        leaf: conditions(factors, [Test(k, tuple(mask.tolist())) for k, mask in masks.items()])
        for leaf, masks in rule.regions()
        if leaf in common
    }


def rule_lines(rule: Rule, outcomes: Sequence[str] | Callable[[int], str]) -> Cases:
    """A rule's commonest cases. `outcomes` words each outcome, or each whole leaf."""
    lines = [
        Line(
            when,
            outcomes(leaf) if callable(outcomes) else _outcomes(rule, leaf, outcomes),
            float(rule.counts[leaf][1].sum()),
        )
        for leaf, when in leaf_words(rule).items()
    ]
    return Cases(
        sorted(lines, key=lambda line: -line.steps),
        len(rule.leaves),
        weak_words(rule.factors, rule.weak),
    )


def weak_words(factors: Sequence[Factor], weak: WeakEffects | None) -> str:
    """The columns that have a weak effect."""
    groups = (
        (" with ".join(factors[k].name for k in group) for group in weak.tables) if weak else ()
    )
    return listing(groups)


def action_words(factors: Sequence[Factor], row: np.ndarray) -> str:
    """A state or an action; of one factor, its value alone."""
    if len(factors) == 1:
        return str(factors[0].values[row[0]])
    return ", ".join(f"{f.name} = {f.values[k]}" for f, k in zip(factors, row, strict=True))


def action_name(factors: Sequence[Factor], *rows: np.ndarray) -> str:
    """The same for some actions, but a number alone would not say what it is."""
    names = listing((action_words(factors, row) for row in np.unique(rows, axis=0)), 5)
    is_number = len(factors) == 1 and not isinstance(factors[0].value(rows[0][0]), str)
    return f"{factors[0].name} = {names}" if is_number else names


def policy_lines(policy: TreePolicy, rows: Rows) -> list[Line]:
    """The cases of a short tree, each with the steps of the log that fall in it."""

    def words(test: Condition) -> str:
        signed = (f"{'+' if sign > 0 else '−'} {name}" for name, sign in test.terms.items())
        bounds = ("at least", test.at_least), ("at most", test.at_most), ("under", test.below)
        parts = [f"{word} {bound}" for word, bound in bounds if bound is not None]
        if test.at_least is not None and test.at_most is not None:
            parts = [f"from {test.at_least} to {test.at_most}"]
        values = " or ".join(map(label_of, test.one_of or ()))
        return f"{' '.join(signed).removeprefix('+ ')} is {values or ' and '.join(parts)}"

    numbered = [node if isinstance(node, Branch) else k for k, node in enumerate(policy.shared)]
    steps = np.bincount(
        leaves_under(numbered, policy.states, rows.values), rows.weights, len(numbered)
    )
    return [
        Line(
            " and ".join(map(words, when)) or "always",
            action_words(policy.actions, np.array([tree[leaf] for tree in policy.trees])),
            steps[leaf],
        )
        for when, leaf in tree_cases(policy.states, numbered)
    ]
