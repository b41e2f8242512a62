"""Grows a decision tree by likelihood, and then prunes it by marginal likelihood.

A row's outcome has a class in each of several codings: as a value, as a change, or as the residual
from an offset. Every node is scored in whichever suits it best. A leaf with counts n_k of K values
scores the Dirichlet-multinomial log Γ(½)/Γ(n + ½) · Π Γ(n_k + ½/K)/Γ(½/K), and a split costs a
fixed penalty.
"""

import math
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.simulation.kernels import helper, inline_helper, kernel, unsigned
from fmdp_compile.heuristics.trees.features import Features

__all__ = ["LEAF", "Grown", "Labels", "Node", "grow", "leaves_of"]

LEAF = -1
_LOOKAHEAD_SPLITS = 2
"""Splits in a row that may gain nothing. Stopping at the first would lose conjunctions."""
_WORTHWHILE = 0.04
"""A split that removes this share of a node's entropy counts as a gain, however few its rows."""
_SWEEP_COST = 12
"""Cells of a table of counts that take as long to score as one row of one column to sweep."""
_X_LOG_X = np.array([0.0, *(k * math.log(k) for k in range(1, 2048))])


class Labels(NamedTuple):
    """`labels` has, for each coding, each row's class below `classes`. The outcome has `size`
    values. `derived` has more ordered columns to test, and `spans` their numbers of values."""

    labels: np.ndarray
    size: int
    classes: int
    derived: np.ndarray
    spans: np.ndarray


class Node(NamedTuple):
    """A test that `column` equals `value`, or is `at_most` that, with the numbers of its children.

    In a leaf, `column` is `LEAF`, and `coding` says how it codes the outcome.
    """

    column: int
    value: int
    at_most: int
    yes: int
    no: int
    coding: int


_COLUMN, _VALUE, _AT_MOST, _YES, _NO, _CODING = range(len(Node._fields))
_START, _STOP, _WAIT = range(3)


class Grown(NamedTuple):
    """Children follow their parents. `score` is the log marginal likelihood, less the penalties."""

    nodes: list[Node]
    score: float


class _Scratch(NamedTuple):
    """Room for one node. Its classes are renumbered without gaps, coding c's from `bounds[c]`."""

    totals: np.ndarray
    local: np.ndarray
    present: np.ndarray
    bounds: np.ndarray
    offsets: np.ndarray
    table: np.ndarray
    sides: np.ndarray
    sums: np.ndarray
    heads: np.ndarray
    links: np.ndarray


def grow(data: Features, outcomes: Labels, allowed: np.ndarray, penalty: float) -> Grown:
    """The tree on the `allowed` columns, at this `penalty` a split. Derived columns come last."""
    offsets = np.concatenate([data.offsets, data.offsets[-1] + np.cumsum(outcomes.spans)])
    columns = np.flatnonzero(allowed)
    table, score = _grow(data, outcomes, offsets, columns, penalty, _SWEEP_COST)
    nodes, kept = [], [0]
    for number in kept:  # pruning leaves nodes that nothing leads to
        node = Node(*table[number].tolist())
        if node.column != LEAF:
            kept += [node.yes, node.no]
            node = node._replace(yes=len(kept) - 2, no=len(kept) - 1)
        nodes.append(node)
    return Grown(nodes, score)


@kernel
def leaves_of(nodes: np.ndarray, values: np.ndarray, derived: np.ndarray, first: int) -> np.ndarray:
    """The leaf that each row falls in. The columns from `first` on are the `derived` ones."""
    leaves = np.empty(len(values), np.int64)
    for r in range(len(values)):
        k = 0
        while nodes[k, _COLUMN] != LEAF:
            column = nodes[k, _COLUMN]
            x = values[r, column] if column < first else derived[column - first, r]
            passes = x == nodes[k, _VALUE] or (nodes[k, _AT_MOST] == 1 and x < nodes[k, _VALUE])
            k = nodes[k, _YES] if passes else nodes[k, _NO]
        leaves[r] = k
    return leaves


