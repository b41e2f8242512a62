"""What each object of a state schema can see of the state and the action.

A *lifted feature* of an object x is one of its own fluents or facts, or a count along one relation:
the y with R(x, y), or those of them for which a boolean fluent holds.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.atoms import Reading, atom_name, code_of, readings
from fmdp_compile.core.model.factors import MAX_SIZE, VALUE
from fmdp_compile.core.model.signature import Schema
from fmdp_compile.core.model.spaces import Spaces

__all__ = ["LiftedFeature", "SchemaFeatures", "Summand", "features_by_schema"]

_BLOCK = 1_024
"""Steps at a time, which bounds the memory."""


class Summand(NamedTuple):
    """It adds ``amounts[v]`` where the input `column` has the value v. The least amount is 0."""

    column: int
    amounts: np.ndarray


class LiftedFeature(NamedTuple):
    """For object k, its value index is ``least[k]`` plus the `summands[k]`.

    `is_own` marks a fluent of the object itself.
    """

    name: str
    least: np.ndarray
    summands: Sequence[Sequence[Summand]]
    is_own: bool = False

    def span(self, k: int) -> int:
        """How many values it can have for one object."""
        return 1 + sum(int(summand.amounts.max()) for summand in self.summands[k])

    @property
    def size(self) -> int:
        return int(max(least + self.span(k) for k, least in enumerate(self.least.tolist())))


class SchemaFeatures:
    """The `features` of the objects of one schema, whose state factors are the `targets`.

    The first feature is the fluent itself. No other is the same for all objects at all times,
    unless it stands in for a second, which counting needs.
    """

    def __init__(
        self, name: str, targets: Sequence[int], features: Sequence[LiftedFeature]
    ) -> None:
        self.name = name
        self.targets = list(targets)
        self.features = features
        self._least = np.column_stack([feature.least for feature in features]).ravel()
        cells = (feature.summands[k] for k in range(len(targets)) for feature in features)
        # A summand of nothing leads each cell, since reduceat cannot sum an empty one.
        cells_summands = [[Summand(0, np.zeros(1, int)), *cell] for cell in cells]
        summands = list(itertools.chain(*cells_summands))
        self._firsts = np.cumsum([0, *map(len, cells_summands)])[:-1]
        self._columns = np.array([summand.column for summand in summands])
        self._lengths = np.array([len(summand.amounts) for summand in summands])
        self._amounts = np.concatenate([summand.amounts for summand in summands]).astype(VALUE)

    def values(self, inputs: np.ndarray) -> np.ndarray:
        """The features' value indices, by step, object and feature."""
        values = np.empty((len(inputs), len(self._least)), VALUE)
        starts = np.cumsum(self._lengths) - self._lengths
        for first in range(0, len(inputs), _BLOCK):
            places = np.minimum(inputs[first : first + _BLOCK, self._columns], self._lengths - 1)
            sums = np.add.reduceat(self._amounts[starts + places], self._firsts, axis=1)
            values[first : first + _BLOCK] = sums + self._least
        return values.reshape(len(inputs), len(self.targets), len(self.features))

    def of_object(self, k: int) -> "SchemaFeatures":
        """The same for one object alone."""
        features = [
            e._replace(least=e.least[k : k + 1], summands=[e.summands[k]]) for e in self.features
        ]
        return SchemaFeatures(self.name, self.targets[k : k + 1], features)

    def outcomes(self, k: int) -> np.ndarray:
        """For each value of one object's state factor, the first feature's value index."""
        fluent = self.features[0]
        by_value: np.ndarray = fluent.least[k] + sum(
            (e.amounts for e in fluent.summands[k]), np.zeros(1, int)
        )
        return by_value

    def parents(self, k: int, scope: Sequence[int]) -> tuple[int, ...]:
        """The inputs that some features of one object read."""
        return tuple(sorted({e.column for f in scope for e in self.features[f].summands[k]}))


def features_by_schema(spaces: Spaces) -> list[SchemaFeatures]:
    """The features of each state schema that has objects."""
    if not spaces.signature:
        raise InputError(
            "--candidates relational needs the problem's objects: give RDDL, a built-in SysAdmin "
            "problem, or spaces with a signature"
        )
    reader = _FeatureReader(spaces)
    by_schema = []
    for schema in spaces.signature.schemas:
        if schema.kind == "state":
            targets = reader.read[schema.name].columns
            if len(targets):
                fluent, *others = reader.features(schema)
                distinct = {
                    _content(feature): feature for feature in reversed([fluent, *others])
                }.values()
                kept = [
                    other
                    for other in others
                    if other.size > 1 and any(other is e for e in distinct)
                ]
                nothing = LiftedFeature("nothing", np.zeros(len(targets), int), [()] * len(targets))
                by_schema.append(
                    SchemaFeatures(schema.name, targets.tolist(), [fluent, *(kept or [nothing])])
                )
    covered = sorted(itertools.chain(*(entry.targets for entry in by_schema)))
    if covered != list(range(len(spaces.states))):
        raise InputError("--candidates relational needs one state factor for each ground fluent")
    return by_schema


