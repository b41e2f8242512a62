"""Kernels that evaluate queries. The truth of an atom over a block of steps is `WORDS` words."""

from typing import NamedTuple

import numpy as np

from fmdp_compile.core.simulation.kernels import inline_helper, kernel
from fmdp_compile.core.simulation.walking import lowest, ones, scramble

__all__ = [
    "BLOCK",
    "WORDS",
    "AtomIndex",
    "Bindings",
    "Probes",
    "add_up",
    "counts_at",
    "group_cells",
    "hash_table",
    "join",
    "reach",
    "step_sums",
    "tally",
]

WORDS = 4
BLOCK = 64 * WORDS


class AtomIndex(NamedTuple):
    """The atoms that are ever true, hashed by predicate, instance and any set of their arguments.

    A key is a salt, plus each known argument times its entry of `factors`; the last entry is the
    instance's. The slot with that key lists the atoms ``order[spans[slot, 0]:spans[slot, 1]]``.
    An atom's bits in its instance's block b are ``bits[first + b]``; for a fact, ``bits[0]``.
    """

    factors: np.ndarray
    keys: np.ndarray
    spans: np.ndarray
    order: np.ndarray
    arguments: np.ndarray
    first: np.ndarray
    bits: np.ndarray
    instances: np.ndarray
    places: np.ndarray
    """With `instances`, by block: whose it is, and its place among that instance's."""


class Bindings(NamedTuple):
    """The solutions of a query, by rising head row: each one's objects, and when it holds."""

    rows: np.ndarray
    blocks: np.ndarray
    objects: np.ndarray
    bits: np.ndarray


class Probes(NamedTuple):
    """Some literals. An argument's entry of `variables` is −1 unless it is a variable."""

    salts: np.ndarray
    variables: np.ndarray
    negated: np.ndarray


@inline_helper
def _slot(keys: np.ndarray, key: int) -> int:
    slot = np.int64(scramble(key, 0) >> np.uint64(1)) & (len(keys) - 1)
    while keys[slot] != key and keys[slot] != 0:
        slot = (slot + 1) & (len(keys) - 1)
    return int(slot)


