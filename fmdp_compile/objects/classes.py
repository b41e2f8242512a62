"""Which objects the facts of a problem cannot tell apart, by colour refinement."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping

from fmdp_compile.model.signature import Signature

__all__ = ["colours_of"]

_ROUNDS = 3
"""A fact tells objects apart through a chain of up to so many relations."""


def colours_of(signature: Signature, with_state: Collection[str]) -> dict[str, int]:
    """A number for each object or enum's value, which it shares with those of the same types that
    have the same facts, with objects that are alike.

    A boolean fact between two objects `with_state` is a link, and tells nothing: a value function
    follows links by itself.
    """
    kinds: dict[str, list[Hashable]] = defaultdict(list)
    for kind, members in signature.objects.items():
        for member in members:
            kinds[member].append((kind, member) if kind in signature.enums else kind)
    colours = _numbered({member: tuple(types) for member, types in kinds.items()})
    facts = [
        (schema.name, atom, value)
        for schema in signature.schemas
        for atom, value in signature.facts.get(schema.name, {}).items()
        if value != schema.default
        if schema.range != "bool" or sum(member in with_state for member in atom) < 2
    ]
    for _ in range(_ROUNDS):
        seen: dict[str, list[str]] = defaultdict(list)
        for name, atom, value in facts:
            fact = name, [colours[member] for member in atom], colours.get(value, value)
            for place, member in enumerate(atom):
                seen[member].append(repr((place, fact)))
        colours = _numbered({m: (colour, *sorted(seen[m])) for m, colour in colours.items()})
    return colours


def _numbered(keys: Mapping[str, Hashable]) -> dict[str, int]:
    numbers: dict[Hashable, int] = {}
    return {member: numbers.setdefault(key, len(numbers)) for member, key in keys.items()}
