"""Queries and counts on packed bits, beside loops over every binding."""

import itertools

import numpy as np
import pytest

from fmdp_compile import Schema, Signature
from fmdp_compile.formats.experience import Experience
from fmdp_compile.heuristics.relational.aggregates import Aggregates
from fmdp_compile.heuristics.relational.config import Relational
from fmdp_compile.heuristics.relational.head import Head
from fmdp_compile.heuristics.relational.joins import BLOCK, group_cells, step_sums, tally
from fmdp_compile.heuristics.relational.language import (
    ANY,
    SAME,
    Amount,
    Reference,
    Threshold,
    from_json,
    to_json,
)
from fmdp_compile.heuristics.relational.lexicon import PRESENT, Lexicon
from fmdp_compile.heuristics.relational.table import BitTable, pack_bits, unpack_bits

SCHEMAS = [
    Schema("lit", ("room",)),
    Schema("stock", ("room",), range="int"),
    Schema("mode", ("cart",), range="speed"),
    Schema("at", ("cart", "room")),
    Schema("push", ("cart",), "action"),
    Schema("DOOR", ("room", "room"), "fact"),
    Schema("SIZE", ("room",), "fact", "int"),
]
SPEEDS = ["slow", "fast", "off"]
STEPS = [0, 63, 64, 255, 256, 269]
"""Those that are checked, on both sides of a word's end and of a block's."""


def experience(rooms, random):
    objects = {"room": [f"r{k}" for k in range(rooms)], "cart": ["c0", "c1"], "speed": SPEEDS}
    doors = itertools.product(objects["room"], repeat=2)
    facts = {
        "DOOR": {pair: True for pair in doors if random.random() < 0.5},
        "SIZE": {(room,): int(random.integers(3)) for room in objects["room"]},
    }
    signature, codes = Signature("store", objects, SCHEMAS, facts, ["speed"]), {}
    for schema in SCHEMAS[:5]:
        shape = 270, len(list(signature.atoms(schema)))
        for name in (schema.name, f"{schema.name}'"):
            codes[name] = random.integers(2 if schema.range == "bool" else 3, size=shape)
    return Experience(signature, codes, np.zeros(270), np.zeros(270, np.int8), {})


@pytest.fixture(scope="module")
def world():
    random = np.random.default_rng(0)
    experiences = [experience(3, random), experience(4, random)]
    lexicon = Lexicon(experiences, Relational(counts=40))
    return experiences, lexicon, Head(BitTable(experiences, lexicon.predicates), ("room",))


def value(data, step, name, objects):
    schema = next(each for each in SCHEMAS if each.name == name)
    if schema.kind == "fact":
        return data.signature.facts[name].get(tuple(objects), 0)
    return data.codes[name][step, list(data.signature.atoms(schema)).index(tuple(objects))]


def is_true(data, step, literal, binding):
    (name, _, _, relation, other), arguments, negated = literal
    objects = [each if isinstance(each, str) else binding[each] for each in arguments]
    if name in (ANY, SAME):
        return (len(set(objects)) == 1) != negated
    if relation == "==":
        return (SPEEDS[value(data, step, name, objects[:-1])] == objects[-1]) != negated
    if isinstance(other, Reference):
        other = value(data, step, other.schema, [objects[k] for k in other.variables])
    own = value(data, step, name, objects)
    return (own >= other if relation == ">=" else own > other) != negated


def solutions(data, step, query, room):
    if not all(
        (solutions(data, step, counted, room) >= least) != negated
        for counted, least, negated in query.thresholds
    ):
        return 0
    others = itertools.product(*(data.signature.objects[kind] for kind in query.types[1:]))
    return sum(
        all(is_true(data, step, e, (room, *rest)) for e in query.literals) for rest in others
    )


def cases(experiences):
    """Each checked case, with its row and its place in the block."""
    first = 0
    for data in experiences:
        rooms = data.signature.objects["room"]
        for step, (k, room) in itertools.product(STEPS, enumerate(rooms)):
            yield data, step, room, (first + step // BLOCK * len(rooms) + k, step % BLOCK)
        first += 2 * len(rooms)


def random_query(lexicon, head, random, length):
    query = head.empty
    for _ in range(length):
        literals = lexicon.literals(query.types, 3 - len(query.types), PRESENT)
        query = query.plus(literals[random.integers(len(literals))])
    return query


@pytest.mark.parametrize("seed", range(25))
def test_a_query_holds_just_where_it_has_a_solution(world, seed):
    (experiences, lexicon, head), random = world, np.random.default_rng(seed)
    query = random_query(lexicon, head, random, 1 + seed % 3)
    counts = head.everywhere(Amount(counted=query))
    test = query.plus(
        Threshold(random_query(lexicon, head, random, 1), 1 + seed % 2, seed % 3 == 0)
    )
    holds, inlined = unpack_bits(head.holds(test)), unpack_bits(head.holds(test.inlined()))
    for data, step, room, place in cases(experiences):
        assert counts[place] == solutions(data, step, query, room)
        assert holds[place] == inlined[place] == (solutions(data, step, test, room) > 0)
    assert from_json(to_json(test)) == test


def test_the_offered_counts_and_shares_are_right(world):
    experiences, lexicon, head = world
    offered, checked = Aggregates(head, lexicon, PRESENT), list(cases(experiences))[::5]
    columns = offered.sampled(*np.array([place for *_, place in checked]).T.copy())
    assert any(amount.per for amount in offered.amounts)
    for (_, counted, per), column in zip(offered.amounts, columns, strict=True):
        expected = [
            solutions(data, step, counted, room)
            / (1 + solutions(data, step, per, room) if per else 1)
            for data, step, room, _ in checked
        ]
        assert column == pytest.approx(expected)
    for (counted, least, _), bits in zip(offered.thresholds, offered.bits, strict=True):
        for data, step, room, place in checked:
            assert unpack_bits(bits)[place] == (solutions(data, step, counted, room) >= least)


def test_the_kernels_count_as_numpy_does():
    random = np.random.default_rng(1)
    tests, masks = random.random((3, 7, BLOCK)) < 0.4, random.random((5, 2, BLOCK)) < 0.5
    rows, weights, blocks = np.array([0, 2, 3, 5, 6]), random.random(5), np.array([0, 0, 0, 1, 1])
    expected = np.einsum("cgs,gms,g->cm", 1.0 * tests[:, rows], 1.0 * masks, weights)
    assert tally(pack_bits(tests), rows, pack_bits(masks), weights) == pytest.approx(expected)
    both = tests[:, rows] & masks[:, 0]
    expected = np.hstack([both[:, :3].sum(axis=1), both[:, 3:].sum(axis=1)])
    assert (step_sums(pack_bits(tests), rows, pack_bits(masks[:, 0]), blocks, 2) == expected).all()
    codes, hits = 2 * random.integers(9, size=200) + 1, random.random(200) < 0.3
    for first, count, own in group_cells(codes, hits):
        assert (count, own) == ((codes == codes[first]).sum(), hits[codes == codes[first]].sum())