@inline_helper
def _x_log_x(x: float) -> float:
    k = int(x)
    return _X_LOG_X[unsigned(k)] if k == x and k < len(_X_LOG_X) else x * math.log(max(x, 1e-300))


@inline_helper
def _cell(data: Features, outcomes: Labels, r: int, column: int) -> int:
    factors = len(data.modes)
    value: int = (
        data.values[r, column] if column < factors else outcomes.derived[column - factors, r]
    )
    return value


@inline_helper
def _likelihood(side: np.ndarray, at: int, node: _Scratch) -> float:
    """Of both sides of a split, where one's class weights stand in `side` from `at` on."""
    weight = total = 0.0
    for k in range(node.bounds[1]):
        weight, total = weight + side[at + k], total + node.totals[k]
    if weight <= 1e-12 * total or weight >= total * (1 - 1e-12):
        return -np.inf
    best_own = best_rest = -np.inf
    for coding in range(len(node.bounds) - 1):
        passing = rest = 0.0
        for k in range(node.bounds[coding], node.bounds[coding + 1]):
            passing += _x_log_x(side[at + k])
            rest += _x_log_x(max(node.totals[k] - side[at + k], 0.0))
        best_own = max(best_own, passing)
        best_rest = max(best_rest, rest)
    return best_own + best_rest - _x_log_x(weight) - _x_log_x(total - weight)


@helper
def _tally(data: Features, outcomes: Labels, rows: np.ndarray, node: _Scratch) -> int:
    """Number and total the classes present, and return how many they are."""
    count = 0
    for coding in range(len(outcomes.labels)):
        labels = outcomes.labels[coding]
        for r in rows:
            if node.local[labels[r]] < 0:
                node.local[labels[r]] = count
                node.present[count] = labels[r]
                node.totals[count] = 0
                count += 1
            node.totals[node.local[labels[r]]] += data.weights[r]
        node.bounds[coding + 1] = count
    return count


@helper
def _leaf(totals: np.ndarray, size: int) -> tuple[float, float]:
    """The marginal likelihood of a leaf, under a prior of total mass ½, and its greatest."""
    mass = 0.5 / size
    weight = 0.0
    marginal = 0.0
    greatest = 0.0
    for total in totals:
        weight += total
        marginal += math.lgamma(total + mass) - math.lgamma(mass)
        greatest += _x_log_x(total)
    return marginal + math.lgamma(0.5) - math.lgamma(weight + 0.5), greatest - _x_log_x(weight)


@helper
def _split_by_table(
    data: Features, outcomes: Labels, columns: np.ndarray, rows: np.ndarray, node: _Scratch
) -> tuple[float, int, int, int]:
    """The greatest likelihood after a split, and that split's column, value and kind."""
    table = node.table
    count = node.bounds[-1]
    factors = len(data.modes)
    below = node.sides[0]
    for place in range(node.offsets[-1] * count):
        table[place] = 0
    last = len(outcomes.labels) - 1
    for coding in range(0, last + 1, 2):  # two at a time, to read each row's cells half as often
        for r in rows:
            weight = data.weights[r]
            first = unsigned(node.local[outcomes.labels[coding, r]])
            second = unsigned(node.local[outcomes.labels[min(coding + 1, last), r]])
            other = weight if coding < last else 0.0
            for e in range(unsigned(data.first[r]), unsigned(data.first[r + 1])):
                at = unsigned(data.cells[e]) * unsigned(count)
                table[at + first] += weight
                table[at + second] += other
            for d in range(len(outcomes.spans)):
                at = unsigned((node.offsets[factors + d] + outcomes.derived[d, r]) * count)
                table[at + first] += weight
                table[at + second] += other
    best = -np.inf
    split = (LEAF, 0, 0)
    for column in columns:
        start = node.offsets[column]
        size = node.offsets[column + 1] - node.offsets[column]
        if size == 2 and column < factors:
            value = 1 - data.modes[column]
            likelihood = _likelihood(table, (start + value) * count, node)
            if likelihood > best + 1e-9:
                best = likelihood
                split = (column, value, 0)
            continue
        for k in range(count):
            below[k], others = 0, 0.0
            if column < factors:
                for cell in range(start, start + size):
                    others += table[cell * count + k]
                table[(start + data.modes[column]) * count + k] = max(node.totals[k] - others, 0.0)
        for value in range(size):
            likelihood = _likelihood(table, (start + value) * count, node)
            if likelihood > best + 1e-9:
                best = likelihood
                split = (column, value, 0)
            if likelihood > -np.inf and (column >= factors or data.ordered[column]):
                for k in range(count):
                    below[k] += table[(start + value) * count + k]
                likelihood = _likelihood(below, 0, node)
                if likelihood > best - 1e-9 and value and value < size - 2:
                    best = likelihood
                    split = (column, value, 1)
    return best, split[0], split[1], split[2]


