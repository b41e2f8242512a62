"""The steps of several instances as bits, indexed for joins."""

import itertools
import math
import zlib
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from fmdp_compile.core.model.atoms import code_of
from fmdp_compile.core.model.signature import Schema
from fmdp_compile.formats.experience import Experience
from fmdp_compile.heuristics.relational.joins import (
    BLOCK,
    WORDS,
    AtomIndex,
    Bindings,
    Probes,
    hash_table,
    join,
    reach,
)
from fmdp_compile.heuristics.relational.language import ANY, SAME, Literal, Predicate, Reference

__all__ = ["BitTable", "count_bits", "pack_bits", "unpack_bits"]

_HUGE = 1 << 24
"""What an infinite int counts as. Four-byte reals hold it exactly."""


def pack_bits(truths: np.ndarray) -> np.ndarray:
    """Words for truths whose last axis is a block."""
    return np.packbits(np.ascontiguousarray(truths), axis=-1, bitorder="little").view(np.uint64)


def unpack_bits(bits: np.ndarray) -> np.ndarray:
    return np.unpackbits(bits.view(np.uint8), axis=-1, bitorder="little").view(bool)


def count_bits(bits: np.ndarray) -> int:
    return int(np.bitwise_count(bits).sum())


class BitTable:
    """Each instance's steps are cut into blocks. Objects are numbered, the enums' values first."""

    def __init__(self, experiences: Sequence[Experience], predicates: Sequence[Predicate]) -> None:
        self.experiences = experiences
        self.predicates = predicates
        self.signature = experiences[-1].signature
        self.schemas = {schema.name: schema for schema in self.signature.schemas}
        self.lengths = [math.ceil(len(experience) / BLOCK) for experience in experiences]
        self.instances = np.repeat(np.arange(len(experiences)), self.lengths)
        self.places = np.concatenate([np.arange(length) for length in self.lengths])
        groups = [self.signature.objects[name] for name in self.signature.enums]
        groups += [
            group for experience in experiences for group in experience.signature.objects.values()
        ]
        self.numbers = {name: k for k, name in enumerate(dict.fromkeys(itertools.chain(*groups)))}
        self._arity = max([1, *(len(predicate.types) for predicate in predicates)])
        self._factors = np.random.default_rng(0).integers(1 << 62, size=self._arity + 1) * 2 + 1
        self._arrays: dict[tuple[int, str], np.ndarray] = {}
        self._probes: dict[tuple[Literal, int], list[int]] = {}
        self.all_values = cache(self._all_values)
        self.valid = pack_bits(
            self.by_step([np.ones(len(experience), bool) for experience in experiences])
        )

    def by_step(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        """One value a step of each instance, as a row a block, padded with zeros."""
        return np.vstack([_in_blocks(column) for column in columns])

    def members(self, instance: int, kind: str) -> np.ndarray:
        names = self.experiences[instance].signature.objects.get(kind, ())
        return np.array([self.numbers[name] for name in names], np.int32)

    def tuples(self, instance: int, types: Sequence[str]) -> np.ndarray:
        """All objects of these types, the last running fastest."""
        grids = np.meshgrid(*(self.members(instance, kind) for kind in types), indexing="ij")
        return (
            np.stack([grid.ravel() for grid in grids], 1) if types else np.zeros((1, 0), np.int32)
        )

    def values(self, reference: Reference, blocks: np.ndarray, objects: np.ndarray) -> np.ndarray:
        """A row of codes for each binding: one for a fact, and else one for each step."""
        schema = self.schemas[reference.schema.rstrip("'")]
        static = schema.kind == "fact"
        values = np.empty((len(blocks), 1 if static else BLOCK), float if static else np.int32)
        for instance in range(len(self.experiences)):
            some = np.flatnonzero(self.instances[blocks] == instance)
            atoms = self._atoms(instance, schema, objects[some][:, list(reference.variables)])
            array = self._array(instance, reference.schema)
            values[some] = array[atoms, 0 if static else self.places[blocks[some]]]
        return 1 - values if reference.complement else values

    def _atoms(self, instance: int, schema: Schema, objects: np.ndarray) -> np.ndarray:
        atoms = np.zeros(len(objects), np.int64)
        for kind, column in zip(schema.types, objects.T, strict=True):
            members = self.members(instance, kind)
            places = np.zeros(len(self.numbers), np.int64)
            places[members] = np.arange(len(members))
            atoms = atoms * len(members) + places[column]
        return atoms

    def _array(self, instance: int, name: str) -> np.ndarray:
        """A schema's codes by atom, block and step. A fact has one block of one step."""
        if (instance, name) not in self._arrays:
            experience = self.experiences[instance]
            if name in experience.codes:
                array = _in_blocks(experience.codes[name].T)
            else:
                array = self._facts(instance, name)[:, None, None]
            self._arrays[instance, name] = array
        return self._arrays[instance, name]

    def _facts(self, instance: int, name: str) -> np.ndarray:
        signature = self.experiences[instance].signature
        schema = next(schema for schema in signature.schemas if schema.name == name)
        size = math.prod(len(signature.objects[kind]) for kind in schema.types)
        codes = np.full(size, code_of(signature, schema, schema.default) if size else 0, float)
        given = signature.facts.get(name, {})
        objects = np.array([[self.numbers[member] for member in atom] for atom in given], np.int64)
        atoms = self._atoms(instance, schema, objects.reshape(len(given), len(schema.types)))
        codes[atoms] = [code_of(signature, schema, value) for value in given.values()]
        return np.clip(codes, -_HUGE, _HUGE) if schema.range == "int" else codes

    def _all_values(self, name: str) -> np.ndarray:
        """The distinct codes that a schema has anywhere."""
        parts = [
            experience.codes[name] if name in experience.codes else self._array(k, name)
            for k, experience in enumerate(self.experiences)
        ]
        return np.unique(np.concatenate([np.unique(part) for part in parts]))

    def _truths(self, instance: int, predicate: Predicate) -> tuple[np.ndarray, np.ndarray]:
        """The arguments of each atom that is ever true, and its truth by block and step."""
        if predicate.schema in (SAME, ANY):
            members = self.members(instance, predicate.types[0])
            return np.tile(members[:, None], len(predicate.types)), np.ones(
                (len(members), 1, 1), bool
            )
        schema = self.schemas[predicate.schema.rstrip("'")]
        objects = self.tuples(instance, schema.types)
        codes = self._array(instance, predicate.schema)
        other: np.ndarray | Reference | int = predicate.other
        if isinstance(other, Reference):
            theirs = objects[:, list(other.variables)]
            atoms = self._atoms(instance, self.schemas[other.schema], theirs)
            other = self._array(instance, other.schema)[atoms]
        if predicate.relation == "==":
            values = self.members(instance, schema.range)
            truths = np.concatenate([codes == code for code in range(len(values))])
            objects = np.column_stack(
                [np.tile(objects, (len(values), 1)), values.repeat(len(objects))]
            )
        else:
            truths = codes >= other if predicate.relation == ">=" else codes > other
        ever = truths.any(axis=(1, 2))
        return objects[ever], truths[ever]

    def _salt(self, predicate: Predicate, known: Sequence[int]) -> int:
        seed = zlib.crc32(repr((predicate, list(known))).encode())
        return (seed * 0x9E3779B97F4A7C15 + (seed << 13)) % (1 << 62) + 1

    @cached_property
    def index(self) -> AtomIndex:
        bits = [np.full((1, WORDS), ~np.uint64(0))]
        keys = []
        order = []
        arguments = []
        first = []
        atoms = 0
        rows = 1
        for instance, predicate in itertools.product(range(len(self.lengths)), self.predicates):
            objects, truths = self._truths(instance, predicate)
            count, arity = objects.shape
            arguments.append(np.pad(objects, ((0, 0), (0, self._arity - arity))))
            if predicate.kind == "fact":
                first.append(np.zeros(count, np.int64))
            else:
                first.append(rows + np.arange(count) * self.lengths[instance])
                bits.append(pack_bits(truths).reshape(-1, WORDS))
                rows += len(bits[-1])
            base = np.full(count, instance) * self._factors[-1]
            for size in range(arity + 1):
                for known in map(list, itertools.combinations(range(arity), size)):
                    salt = self._salt(predicate, known)
                    keys.append(base + salt + objects[:, known] @ self._factors[known])
                    order.append(atoms + np.arange(count))
            atoms += count
        every = np.concatenate(keys)
        ranks = np.argsort(every, kind="stable")
        size = 4 << len(np.unique(every)).bit_length()
        return AtomIndex(
            self._factors,
            *hash_table(every[ranks], size),
            np.concatenate(order)[ranks],
            np.vstack(arguments).astype(np.int32),
            np.concatenate(first),
            np.vstack(bits),
            self.instances,
            self.places,
        )

    def probes(self, literals: Sequence[Literal], bound: int) -> Probes:
        """Literals for the kernels, where so many variables are `bound`."""
        rows = np.array([self._probe(literal, bound) for literal in literals], np.int64)
        rows = rows.reshape(len(literals), self._arity + 2)
        return Probes(rows[:, 0].copy(), rows[:, 2:].copy(), rows[:, 1].astype(bool))

    def _probe(self, literal: Literal, bound: int) -> list[int]:
        if (literal, bound) not in self._probes:
            arguments = dict(enumerate(literal.arguments))
            known = [
                j
                for j, argument in arguments.items()
                if isinstance(argument, str) or argument < bound
            ]
            salt = self._salt(literal.predicate, known)
            for j, given in arguments.items():
                salt += int(self._factors[j]) * self.numbers[given] if isinstance(given, str) else 0
            variables = [
                argument if isinstance(argument, int) else -1 for argument in literal.arguments
            ]
            variables += [-1] * (self._arity - len(variables))
            wrapped = (salt + (1 << 63)) % (1 << 64) - (1 << 63)
            self._probes[literal, bound] = [wrapped, literal.negated, *variables]
        return self._probes[literal, bound]

    def joined(self, found: Bindings, literal: Literal, most: float = math.inf) -> Bindings | None:
        """The bindings that also satisfy a literal; None if they are over `most`."""
        bound = found.objects.shape[1]
        count = len(found.rows)
        probe = self.probes([literal], bound)
        width = max([bound - 1, *literal.variables]) + 1
        if width == bound:
            if not count:
                return found
            bits = reach(self.index, found, probe, np.arange(count))[0]
            kept = np.flatnonzero(bits.any(axis=1))
            return Bindings(found.rows[kept], found.blocks[kept], found.objects[kept], bits[kept])
        room = 4 * count + 64
        while True:
            places = np.empty((2, room), np.int64)
            objects = np.empty((room, width), np.int32)
            bits = np.empty((room, WORDS), np.uint64)
            out = Bindings(places[0], places[1], objects, bits)
            made = join(self.index, found, probe, out)
            if 0 <= made <= most:
                return Bindings(*(array[:made] for array in out))
            if room > most:
                return None
            room *= 4


def _in_blocks(array: np.ndarray) -> np.ndarray:
    """The last axis, padded and cut into blocks."""
    blocks = math.ceil(array.shape[-1] / BLOCK)
    padded = np.zeros((*array.shape[:-1], blocks * BLOCK), array.dtype)
    padded[..., : array.shape[-1]] = array
    return padded.reshape(*array.shape[:-1], blocks, BLOCK)
