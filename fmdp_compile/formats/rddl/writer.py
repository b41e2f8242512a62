"""DBN → RDDL. docs/formats.md lists what each tool rejects, and so what is avoided here."""

from dataclasses import dataclass

from fmdp_compile.errors import InputError
from fmdp_compile.formats.legend import FORMAT, factor_entry, model_entries
from fmdp_compile.formats.names import identifier
from fmdp_compile.formats.rddl.coding import MARKER, Coding, Kind, codings
from fmdp_compile.formats.rddl.wording import Wording, literal
from fmdp_compile.formats.rendering import chain, check_size, number, render
from fmdp_compile.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.factors import Factor
from fmdp_compile.model.trees import (
    leaf_count,
    parents,
)

__all__ = ["DIALECTS", "instance_name", "write_rddl"]

DIALECTS = ("boolean", "enum")


@dataclass(frozen=True)
class _Declared:
    """A factor as the templates see it."""

    part: str
    legend: str
    coding: Coding
    role: str
    default: str
    initial: dict[str, str]
    cpfs: dict[str, str]


def instance_name(dbn: DBN) -> str:
    """The name of the emitted instance."""
    return f"{identifier(dbn.name)}-instance"


def write_rddl(
    dbn: DBN, dialect: str = "boolean", limits: Limits = DEFAULT_LIMITS
) -> dict[str, str]:
    """The text of ``domain.rddl`` and ``instance.rddl``."""
    if dialect not in DIALECTS:
        raise InputError(f"the RDDL dialect is boolean or enum, not {dialect!r}")
    check_size(sum(map(leaf_count, dbn.target_trees())), "domain.rddl", limits)
    coded = codings(dbn, dialect)
    wording = Wording({factor.name: factor for factor in dbn.inputs}, coded)
    actions = [coded[factor.name] for factor in dbn.actions]
    preconditions = [wording.formula(tree) for tree in dbn.preconditions]
    for coding in actions if preconditions else ():
        if check := coding.range_check():
            preconditions.append(
                (check, [f"{coding.identifier} is one of its {coding.size} values"])
            )
    flat = any(coded[name].free for tree in dbn.rewards.values() for name in parents(tree))
    rewards = [wording.reward(tree, len(dbn.rewards), flat=flat) for tree in dbn.rewards.values()]
    one_hot = actions[0].kind is Kind.COINS
    context = {
        "name": identifier(dbn.name),
        "instance": instance_name(dbn),
        "legends": model_entries(dbn),
        "discount": number(dbn.discount),
        "marker": MARKER,
        "format": FORMAT,
        "dbn": dbn,
        "types": {c.type_name: c.literals for c in coded.values() if c.literals},
        "factors": [_declared(dbn, f, coded[f.name], wording) for f in dbn.inputs],
        "reward": _sum([text for text, _ in rewards]),
        "reward_notes": dict.fromkeys(note for _, notes in rewards for note in notes),
        "preconditions": preconditions,
        "concurrency": 1 if one_hot else sum(len(coding.fluents) for coding in actions),
    }
    return {name: render(name, limits, **context) for name in ("domain.rddl", "instance.rddl")}


def _sum(terms: list[str]) -> str:
    text = chain("\n + ", terms)
    return text[1:-1] if len(terms) > 1 else text


def _declared(dbn: DBN, factor: Factor, coding: Coding, wording: Wording) -> _Declared:
    initial, cpfs = {}, {}
    if (tree := dbn.transitions.get(factor.name)) is not None:
        start = coding.encode(dbn.initial[factor.name])
        initial = {fluent: literal(value) for fluent, value in start.items()}
        cpfs = dict(zip(coding.fluents, wording.cpfs(tree, coding), strict=True))
    return _Declared(
        part=dbn.parts[factor.name],
        legend=factor_entry(dbn, coding.identifier, factor),
        coding=coding,
        role="action" if tree is None else "state",
        default=literal(coding.fluent_value(0, 0)),
        initial=initial,
        cpfs=cpfs,
    )
