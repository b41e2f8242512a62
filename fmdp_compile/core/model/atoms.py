"""How the ground fluents of a signature are read off a problem's factors."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.factors import Factor, label_of
from fmdp_compile.core.model.signature import Schema, Signature

__all__ = [
    "IDLE_LABELS",
    "Reading",
    "atom_name",
    "code_of",
    "idle_label",
    "ranges_of",
    "readings",
    "value_of",
]

_TRUTH = {"false": 0, "0": 0, "true": 1, "1": 1}
IDLE_LABELS = ("(none)", "noop")
"""What doing nothing is called: the first if a fluent is named ``noop``, and else the second."""


class Reading(NamedTuple):
    """Atom a of a schema has the code ``codes[a, v]`` where the factor ``columns[a]`` has value v.

    A code is 0 or 1 for a boolean, an int itself, and an object's place in its type.
    """

    columns: np.ndarray
    codes: np.ndarray

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """The codes of the atoms, in each row of value indices."""
        read: np.ndarray = self.codes[np.arange(len(self.columns)), rows[:, self.columns]]
        return read


def atom_name(name: str, arguments: Sequence[str]) -> str:
    return f"{name}({','.join(arguments)})" if arguments else name


def idle_label(fluents: Collection[str]) -> str:
    """The label of the joint action that takes none of these action fluents."""
    return IDLE_LABELS[0] if "noop" in fluents else "noop"


def code_of(signature: Signature, schema: Schema, value: Any) -> float:
    """The number that stands for a value."""
    members = signature.objects.get(schema.range)
    return value if members is None else members.index(value)


def value_of(signature: Signature, schema: Schema, code: int) -> Any:
    """The inverse of `code_of`."""
    if schema.range in signature.objects:
        return signature.objects[schema.range][code]
    return bool(code) if schema.range == "bool" else code


def readings(signature: Signature, kind: str, factors: Sequence[Factor]) -> dict[str, Reading]:
    """For each schema of a `kind`, its reading off the state factors or the action factors."""
    schemas = [schema for schema in signature.schemas if schema.kind == kind]
    atoms = {
        name: (schema, k)
        for schema in schemas
        for k, objects in enumerate(signature.atoms(schema))
        for name in (atom_name(schema.name, objects), _gym_name(schema.name, objects))
    }
    cells: dict[tuple[Schema, int], list[tuple[int, int, int]]] = {}
    for column, factor in enumerate(factors):
        alias = signature.aliases.get(factor.name, factor.name)
        for value, label in enumerate(factor.values):
            note = f"{alias}={label}" if alias in atoms else label
            note = signature.aliases.get(f"{factor.name}={label}", note)
            if note not in IDLE_LABELS or note in atoms:
                for part in note.split("+"):
                    name, _, text = part.partition("=")
                    code = (
                        _code(signature, atoms[name][0], text or "true") if name in atoms else None
                    )
                    if code is None:
                        raise InputError(
                            f"{factor.name} = {label} is no value of a {kind} fluent of the "
                            f"signature ({listing(schema.name for schema in schemas)})"
                        )
                    cells.setdefault(atoms[name], []).append((column, value, code))
    by_schema = {}
    for schema in schemas:
        own_cells = [cells.get((schema, k), []) for k, _ in enumerate(signature.atoms(schema))]
        if kind == "state" and not all(own_cells):
            objects = list(signature.atoms(schema))[own_cells.index([])]
            raise InputError(f"no state factor stands for {atom_name(schema.name, objects)}")
        columns = np.array([cell[0][0] if cell else 0 for cell in own_cells], np.int64)
        width = max((factors[column].size for column in columns), default=1)
        codes = np.full((len(columns), width), code_of(signature, schema, schema.default), np.int32)
        for row, labelled in zip(codes, own_cells, strict=True):
            for _, value, code in labelled:
                row[value] = code
        by_schema[schema.name] = Reading(columns, codes)
    return by_schema


def ranges_of(signature: Signature, states: Sequence[Factor]) -> dict[str, list[int]]:
    """The least and the greatest code that each state schema has in these factors."""
    ranges = {}
    for name, (columns, codes) in readings(signature, "state", states).items():
        rows = zip(codes.tolist(), columns, strict=True)
        values = [code for row, column in rows for code in row[: states[column].size]]
        ranges[name] = [min(values, default=0), max(values, default=0)]
    return ranges


def _gym_name(name: str, arguments: Sequence[str]) -> str:
    return f"{name}___{'__'.join(arguments)}" if arguments else name


def _code(signature: Signature, schema: Schema, label: str) -> int | None:
    """The code of a label. An object may be given by its place, as pyRDDLGym does."""
    if schema.range == "bool":
        return _TRUTH.get(label.lower())
    members = [label_of(member) for member in signature.objects.get(schema.range, ())]
    if label in members:
        return members.index(label)
    if label.removeprefix("-").isdecimal() and (not members or 0 <= int(label) < len(members)):
        return int(label)
    return None
