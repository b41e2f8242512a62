"""The joint actions that the planner weighs, and which trees each of them can change."""

import math
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.model.factors import VALUE, all_assignments
from fmdp_compile.core.simulation.kernels import kernel
from fmdp_compile.core.simulation.legality import FIRST, random_actions
from fmdp_compile.core.simulation.program import Program
from fmdp_compile.core.simulation.rows import distinct_rows
from fmdp_compile.core.simulation.walking import (
    COPY,
    KIND,
    OPERAND,
    PLACE,
    ROOT,
    SWITCH,
    TARGET,
    Network,
)

__all__ = ["Candidates", "candidates_of", "choose_actions"]

_WHOLE, _SAMPLED = 5_000, 250
"""The most actions that change one factor, and about how many others are added. Up to a tenth of
the first, all joint actions are weighed."""


class Candidates(NamedTuple):
    """Action a may differ from action 0 in the trees ``trees[first[a]:first[a + 1]]``.

    Trees are numbered through the preconditions, the draws and then the rewards.
    """

    actions: np.ndarray
    first: np.ndarray
    trees: np.ndarray


def choose_actions(
    program: Program, states: np.ndarray, random: np.random.Generator, kept: np.ndarray | None
) -> np.ndarray:
    """All joint actions; or where they are too many, a sample that is legal in some `states`.

    The sample holds the actions that were `kept` as good, and variations on them.
    """
    factors = program.dbn.actions
    if len(factors) == 1 or math.prod(factor.size for factor in factors) <= _WHOLE // 10:
        return all_assignments(factors)
    changes = np.array([(k, v) for k, f in enumerate(factors) for v in range(1, f.size)])
    singles = np.zeros((len(changes) + 1, len(factors)), VALUE)
    singles[np.arange(len(changes)) + 1, changes[:, 0]] = changes[:, 1]
    some = states[random.integers(len(states), size=_SAMPLED)]
    sampled = [random_actions(program, some, int(random.integers(1 << 62)))]
    sampled.append(random_actions(program, some, FIRST))
    if kept is not None:
        sampled[0] = sampled[0][: _SAMPLED // 2]
        varied = kept[random.integers(len(kept), size=_SAMPLED)]
        columns = random.integers(len(factors), size=_SAMPLED)
        sizes = np.array([factor.size for factor in factors])[columns]
        rows = np.arange(_SAMPLED)
        varied[rows, columns] += 1 + (random.random(_SAMPLED) * (sizes - 1)).astype(VALUE)
        varied[rows, columns] %= sizes
        sampled += [kept[: _SAMPLED // 2], varied]
    actions = np.vstack([singles[:_WHOLE], *sampled])
    return distinct_rows(actions[actions[:, 0] >= 0])


def candidates_of(program: Program, actions: np.ndarray) -> Candidates:
    """These actions, with the trees that each can change."""
    net = program.net
    roots = np.concatenate([net.checks, net.draws[:, ROOT], net.rewards])
    owners, trees = np.nonzero(_affected(net, roots, actions).T)
    first = np.searchsorted(owners, np.arange(len(actions) + 1))
    return Candidates(actions, first, np.ascontiguousarray(trees))


@kernel
def _affected(net: Network, roots: np.ndarray, actions: np.ndarray) -> np.ndarray:
    affected = np.zeros((len(roots), len(actions)), np.bool_)
    setter = np.zeros(len(net.sizes), np.int64)
    for draw in range(len(net.draws)):
        setter[net.draws[draw, TARGET]] = len(net.checks) + draw
    visited = np.full(len(net.code), -1)
    stack = np.empty(len(net.code), np.int64)
    for tree in range(len(roots)):
        stack[0] = roots[tree]
        depth = 1
        while depth:
            depth -= 1
            kind = net.code[stack[depth], KIND]
            column = net.code[stack[depth], OPERAND]
            place = net.code[stack[depth], PLACE]
            if kind != SWITCH and kind != COPY:
                continue
            for a in range(len(actions) if column >= net.states else 0):
                if column >= net.inputs:
                    affected[tree, a] |= affected[setter[column], a]
                    continue
                taken, usual = actions[a, column - net.states], actions[0, column - net.states]
                if kind == SWITCH:
                    affected[tree, a] |= net.children[place + taken] != net.children[place + usual]
                else:
                    affected[tree, a] |= taken != usual
            for value in range(net.sizes[column] if kind == SWITCH else 0):
                child = net.children[place + value]
                if visited[child] != tree:
                    visited[child], stack[depth] = tree, child
                    depth += 1
    return affected
