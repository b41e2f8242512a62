"""Which blocks of the files make up the problem, and which objects they give it."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.formats.rddl.source import Source
from fmdp_compile.formats.rddl.syntax import Block

__all__ = ["ChosenBlocks", "choose_blocks", "objects_of"]

log = logging.getLogger(__name__)


class ChosenBlocks(NamedTuple):
    domain: Block
    constants: Block
    instance: Block


def choose_blocks(blocks: Sequence[Block], source: Source) -> ChosenBlocks:
    """The instance that was asked for, and the blocks that it names."""
    named: dict[str, dict[str, Block]] = {"domain": {}, "non-fluents": {}, "instance": {}}
    for block in blocks:
        if named[block.kind].setdefault(block.name, block) is not block:
            source.fail(block.line, f"there are two {block.kind} blocks named {block.name}")
    for kind in ("domain", "instance"):
        if not named[kind]:
            raise InputError(f"{source.name}: expected one {kind} block, found 0")
    instances = named["instance"]
    if source.instance not in instances and (source.instance or len(instances) > 1):
        raise InputError(
            f"{source.name}: write {source.files[-1][0]}:INSTANCE, with one of the instances "
            f"{listing(instances)}"
        )
    instance = instances[source.instance or next(iter(instances))]

    def linked(kind: str) -> Block | None:
        if kind not in instance.links:
            return None
        name, line = instance.links[kind]
        if name not in named[kind] and len(named[kind]) == 1:
            (only,) = named[kind].values()
            log.warning(
                "%s: there is no %s block %s, so the only one, %s, is read, as in pyRDDLGym",
                *(source.line(line), kind, name, only.name),
            )
            return only
        if name not in named[kind]:
            source.fail(line, f"the instance needs the {kind} block {name}, which these files lack")
        return named[kind][name]

    domain = linked("domain")
    if not domain and len(named["domain"]) > 1:
        source.fail(instance.line, "the instance must name one of the domains")
    domain = domain or next(iter(named["domain"].values()))
    constants = linked("non-fluents")
    if constants and instance.constants:
        log.warning(
            "%s: the instance has non-fluents of its own beside the block %s. Both are read, its "
            "own last; pyRDDLGym drops the block",
            *(source.line(instance.constants[0].line), constants.name),
        )
    if not constants and len(instances) == 1 and named["non-fluents"]:
        constants = _unnamed(list(named["non-fluents"].values())[-1], instance, source)
    return ChosenBlocks(domain, constants or Block("non-fluents", "", 1), instance)


def _unnamed(block: Block, instance: Block, source: Source) -> Block | None:
    """A block that the instance does not name counts only if its objects are the only ones."""
    needed = bool(block.objects and not instance.objects)
    if block.objects or block.constants:
        log.warning(
            "%s: the instance does not name the non-fluents block %s, so %s",
            *(source.line(instance.line), block.name),
            "rddlsim finds no objects; the block is read, as in pyRDDLGym"
            if needed
            else "it is left out, as in rddlsim; pyRDDLGym reads it",
        )
    return block if needed else None


def objects_of(chosen: ChosenBlocks, source: Source) -> dict[str, list[str]]:
    """The members of each type, with those of its subtypes."""
    types = chosen.domain.types
    by_type = {name: list(literals) for name, (_, literals, _) in types.items()}
    for name, (_, literals, line) in types.items():
        if len(set(literals)) < len(literals):
            source.fail(line, f"the type {name} lists a value twice")
    for name, listed, line in (entry for block in chosen for entry in block.objects):
        before = by_type.setdefault(name, [])
        if before and set(before) - set(listed):
            log.warning(
                "%s: the objects of %s are listed in two places. They are joined, as in rddlsim; "
                "pyRDDLGym keeps one list",
                *(source.line(line), name),
            )
        by_type[name] = list(dict.fromkeys([*before, *listed]))
    members = {name: list(listed) for name, listed in by_type.items()}
    for name, (parent, _, line) in types.items():
        passed = {name}
        while parent not in (None, "object"):
            if parent in passed or parent not in types:
                source.fail(line, f"{parent} is not a type that {name} can be a subtype of")
            passed.add(parent)
            members[parent] = list(dict.fromkeys([*members[parent], *by_type[name]]))
            parent = types[parent][0]
    return members
