"""A DBN as arrays, and the compiled helpers that every kernel on it shares."""

from typing import NamedTuple

import numpy as np

from fmdp_compile.core.simulation.kernels import inline_helper

__all__ = [
    "CONSTANT",
    "COPY",
    "DISTRIBUTION",
    "KIND",
    "OPERAND",
    "PLACE",
    "ROOT",
    "SWITCH",
    "TARGET",
    "UNSET",
    "Network",
    "amount",
    "lowest",
    "ones",
    "outcome",
    "sample",
    "scramble",
    "slot_of",
    "uniform",
    "walk",
]

SWITCH, CONSTANT, COPY, DISTRIBUTION = range(4)
UNSET = -1
KIND, OPERAND, PLACE = range(3)
"""The fields of a row of `Network.code`."""
ROOT, TARGET = range(2)
"""The fields of a row of `Network.draws`."""


class Network(NamedTuple):
    """Trees read a *row*: the state, the action, the next state, the ending, the hidden factors.

    A row of `code` is (kind, column or length, position or shift). A switch's position points
    into `children`; a constant's or a distribution's into `numbers`. `sizes` is by column. A row
    of `draws` is (root, the column it sets), in the order of drawing.
    """

    code: np.ndarray
    children: np.ndarray
    numbers: np.ndarray
    sizes: np.ndarray
    draws: np.ndarray
    rewards: np.ndarray
    checks: np.ndarray
    states: int
    inputs: int


@inline_helper
def walk(net: Network, node: int, row: np.ndarray) -> int:
    """Descend to a leaf, or to a switch on an unset column."""
    while net.code[node, KIND] == SWITCH and row[net.code[node, OPERAND]] != UNSET:
        node = net.children[net.code[node, PLACE] + row[net.code[node, OPERAND]]]
    return node


@inline_helper
def amount(net: Network, root: int, row: np.ndarray) -> float:
    """What a reward pays, or for a precondition 0 if it fails."""
    paid: float = net.numbers[net.code[walk(net, root, row), PLACE]]
    return paid


@inline_helper
def outcome(net: Network, draw: int, row: np.ndarray) -> int:
    """The value that a draw gives, or where it is random −1 − its place in `numbers`."""
    leaf = walk(net, net.draws[draw, ROOT], row)
    if net.code[leaf, KIND] == DISTRIBUTION:
        constant: int = -1 - net.code[leaf, PLACE]
        return constant
    if net.code[leaf, KIND] == COPY:
        copied: int = (row[net.code[leaf, OPERAND]] + net.code[leaf, PLACE]) % net.sizes[
            net.draws[draw, TARGET]
        ]
        return copied
    return int(net.numbers[net.code[leaf, PLACE]])


@inline_helper
def sample(net: Network, random: int, size: int, left: float) -> int:
    """The value of a `random` outcome at the quantile `left`."""
    value = 0
    for candidate in range(size):
        if net.numbers[-1 - random + candidate] > 0:
            value = candidate
            left -= net.numbers[-1 - random + candidate]
            if left < 0:
                break
    return value


@inline_helper
def scramble(key: int, counter: int) -> np.uint64:
    """Output number `counter` of the SplitMix64 generator seeded with `key`."""
    z = np.uint64(key) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline_helper
def slot_of(rows: np.ndarray, slots: np.ndarray, row: np.ndarray) -> int:
    """In a hash table of places in `rows`: the slot of `row`, or the free one where it belongs."""
    code = 0
    for value in row:
        code = code * 1_000_003 + value
    slot = np.int64(scramble(code, 0) >> np.uint64(1)) & (len(slots) - 1)
    while slots[slot] >= 0:
        differs = False
        for i in range(len(row)):
            differs |= rows[slots[slot], i] != row[i]
        if not differs:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return int(slot)


@inline_helper
def uniform(key: int, counter: int) -> float:
    """That output, as a number in [0, 1)."""
    return float(scramble(key, counter) >> np.uint64(11)) * 2.0**-53


@inline_helper
def ones(x: np.uint64) -> int:
    """The number of bits set. The compiler knows this for one instruction."""
    x -= (x >> np.uint64(1)) & np.uint64(0x5555555555555555)
    x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int((x * np.uint64(0x0101010101010101)) >> np.uint64(56))


@inline_helper
def lowest(x: np.uint64) -> int:
    """The place of the lowest bit that is set."""
    return ones(~x & (x - np.uint64(1)))
