"""A cost-sensitive decision tree: grown greedily to several times its size, and then pruned to the
best subtree by dynamic programming."""

import heapq
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.two_way import Branch, Node, Question

__all__ = ["cost_sensitive_tree"]

_Terms = tuple[tuple[int, int], ...]

_OVERGROWTH = 4


class _Quantity(NamedTuple):
    terms: _Terms
    ordered: bool
    levels: np.ndarray
    ranks: np.ndarray


def cost_sensitive_tree(
    factors: Sequence[Factor],
    sums: Sequence[_Terms],
    states: np.ndarray,
    costs: np.ndarray,
    leaves: int,
    slack: float = 0.0,
) -> list[Node]:
    """A tree whose leaves are columns of `costs`, with a low total over the `states`. It has
    fewer `leaves` than it may, where that costs no more than the `slack`."""
    quantities = []
    for terms in (*(((k, 1),) for k in range(len(factors))), *sums):
        levels, ranks = np.unique(Question(terms, 0).quantity(factors, states), return_inverse=True)
        quantities.append(
            _Quantity(terms, len(terms) > 1 or factors[terms[0][0]].ordered, levels, ranks)
        )
    nodes: list[Node] = []
    totals: list[np.ndarray] = []
    waiting: list[tuple[float, int, Question, np.ndarray]] = []

    def add(rows: np.ndarray) -> int:
        totals.append(costs[rows].sum(axis=0))
        nodes.append(int(totals[-1].argmin()))
        regret = totals[-1].min() - costs[rows].min(axis=1).sum()
        if regret > 1e-12 * totals[-1].min():
            question = _split(quantities, costs, rows)
            if question:
                heapq.heappush(waiting, (-regret, len(nodes) - 1, question, rows))
        return len(nodes) - 1

    add(np.arange(len(states)))
    while waiting and len(nodes) < 2 * _OVERGROWTH * leaves:
        _, number, question, rows = heapq.heappop(waiting)
        holds = question.holds(question.quantity(factors, states[rows]))
        nodes[number] = Branch(question, add(rows[holds]), add(rows[~holds]))
    return _pruned(nodes, totals, leaves, slack)


def _split(quantities: list[_Quantity], costs: np.ndarray, rows: np.ndarray) -> Question | None:
    """The question whose two sides cost least; among equals, the one that parts the costs most."""
    best = (np.inf, 0.0)
    question = None
    row_costs = costs[rows]
    total = row_costs.sum(axis=0)
    for terms, ordered, levels, ranks in quantities:
        present, numbers = np.unique(ranks[rows], return_inverse=True)
        if len(present) < 2:
            continue
        yes = np.zeros((len(present), costs.shape[1]))
        np.add.at(yes, numbers, row_costs)
        sizes = np.bincount(numbers)
        yes, sizes = (
            (np.cumsum(yes, axis=0)[:-1], np.cumsum(sizes)[:-1]) if ordered else (yes, sizes)
        )
        cost = np.round((yes.min(axis=1) + (total - yes).min(axis=1)) / total.min(), 12)
        contrast = np.ptp(yes - np.outer(sizes / len(rows), total), axis=1)
        k = np.lexsort([-contrast, cost])[0]
        if (cost[k], -contrast[k]) < best:
            best = (cost[k], -contrast[k])
            question = Question(terms, int(levels[present[k]]), not ordered)
    return question


def _pruned(nodes: list[Node], totals: list[np.ndarray], leaves: int, slack: float) -> list[Node]:
    """The smallest subtree within `slack` of the cheapest that has at most so many leaves."""
    # For each node and number of leaves: the least cost, and how many of them lie under "yes".
    tables: dict[int, dict[int, tuple[float, int]]] = {}
    for number, node in reversed(list(enumerate(nodes))):
        table = tables[number] = {1: (float(totals[number].min()), 0)}
        if isinstance(node, Branch):
            for (a, (yes, _)), (b, (no, _)) in product(
                tables[node.yes].items(), tables[node.no].items()
            ):
                if a + b <= leaves and yes + no < table.get(a + b, table[1])[0] * (1 - 1e-12):
                    table[a + b] = yes + no, a
    least = min(cost for cost, _ in tables[0].values())
    kept = [
        (0, min(n for n, (cost, _) in tables[0].items() if cost <= least * (1 + 1e-12) + slack))
    ]
    result: list[Node] = []
    for number, count in kept:
        if count > 1 and isinstance(node := nodes[number], Branch):
            under_yes = tables[number][count][1]
            kept += [(node.yes, under_yes), (node.no, count - under_yes)]
            result.append(Branch(node.question, len(kept) - 2, len(kept) - 1))
        else:
            result.append(int(totals[number].argmin()))
    return result
