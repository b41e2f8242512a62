"""A problem's objects and relations: all that an RDDL domain declares, without its cpfs."""

import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from fmdp_compile.core.errors import InputError, listing

__all__ = ["Schema", "Signature"]

_NAME = re.compile(r"[A-Za-z](?:[\w-]*[A-Za-z0-9])?", re.ASCII)
_OBJECT = re.compile(r"[\w-]*[A-Za-z0-9]", re.ASCII)
_KINDS = ("state", "action", "fact")


class Schema(NamedTuple):
    """A fluent or a non-fluent, for all objects at once.

    Args:
        name: As in RDDL: letters, digits, ``-`` and ``_``.
        types: The type of each argument.
        kind: ``"state"``, ``"action"``, or ``"fact"`` for a non-fluent.
        range: ``"bool"``, ``"int"``, a type, or for a fact ``"real"``.
        default: The value of a fact that is not listed, and of an action that is not taken.

    >>> Schema("LINK", ("pump", "pump"), "fact").default
    False
    """

    name: str
    types: tuple[str, ...] = ()
    kind: str = "state"
    range: str = "bool"
    default: Any = False


@dataclass(frozen=True, eq=False)
class Signature:
    """The objects of a problem, the fluents over them, and the facts. It holds no dynamics.

    A problem that is read from RDDL has one as its ``signature``. A factor stands for the fluent
    that it is named after, as ``on(p1)`` or ``on___p1``. An action factor may instead have values
    such as ``noop``, ``fix(p1)`` and ``fix(p1)+fix(p2)``.

    Args:
        domain: The domain's name. Instances of one domain share it, and the schemas.
        objects: The objects of each type.
        schemas: The fluents and the non-fluents.
        facts: For each non-fluent, its values by arguments, where they are not its default.
        enums: The types whose objects are the same in every instance.
        supertypes: The parent of each type that has one.
        constraints: The RDDL conditions on actions, by the section that holds them.
        most_actions: How many action fluents may be off their defaults at once; None for all.
        aliases: What a factor, or one ``factor=value``, stands for, where its name does not say.
        instance: The instance's name.

    Raises:
        InputError: If a name is not one that RDDL allows, or is not declared.

    >>> pumps = Signature(
    ...     "pumps",
    ...     {"pump": ["p1", "p2"]},
    ...     [Schema("on", ("pump",)), Schema("FEEDS", ("pump", "pump"), "fact")],
    ...     {"FEEDS": {("p1", "p2"): True}},
    ... )
    >>> list(pumps.atoms(pumps.schemas[0]))
    [('p1',), ('p2',)]
    """

    domain: str
    objects: Mapping[str, Sequence[str]]
    schemas: Sequence[Schema]
    facts: Mapping[str, Mapping[tuple[str, ...], Any]] = field(default_factory=dict)
    enums: Sequence[str] = ()
    supertypes: Mapping[str, str] = field(default_factory=dict)
    constraints: Mapping[str, Sequence[str]] = field(default_factory=dict)
    most_actions: int | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    instance: str = "instance"

    def __post_init__(self) -> None:
        object.__setattr__(self, "schemas", tuple(map(self._checked, self.schemas)))
        names = [self.domain, *self.objects, *(schema.name for schema in self.schemas)]
        odd = [name for name in names if not _NAME.fullmatch(str(name))]
        members = itertools.chain(*self.objects.values())
        odd += [name for name in members if not (isinstance(name, str) and _OBJECT.fullmatch(name))]
        if odd:
            self._refuse(f"{odd[0]!r} is not a name that RDDL allows")
        declared = {schema.name: schema for schema in self.schemas}
        if len(declared) < len(self.schemas):
            self._refuse("two schemas have one name")
        for name, values in self.facts.items():
            if name not in declared or declared[name].kind != "fact":
                self._refuse(f"{name} has values, but is not declared as a fact")
            self._check_facts(declared[name], values)

    def _refuse(self, cause: str) -> None:
        raise InputError(f"the signature of {self.domain}: {cause}")

    def _checked(self, schema: Schema) -> Schema:
        """The schema with a default of its own range."""
        plain = ("bool", "int", "real") if schema.kind == "fact" else ("bool", "int")
        if schema.kind not in _KINDS:
            self._refuse(f"the kind of {schema.name} is one of {listing(_KINDS)}")
        if isinstance(schema.types, str) or set(schema.types) - set(self.objects):
            self._refuse(f"the arguments of {schema.name} are not a list of the declared types")
        if schema.range not in (*plain, *self.objects):
            self._refuse(f"the range of {schema.name} is {listing(plain)} or a declared type")
        default = schema.default
        if schema.range in self.objects and default not in self.objects[schema.range]:
            default = next(iter(self.objects[schema.range]), None)
        elif schema.range == "int" and default in (math.inf, -math.inf):
            default = float(default)
        elif convert := {"bool": bool, "int": int, "real": float}.get(schema.range):
            default = convert(default or 0)
        return schema._replace(types=tuple(schema.types), default=default)

    def _check_facts(self, schema: Schema, values: Mapping[tuple[str, ...], Any]) -> None:
        allowed = [set(self.objects[name]) for name in schema.types]
        for atom, value in values.items():
            fits = isinstance(atom, tuple) and len(atom) == len(allowed)
            if not (fits and all(map(set.__contains__, allowed, atom))):
                self._refuse(f"{atom!r} does not fit {schema.name}({', '.join(schema.types)})")
            if schema.range in self.objects:
                fits = value in self.objects[schema.range]
            else:
                fits = not isinstance(value, str) and not math.isnan(value)
            if not fits:
                self._refuse(f"{value!r} is not a value of {schema.name} ({schema.range})")

    def atoms(self, schema: Schema) -> Iterator[tuple[str, ...]]:
        """List the ground fluents of a schema.

        Args:
            schema: One of `schemas`.

        Returns:
            The arguments of each, the last running fastest.
        """
        return itertools.product(*(self.objects[name] for name in schema.types))

    def values(self, name: str) -> set[Any]:
        """Find the values that a fact has.

        Args:
            name: The fact's.

        Returns:
            Those that are given, and its default if some atom has that.
        """
        schema = next(e for e in self.schemas if e.name == name)
        given = self.facts.get(name, {})
        atoms = math.prod(len(self.objects[kind]) for kind in schema.types)
        return {*given.values(), *([schema.default] if len(given) < atoms else [])}

    def as_text(self) -> str:
        """The signature as JSON.

        Returns:
            What `from_text` reads.
        """
        facts = {name: list(values.items()) for name, values in self.facts.items()}
        return json.dumps({**vars(self), "facts": facts}, default=_plain)

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Read a signature.

        Args:
            text: From `as_text`.

        Returns:
            The signature.
        """
        data = json.loads(text)
        facts = {
            name: {tuple(atom): value for atom, value in values}
            for name, values in data["facts"].items()
        }
        schemas = [Schema(*entry) for entry in data["schemas"]]
        return cls(**{**data, "facts": facts, "schemas": schemas})

    def difference(self, other: "Signature") -> str | None:
        """Say why another signature is not that of an instance of the same domain.

        Args:
            other: The other signature.

        Returns:
            The first difference; None if there is none.
        """
        if self.domain != other.domain:
            return f"its domain is {other.domain}, not {self.domain}"
        ours, theirs = ({schema[:4] for schema in signature.schemas} for signature in (self, other))
        odd = sorted({schema[0] for schema in ours ^ theirs})
        if odd:
            return f"it declares {listing(odd)} differently"
        odd = [
            name for name in self.enums if [*self.objects[name]] != [*other.objects.get(name, ())]
        ]
        return f"it has other values of {listing(odd)}" if odd else None


def _plain(value: Any) -> Any:
    """A numpy value, or any other container, as one that JSON holds."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else list(value)
