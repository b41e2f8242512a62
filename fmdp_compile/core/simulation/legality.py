"""The legal actions of a state: all of them, the distinct ones, or one at random."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from fmdp_compile.core.errors import InputError, LimitError, listing
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import VALUE, Factor, all_assignments, all_pairs, decode
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.trees import FALSE, Switch, Tree, nodes, parents, restrict
from fmdp_compile.core.simulation.kernels import helper, kernel
from fmdp_compile.core.simulation.program import Program
from fmdp_compile.core.simulation.walking import (
    COPY,
    KIND,
    OPERAND,
    PLACE,
    ROOT,
    SWITCH,
    UNSET,
    Network,
    amount,
    uniform,
    walk,
)

__all__ = [
    "FIRST",
    "check_legal",
    "choices",
    "dead_end",
    "every_choice",
    "legal_pairs",
    "random_actions",
    "rules_of",
]

FIRST = -1
"""In place of a key: no randomness, but the first legal action."""

_TRIES = 300
"""Uniform draws of an action, before a legal one is searched for."""
_MAX_SEARCH_STEPS = 1_000_000
"""Dead ends of that search, before a state is taken to have no legal action."""


def rules_of(
    states: Sequence[Factor], actions: Sequence[Factor], preconditions: Sequence[Tree]
) -> Program:
    """A program that knows nothing but what is legal."""
    still = {factor.name: FALSE for factor in states}
    dbn = DBN("the problem", states, actions, still, preconditions=preconditions)
    return Program(dbn)


def legal_pairs(
    spaces: Spaces,
    preconditions: Sequence[Tree],
    states: np.ndarray,
    actions: np.ndarray | None = None,
) -> np.ndarray:
    """Whether each joint action, or each of these `actions`, is legal in each of these states."""
    actions = all_assignments(spaces.actions) if actions is None else actions
    checks = rules_of(spaces.states, spaces.actions, preconditions).checks(
        all_pairs(states, actions)
    )
    return checks.all(axis=1).reshape(len(states), len(actions))


def every_choice(program: Program, room: int, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`choices` with every legal action apart. A state with none, or with too many, is refused."""
    inputs, counts = choices(program, states, room, every=True)
    if not len(counts):
        raise LimitError(f"{program.dbn.name} has too many joint actions to list")
    if not counts.all():
        dead_end(program.dbn, states[counts.argmin()])
    return inputs, counts