def _content(feature: LiftedFeature) -> object:
    """The same for features that are always equal, as along a symmetric relation's two ways."""
    sums = (
        sorted((e.column, e.amounts.tobytes()) for e in summand) for summand in feature.summands
    )
    return feature.least.tobytes(), *map(tuple, sums)


class _FeatureReader:
    def __init__(self, spaces: Spaces) -> None:
        assert spaces.signature
        self._spaces = spaces
        self._signature = spaces.signature
        self.read = readings(self._signature, "state", spaces.states)
        for name, (columns, codes) in readings(self._signature, "action", spaces.actions).items():
            self.read[name] = Reading(columns + len(spaces.states), codes)
        self._numbers = {
            schema.name: {atom: k for k, atom in enumerate(self._signature.atoms(schema))}
            for schema in self._signature.schemas
            if schema.kind != "fact"
        }

    def features(self, head: Schema) -> Iterator[LiftedFeature]:
        atoms = list(self._signature.atoms(head))
        arity = len(head.types)
        names = ["x"] if arity == 1 else [f"x{k + 1}" for k in range(arity)]
        yield self._own(head, tuple(range(arity)), atoms, names)
        for schema in self._signature.schemas:
            for places in _placings(schema, head.types):
                yield self._own(schema, places, atoms, names)
        for link in self._signature.schemas:
            if link[2:4] == ("fact", "bool"):
                for kind in dict.fromkeys(link.types):
                    for places in _placings(link, (*head.types, kind)):
                        if arity in places:
                            yield from self._counts(link, places, (*head.types, kind), atoms, names)

    def _codes(self, schema: Schema, atom: tuple[str, ...]) -> tuple[int, np.ndarray]:
        """The input that a ground fluent is read off, and its code for each value of that."""
        (columns, codes), k = self.read[schema.name], self._numbers[schema.name][atom]
        return int(columns[k]), codes[k, : self._spaces.sizes[columns[k]]]

    def _fact(self, schema: Schema, atom: tuple[str, ...]) -> float:
        value = self._signature.facts.get(schema.name, {}).get(atom, schema.default)
        return code_of(self._signature, schema, value)

    def _own(
        self, schema: Schema, places: Sequence[int], atoms: list[tuple[str, ...]], names: list[str]
    ) -> LiftedFeature:
        name = atom_name(schema.name, [names[place] for place in places])
        arguments = [tuple(atom[place] for place in places) for atom in atoms]
        if schema.kind == "fact":
            ranks = np.unique(
                [self._fact(schema, atom) for atom in arguments], return_inverse=True
            )[1]
            return LiftedFeature(name, ranks, [()] * len(atoms))
        read = [self._codes(schema, atom) for atom in arguments]
        values = np.unique(np.concatenate([codes for _, codes in read]))
        ranked = [[(column, np.searchsorted(values, codes))] for column, codes in read]
        return _summed(name, ranked)._replace(is_own=True)

    def _counts(
        self,
        link: Schema,
        places: Sequence[int],
        types: tuple[str, ...],
        atoms: list[tuple[str, ...]],
        names: list[str],
    ) -> Iterator[LiftedFeature]:
        """How many y, of the last type, are linked to each object; and have each boolean fluent."""

        def text(schema: Schema, places: Sequence[int]) -> str:
            return atom_name(schema.name, [[*names, "y"][place] for place in places])

        linked = [
            [row for row in rows if self._fact(link, tuple(row[place] for place in places))]
            for rows in ([(*atom, y) for y in self._signature.objects[types[-1]]] for atom in atoms)
        ]
        degrees = np.unique([len(rows) for rows in linked], return_inverse=True)[1]
        yield LiftedFeature(f"#{{y: {text(link, places)}}}", degrees, [()] * len(atoms))
        for schema in self._signature.schemas:
            if schema.kind != "fact" and schema.range == "bool":
                for arguments in (
                    placing for placing in _placings(schema, types) if len(types) - 1 in placing
                ):
                    read = [
                        [
                            self._codes(schema, tuple(row[place] for place in arguments))
                            for row in rows
                        ]
                        for rows in linked
                    ]
                    yield _summed(f"#{{y: {text(link, places)} ^ {text(schema, arguments)}}}", read)


def _placings(schema: Schema, types: Sequence[str]) -> Iterator[tuple[int, ...]]:
    """Each way to give a schema distinct arguments, among variables of some types."""
    options = [[k for k, kind in enumerate(types) if kind == wanted] for wanted in schema.types]
    return (places for places in itertools.product(*options) if len(set(places)) == len(places))


def _summed(name: str, read: Sequence[Sequence[tuple[int, np.ndarray]]]) -> LiftedFeature:
    """The sum, for each object, of some inputs' codes. Those of one input become one summand."""
    least, summands = [], []
    for sources in read:
        totals: dict[int, np.ndarray] = {}
        for column, codes in sources:
            totals[column] = totals.get(column, 0) + codes.astype(np.int64)
        least.append(sum(int(codes.min()) for codes in totals.values()))
        summands.append([Summand(c, e - e.min()) for c, e in totals.items() if np.ptp(e)])
    feature = LiftedFeature(name, np.array(least) - min(least), summands)
    if feature.size > MAX_SIZE:
        raise InputError(f"{name} has over {MAX_SIZE:,} values; use --algorithm relational")
    return feature
