"""DBN → RDDL. docs/formats.md lists what each tool rejects, and so what is avoided here."""

from collections.abc import Mapping
from itertools import groupby, takewhile
from operator import itemgetter
from typing import NamedTuple

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import is_random, leaf_count
from fmdp_compile.formats.legend import FORMAT, factor_entry, model_entries
from fmdp_compile.formats.names import identifier
from fmdp_compile.formats.rddl.coding import MARKER, NAMED, FluentCoding, Kind, codings
from fmdp_compile.formats.rddl.cpfs import Wording, literal
from fmdp_compile.formats.rddl.sums import as_leaves
from fmdp_compile.formats.rendering import chain, check_size, number, render

__all__ = ["DIALECTS", "instance_name", "write_rddl"]

DIALECTS = ("boolean", "enum")


class _Declared(NamedTuple):
    """A factor as the templates see it. `initial` and `cpfs` pair fluents with their texts."""

    legend: str
    coding: FluentCoding
    role: str
    default: str
    initial: list[tuple[str, str]]
    cpfs: list[tuple[str, str]]


def instance_name(dbn: DBN) -> str:
    """The name of the emitted instance."""
    return f"{identifier(dbn.name)}-instance"


def write_rddl(
    dbn: DBN, dialect: str = "boolean", limits: Limits = DEFAULT_LIMITS
) -> dict[str, str]:
    """The text of ``domain.rddl`` and ``instance.rddl``."""
    if dialect not in DIALECTS:
        raise InputError(f"the RDDL dialect is boolean or enum, not {dialect!r}")
    # Workspace cells are many and small, and were sized up before they were built.
    trees = [tree for name, tree in dbn.transitions.items() if dbn.parts[name] != "workspace"]
    rules = [as_leaves(tree) for tree in dbn.preconditions]
    trees += [*dbn.rewards.values(), *(tree for tree, _ in rules)]
    written_out = (
        trees if dialect == "boolean" else [*filter(is_random, trees), *(tree for tree, _ in rules)]
    )
    check_size(sum(map(leaf_count, written_out)), "domain.rddl", limits)
    coded = codings(dbn, dialect)
    # The sequential gadget's action means something else at each step, so comments give its number.
    labelled = {
        f.name: Factor(f.name, dbn.annotations.meanings[f.name])
        if f.name in dbn.annotations.meanings and dbn.parts[f.name] != "action"
        else f
        for f in dbn.inputs
    }
    wording = Wording(labelled, coded, sharing=dialect == "enum")
    named = any(name.count("-") > 1 for coding in coded.values() for name in coding.fluents)
    actions = [coded[factor.name] for factor in dbn.actions]
    preconditions = [wording.formula(*rule) for rule in rules]
    if preconditions:
        for coding in actions:
            check = coding.range_check()
            if check:
                preconditions.append(
                    (check, [f"{coding.identifier} is one of its {coding.size} values"])
                )
    graph = dbn.graph()
    paid_for = graph.in_edges(("reward", name) for name in dbn.rewards)
    flat = any(coded[name].free for (_, name), _ in paid_for)
    count = len(dbn.rewards)
    shaping = set(dbn.shaping)
    rewards = [
        (wording.shaping(tree, count), [])
        if name in shaping
        else wording.reward(tree, count, flat=flat)
        for name, tree in dbn.rewards.items()
    ]
    one_hot = actions[0].kind is Kind.COINS
    context = {
        "name": identifier(dbn.name),
        "instance": instance_name(dbn),
        "legends": model_entries(dbn),
        "discount": number(dbn.discount),
        "marker": MARKER,
        "format": NAMED if named else FORMAT,
        "dbn": dbn,
        "types": {c.type_name: c.literals for c in coded.values() if c.literals},
        "parts": _parts(dbn, coded, wording),
        "reward": _sum([text for text, _ in rewards]),
        "reward_notes": dict.fromkeys(note for _, notes in rewards for note in notes),
        "preconditions": preconditions,
        "shared": wording.shared,
        "concurrency": 1 if one_hot else sum(len(coding.fluents) for coding in actions),
    }
    return {name: render(name, limits, **context) for name in ("domain.rddl", "instance.rddl")}


def _sum(terms: list[str]) -> str:
    text = chain("\n + ", terms)
    return text[1:-1] if len(terms) > 1 else text


def _parts(
    dbn: DBN, coded: Mapping[str, FluentCoding], wording: Wording
) -> list[tuple[str, list[_Declared]]]:
    """The graph's state and action nodes, in runs that belong to one part of a gadget."""
    nodes = dbn.network.graph.nodes
    declared = []
    for node in takewhile(lambda node: node[0] in ("state", "action"), dbn.network.in_order()):
        kind, name = node
        about = nodes[node]
        factor = about["factor"]
        part = about["part"]
        start = about.get("initial", 0)
        coding = coded[name]
        default = literal(coding.fluent_value(0, 0))
        initial: list[tuple[str, str]] = []
        cpfs: list[tuple[str, str]] = []
        if kind == "state":
            texts = wording.cpfs(nodes["next", name]["tree"], coding)
            cpfs = list(zip(coding.fluents, texts, strict=True))
        # A real factor's first value is always stated, and a gadget's own only if it is not 0.
        if kind == "state" and (part == "state" or start):
            values = zip(coding.fluents, map(literal, coding.encode(start).values()), strict=True)
            initial = [(name, text) for name, text in values if text != default or part == "state"]
        legend = factor_entry(coding.identifier, factor, part, start)
        declared.append((part, _Declared(legend, coding, kind, default, initial, cpfs)))
    return [(part, [entry for _, entry in run]) for part, run in groupby(declared, itemgetter(0))]