def choices(
    program: Program, states: np.ndarray, room: int, *, every: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The legal choices of as many leading `states` as fit in `room` rows.

    Returns the inputs, and how many belong to each of those states. Unless `every`, an action
    factor that nothing reads in a state is held at 0 there.
    """
    net = program.net
    every = every or program.layered
    roots = net.checks if every else np.concatenate([net.checks, net.draws[:, ROOT], net.rewards])
    return _choices(net, roots, every, np.ascontiguousarray(states), room)


def random_actions(program: Program, states: np.ndarray, key: int) -> np.ndarray:
    """A legal action for each state, or a row of −1 where there is none.

    It is uniform over the legal ones, unless those are under about one in a hundred.
    """
    return _random_actions(program.net, np.ascontiguousarray(states), key)


def dead_end(dbn: DBN, state: np.ndarray) -> NoReturn:
    """Refuse a state with no legal action, naming the preconditions that bind there."""
    fixed = {factor.name: value for factor, value in zip(dbn.states, state.tolist(), strict=True)}
    left = {
        tree: restrict(tree, fixed) for tree in dbn.preconditions if tree in dbn.annotations.places
    }
    binding = [tree for tree, rest in left.items() if rest == FALSE] or [
        tree
        for tree, rest in left.items()
        if isinstance(rest, Switch) and FALSE in nodes(rest) and parents(tree) & fixed.keys()
    ]
    places = listing(dict.fromkeys(dbn.annotations.places[tree] for tree in binding))
    raise InputError(
        f"{dbn.name}: no action is legal in the reachable state {decode(dbn.states, state)}"
        + (f"; see the preconditions at {places}" if places else "")
    )


@helper
def _asked(net: Network, root: int, row: np.ndarray) -> int:
    """The unset column that a tree reads next; −1 if it ends in a leaf of 0, and else −2."""
    node = walk(net, root, row)
    kind = net.code[node, KIND]
    if kind == SWITCH or kind == COPY:  # noqa: SIM109 (a tuple would be slower here)
        return net.code[node, OPERAND] if row[net.code[node, OPERAND]] == UNSET else -2
    return -1 if net.numbers[net.code[node, PLACE]] == 0 else -2


@kernel
def _choices(
    net: Network, roots: np.ndarray, every: bool, states: np.ndarray, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """Depth-first search that sets an action factor only when some tree asks for it."""
    width, factors = net.inputs, net.states
    inputs = np.empty((room, width), VALUE)
    counts = np.zeros(len(states), np.int64)
    row = np.empty(width, VALUE)
    stack = np.empty((width, 2), np.int64)
    used = 0
    last = len(roots) + (width - factors) * every
    for s in range(len(states)):
        for i in range(width):
            row[i] = states[s, i] if i < factors else UNSET
        depth = root = dead_ends = 0
        while True:
            while root < last:
                if root < len(roots):
                    column = _asked(net, roots[root], row)
                else:
                    column = factors + root - len(roots)
                    column = column if row[column] == UNSET else -2
                if column >= 0:
                    stack[depth, 0], stack[depth, 1] = column, root
                    row[column] = 0
                    depth += 1
                elif column == -1 and root < len(net.checks):
                    dead_ends += 1
                    break
                else:
                    root += 1
            if used + counts[s] == room or dead_ends > 200 * room:
                return inputs[:used], counts[:s]
            if root == last:
                for i in range(width):
                    inputs[used + counts[s], i] = max(row[i], 0)
                counts[s] += 1
            while depth and row[stack[depth - 1, 0]] == net.sizes[stack[depth - 1, 0]] - 1:
                depth -= 1
                row[stack[depth, 0]] = UNSET
            if depth == 0:
                break
            row[stack[depth - 1, 0]] += 1
            root = stack[depth - 1, 1]
        used += counts[s]
    return inputs[:used], counts


@helper
def _search(
    net: Network, row: np.ndarray, first: np.ndarray, stack: np.ndarray, budget: int
) -> bool:
    """Fill in a legal action, trying each factor's values in turn from those in `first`."""
    depth = root = 0
    for _ in range(budget):
        if root == len(net.checks):
            for i in range(net.states, net.inputs):
                row[i] = first[i] if row[i] == UNSET else row[i]
            return True
        column = _asked(net, net.checks[root], row)
        if column >= 0:
            stack[depth, 0] = column
            stack[depth, 1] = root
            row[column] = first[column]
            depth += 1
        elif column == -2:
            root += 1
        else:
            while depth:
                column, root = stack[depth - 1, 0], stack[depth - 1, 1]
                row[column] = (row[column] + 1) % net.sizes[column]
                if row[column] != first[column]:
                    break
                row[column] = UNSET
                depth -= 1
            if depth == 0:
                break
    return False


@kernel
def _random_actions(net: Network, states: np.ndarray, key: int) -> np.ndarray:
    actions = np.empty((len(states), net.inputs - net.states), VALUE)
    counter = 0
    row = np.empty(net.inputs, VALUE)
    first = np.empty(net.inputs, VALUE)
    stack = np.empty((net.inputs, 2), np.int64)
    for s in range(len(states)):
        for i in range(net.states):
            row[i] = states[s, i]
        legal = False
        for _ in range(0 if key == FIRST else _TRIES):
            for i in range(net.states, net.inputs):
                row[i] = int(uniform(key, counter) * net.sizes[i])
                counter += 1
            legal = True
            for root in net.checks:
                if amount(net, root, row) == 0:
                    legal = False
                    break
            if legal:
                break
        # A tight rule, such as "at most two of these", is met sooner by mostly defaults.
        share = 0.0 if key == FIRST else uniform(key + 1, counter) ** 2
        for i in range(net.states, net.inputs):
            first[i] = row[i]
        while not legal and share >= 0:
            for i in range(net.states, net.inputs):
                first[i] = first[i] if uniform(key + 2, counter + i) < share else 0
                row[i] = UNSET
            budget = 8 * (net.inputs + len(net.checks)) + 200 if share else _MAX_SEARCH_STEPS
            legal = _search(net, row, first, stack, budget)
            share = share / 3 if share > 0.03 else 0.0 if share else -1.0
        for i in range(net.states, net.inputs):
            actions[s, i - net.states] = row[i] if legal else UNSET
    return actions


def check_legal(program: Program, inputs: np.ndarray) -> None:
    """Refuse a policy that chose these inputs, if one is illegal."""
    if len(program.net.checks):
        legal = program.checks(inputs).all(axis=1)
        if not legal.all():
            _refuse(program, inputs[legal.argmin()])


def _refuse(program: Program, row: np.ndarray) -> NoReturn:
    dbn = program.dbn
    state = row[: program.net.states]
    if random_actions(program, state[None], 0).min() < 0:
        dead_end(dbn, state)
    action = decode(dbn.actions, row[len(state) :])
    raise InputError(
        f"{dbn.name}: the policy takes {action}, which is illegal in {decode(dbn.states, state)}"
    )