@kernel
def hash_table(ordered: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The `keys` and `spans` of an index, from its entries' keys in order."""
    keys = np.zeros(size, np.int64)
    spans = np.zeros((size, 2), np.int32)
    for k in range(len(ordered)):
        slot = _slot(keys, ordered[k])
        if keys[slot] == 0:
            keys[slot] = ordered[k]
            spans[slot, 0] = k
        spans[slot, 1] = k + 1
    return keys, spans


@inline_helper
def _key(index: AtomIndex, found: Bindings, b: int, probes: Probes, c: int) -> int:
    key = probes.salts[c] + index.factors[-1] * index.instances[found.blocks[b]]
    for j in range(probes.variables.shape[1]):
        if 0 <= probes.variables[c, j] < found.objects.shape[1]:
            key += index.factors[j] * found.objects[b, probes.variables[c, j]]
    return int(key)


@inline_helper
def _bits_at(index: AtomIndex, atom: int, block: int) -> int:
    return int(index.first[atom] + index.places[block] * (index.first[atom] > 0))


@kernel
def reach(index: AtomIndex, found: Bindings, probes: Probes, groups: np.ndarray) -> np.ndarray:
    """For each literal and each of the bindings' `groups`, when some binding satisfies it."""
    out = np.zeros((len(probes.salts), groups[-1] + 1, WORDS), np.uint64)
    holds = np.zeros(WORDS, np.uint64)
    for c in range(len(probes.salts)):
        flip = ~np.uint64(0) if probes.negated[c] else np.uint64(0)
        last_key = 0
        last_block = -1
        for b in range(len(groups)):
            key = _key(index, found, b, probes, c)
            block = found.blocks[b]
            if key != last_key or block != last_block:
                last_key = key
                last_block = block
                slot = _slot(index.keys, key)
                for w in range(WORDS):
                    holds[w] = 0
                for e in range(index.spans[slot, 0], index.spans[slot, 1]):
                    at = _bits_at(index, index.order[e], block)
                    for w in range(WORDS):
                        holds[w] |= index.bits[at, w]
            for w in range(WORDS):
                out[c, groups[b], w] |= found.bits[b, w] & (holds[w] ^ flip)
    return out


@kernel
def join(index: AtomIndex, found: Bindings, probe: Probes, out: Bindings) -> int:
    """Extend the bindings by one positive literal. Returns how many; −1 if `out` is too short."""
    count = 0
    bound = found.objects.shape[1]
    for b in range(len(found.rows)):
        slot = _slot(index.keys, _key(index, found, b, probe, 0))
        for e in range(index.spans[slot, 0], index.spans[slot, 1]):
            if count == len(out.rows):
                return -1
            atom = index.order[e]
            some = np.uint64(0)
            at = _bits_at(index, atom, found.blocks[b])
            for w in range(WORDS):
                out.bits[count, w] = found.bits[b, w] & index.bits[at, w]
                some |= out.bits[count, w]
            if some:
                out.rows[count], out.blocks[count] = found.rows[b], found.blocks[b]
                for v in range(bound):
                    out.objects[count, v] = found.objects[b, v]
                for j in range(probe.variables.shape[1]):
                    if probe.variables[0, j] >= bound:
                        out.objects[count, probe.variables[0, j]] = index.arguments[atom, j]
                count += 1
    return count


@kernel
def tally(bits: np.ndarray, rows: np.ndarray, masks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each entry of `bits`, the weighted count of its `rows` within each of their masks."""
    counts = np.zeros((len(bits), masks.shape[1]))
    for c in range(len(bits)):
        for g in range(len(rows)):
            some = np.uint64(0)
            for w in range(WORDS):
                some |= bits[c, rows[g], w]
            for m in range(masks.shape[1] if some else 0):
                count = 0
                for w in range(WORDS):
                    count += ones(bits[c, rows[g], w] & masks[g, m, w])
                counts[c, m] += count * weights[g]
    return counts


@inline_helper
def _count_in(planes: np.ndarray, group: int, w: int, carry: np.uint64) -> None:
    """Add 1 to some steps' counters, whose binary digits lie in successive planes."""
    for plane in range(len(planes)):
        if not carry:
            break
        held = planes[plane, group, w]
        planes[plane, group, w], carry = held ^ carry, held & carry


@kernel
def add_up(found: Bindings, planes: np.ndarray) -> None:
    """Count the bindings of each head row at each step, into binary digits."""
    for b in range(len(found.rows)):
        for w in range(WORDS):
            _count_in(planes, found.rows[b], w, found.bits[b, w])


@kernel
def counts_at(planes: np.ndarray, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The numbers that `add_up` counted, in some cases."""
    counts = np.zeros(len(rows), np.float32)
    for plane in range(len(planes)):
        for k in range(len(rows)):
            word = planes[plane, rows[k], steps[k] >> 6] >> np.uint64(steps[k] & 63)
            counts[k] += (word & np.uint64(1)) << np.uint64(plane)
    return counts


@kernel
def step_sums(
    bits: np.ndarray, rows: np.ndarray, within: np.ndarray, blocks: np.ndarray, count: int
) -> np.ndarray:
    """For each entry of `bits` and each step of `count` blocks, how many of the `rows` hold."""
    sums = np.zeros((len(bits), count * BLOCK), np.float32)
    planes = np.zeros((int(np.log2(len(rows) + 1)) + 1, count, WORDS), np.uint64)
    for c in range(len(bits)):
        for g in range(len(rows)):
            for w in range(WORDS):
                _count_in(planes, blocks[g], w, bits[c, rows[g], w] & within[g, w])
        for plane in range(len(planes)):
            for block in range(count):
                for w in range(WORDS):
                    word = planes[plane, block, w]
                    planes[plane, block, w] = 0
                    while word:
                        sums[c, block * BLOCK + 64 * w + lowest(word)] += 1 << plane
                        word &= word - np.uint64(1)
    return sums


@kernel
def group_cells(codes: np.ndarray, hits: np.ndarray) -> np.ndarray:
    """For each distinct one of some odd `codes`: its first place, its count and its hits."""
    size = 2 << int(np.log2(len(codes) + 1) + 1)
    keys = np.zeros(size, np.int64)
    numbers = np.zeros(size, np.int32)
    cells = np.zeros((len(codes), 3), np.int64)
    count = 0
    for k in range(len(codes)):
        slot = _slot(keys, codes[k])
        if keys[slot] == 0:
            keys[slot] = codes[k]
            numbers[slot] = count
            cells[count, 0] = k
            count += 1
        cells[numbers[slot], 1] += 1
        cells[numbers[slot], 2] += hits[k]
    return cells[:count]