@helper
def _move(outcomes: Labels, node: _Scratch, kind: int, r: int, weight: float) -> None:
    """Move a row's weight into one side, and keep both sides' sums of x log x up to date."""
    for coding in range(len(outcomes.labels)):
        k = node.local[outcomes.labels[coding, r]]
        old, total = node.sides[kind, k], node.totals[k]
        node.sides[kind, k] = new = old + weight
        node.sums[kind, 0, coding] += _x_log_x(new) - _x_log_x(old)
        node.sums[kind, 1, coding] += _x_log_x(max(total - new, 0)) - _x_log_x(max(total - old, 0))


@helper
def _swept(node: _Scratch, kind: int, weight: float, total: float) -> float:
    if weight >= total * (1 - 1e-12):
        return -np.inf
    passing = rest = -np.inf
    for coding in range(len(node.bounds) - 1):
        passing = max(passing, node.sums[kind, 0, coding])
        rest = max(rest, node.sums[kind, 1, coding] + node.sums[2, 1, coding])
    return passing + rest - _x_log_x(weight) - _x_log_x(total - weight)


@helper
def _split_by_sweep(
    data: Features, outcomes: Labels, columns: np.ndarray, rows: np.ndarray, node: _Scratch
) -> tuple[float, int, int, int]:
    """The same, in a time that goes by the rows, where values times classes are far more."""
    total = 0.0
    codings = len(outcomes.labels)
    best = -np.inf
    split = (LEAF, 0, 0)
    for k in range(node.bounds[1]):
        total += node.totals[k]
    for coding in range(codings):
        node.sums[2, 1, coding] = 0
        for k in range(node.bounds[coding], node.bounds[coding + 1]):
            node.sums[2, 1, coding] += _x_log_x(node.totals[k])
    for column in columns:
        size = node.offsets[column + 1] - node.offsets[column]
        ordered = column >= len(data.modes) or data.ordered[column]
        low = size
        high = 0
        below = 0.0
        for r in rows:
            value = _cell(data, outcomes, r, column)
            node.links[r] = node.heads[value]
            node.heads[value] = r
            low = min(low, value)
            high = max(high, value)
        for k in range(node.bounds[-1]):
            node.sides[0, k] = node.sides[1, k] = 0
        for coding in range(codings):
            node.sums[1, 0, coding] = node.sums[1, 1, coding] = 0
        for value in range(low, high + 1):
            r = node.heads[value]
            weight = 0.0
            if r < 0:
                continue
            for coding in range(codings):
                node.sums[0, 0, coding] = node.sums[0, 1, coding] = 0
            while r >= 0:
                for kind in range(1 + ordered):
                    _move(outcomes, node, kind, r, data.weights[r])
                r, weight = node.links[r], weight + data.weights[r]
            likelihood = _swept(node, 0, weight, total)
            below = below + weight
            if likelihood > best + 1e-9:
                best = likelihood
                split = (column, value, 0)
            if ordered and value and value < size - 2:
                likelihood = _swept(node, 1, below, total)
                if likelihood > -np.inf and likelihood > best - 1e-9:
                    best = likelihood
                    split = (column, value, 1)
            r = node.heads[value]
            node.heads[value] = -1
            while r >= 0:
                for coding in range(codings):
                    node.sides[0, node.local[outcomes.labels[coding, r]]] = 0
                r = node.links[r]
    return best, split[0], split[1], split[2]


@kernel
def _grow(
    data: Features,
    outcomes: Labels,
    offsets: np.ndarray,
    columns: np.ndarray,
    penalty: float,
    sweep_cost: int,
) -> tuple[np.ndarray, float]:
    total = len(data.weights)
    codings = len(outcomes.labels)
    rows = np.arange(total)
    spare = np.empty(total, np.int64)
    room = 2 * total + 1
    width = min(outcomes.classes, codings * total)
    nodes = np.empty((room, 6), np.int64)
    spans = np.empty((room, 3), np.int64)
    scores = np.empty(room)
    a_row = sweep_cost * codings * len(columns)
    node = _Scratch(
        np.empty(width),
        np.full(outcomes.classes, -1),
        np.empty(width, np.int64),
        np.zeros(codings + 1, np.int64),
        offsets,
        np.empty(min(offsets[-1] * width, a_row * total)),
        np.empty((2, width)),
        np.empty((3, 2, codings)),
        np.full(offsets[-1], -1),
        np.empty(total, np.int64),
    )
    spans[0, _START] = 0
    spans[0, _STOP] = total
    spans[0, _WAIT] = _LOOKAHEAD_SPLITS
    made = 1
    k = 0
    nodes[0, _CODING] = 0
    while k < made:
        start, stop, lookahead = spans[k, _START], spans[k, _STOP], spans[k, _WAIT]
        count = _tally(data, outcomes, rows[start:stop], node)
        # Among equals, a node codes as its parent does; failing that, a factor keeps its value.
        favourite = max(nodes[k, _CODING], 1)
        scores[k] = -np.inf
        greatest = -np.inf
        for coding in range(codings):
            totals = node.totals[node.bounds[coding] : node.bounds[coding + 1]]
            marginal, likeliest = _leaf(totals, outcomes.size)
            if marginal > scores[k] + (-1e-9 if coding == favourite else 1e-9):
                nodes[k, _CODING] = coding
            scores[k] = max(scores[k], marginal)
            greatest = max(greatest, likeliest)
        nodes[k, _COLUMN] = LEAF
        nodes[k, _VALUE] = 0
        nodes[k, _AT_MOST] = 0
        nodes[k, _YES] = nodes[k, _NO] = 0
        # Two leaves cost at least this much, so a node that loses less cannot gain by a split.
        if greatest < -1e-9 and -scores[k] > penalty + 2 * math.log(outcomes.size):
            if offsets[-1] * count <= a_row * (stop - start):
                split = _split_by_table(data, outcomes, columns, rows[start:stop], node)
            else:
                split = _split_by_sweep(data, outcomes, columns, rows[start:stop], node)
            best, column, value, kind = split
            gains = best - greatest > min(2 * penalty + 3, -_WORTHWHILE * greatest)
            lookahead = _LOOKAHEAD_SPLITS if gains else lookahead - 1
            if column != LEAF and lookahead >= 0:
                middle = start
                held = 0
                for place in range(start, stop):
                    r = rows[place]
                    x = _cell(data, outcomes, r, column)
                    if x == value or (kind == 1 and x < value):
                        rows[middle] = r
                        middle += 1
                    else:
                        spare[held] = r
                        held += 1
                for place in range(held):
                    rows[middle + place] = spare[place]
                nodes[k, _COLUMN], nodes[k, _VALUE], nodes[k, _AT_MOST] = column, value, kind
                nodes[k, _YES] = made
                nodes[k, _NO] = made + 1
                for first, last in ((start, middle), (middle, stop)):
                    spans[made, _START], spans[made, _STOP] = first, last
                    spans[made, _WAIT] = lookahead
                    nodes[made, _CODING] = nodes[k, _CODING]
                    made += 1
        for c in range(count):
            node.local[node.present[c]] = -1
        k += 1
    for k in range(made - 1, -1, -1):
        if nodes[k, _COLUMN] != LEAF:
            below = scores[nodes[k, _YES]] + scores[nodes[k, _NO]] - penalty
            if below > scores[k]:
                scores[k] = below
            else:
                nodes[k, _COLUMN] = LEAF
    return nodes[:made], scores[0]
