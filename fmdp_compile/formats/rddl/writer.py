"""DBN → RDDL. docs/formats.md lists what each tool rejects, and so what is avoided here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fmdp_compile.errors import InputError
from fmdp_compile.formats.legend import FORMAT, factor_entry, model_entries
from fmdp_compile.formats.names import identifier
from fmdp_compile.formats.rddl.coding import MARKER, Coding, Kind, choose_formula, codings
from fmdp_compile.formats.rendering import chain, check_size, conditional, indent, number, render
from fmdp_compile.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.factors import Factor
from fmdp_compile.model.trees import (
    Constant,
    Copy,
    Distribution,
    Leaf,
    Tree,
    expand_copy,
    is_random,
    leaf_count,
    parents,
)

__all__ = ["DIALECTS", "instance_name", "write_rddl"]

DIALECTS = ("boolean", "enum")
_LINE = 88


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
    lowering = _Lowering(dbn, dialect)
    actions = [lowering.codings[factor.name] for factor in dbn.actions]
    preconditions = [lowering.formula(tree) for tree in dbn.preconditions]
    if preconditions:
        preconditions += filter(None, (coding.range_check() for coding in actions))
    one_hot = actions[0].kind is Kind.COINS
    context = {
        "name": identifier(dbn.name),
        "instance": instance_name(dbn),
        "legends": model_entries(dbn),
        "discount": number(dbn.discount),
        "marker": MARKER,
        "format": FORMAT,
        "dbn": dbn,
        "types": {c.type_name: c.literals for c in lowering.codings.values() if c.literals},
        "factors": [lowering.declare(factor) for factor in dbn.inputs],
        "reward": chain("\n + ", map(lowering.reward, dbn.rewards.values())),
        "preconditions": preconditions,
        "concurrency": 1 if one_hot else sum(len(coding.fluents) for coding in actions),
    }
    return {name: render(name, limits, **context) for name in ("domain.rddl", "instance.rddl")}


def _text(value: bool | str) -> str:
    return value if isinstance(value, str) else str(value).lower()


def _choose(test: str, then: str, otherwise: str) -> str:
    if len(test) + len(then) + len(otherwise) < _LINE:
        return f"(if ({test}) then {then} else {otherwise})"
    return f"(if ({test})\n  then {indent(then)}\n  else {indent(otherwise)})"


def _choose_boolean(test: str, then: str, otherwise: str) -> str:
    if {then, otherwise} & {"true", "false"} and "if (" not in then + otherwise:
        return choose_formula(test, then, otherwise)
    return _choose(test, then, otherwise)


def _choose_product(test: str, then: str, otherwise: str) -> str:
    """A product, for PROST and rddlsim reject ``if`` in a reward that reads an action."""
    sides = ((test, then), (choose_formula(test, "false", "true"), otherwise))
    return chain(" + ", (f"({amount} * ({on}))" for on, amount in sides if amount != "0.0"))


class _Lowering:
    """Writes the trees of one DBN in terms of fluents."""

    def __init__(self, dbn: DBN, dialect: str) -> None:
        self.dbn = dbn
        self.codings = codings(dbn, dialect)
        self._factors = {factor.name: factor for factor in dbn.inputs}
        self._sizes = {factor.name: factor.size for factor in dbn.inputs}

    def declare(self, factor: Factor) -> _Declared:
        coding, tree = self.codings[factor.name], self.dbn.transitions.get(factor.name)
        initial, cpfs = {}, {}
        if tree is not None:
            start = coding.encode(self.dbn.initial[factor.name])
            initial = {fluent: _text(value) for fluent, value in start.items()}
            cpfs = {fluent: self._cpf(tree, coding, p) for p, fluent in enumerate(coding.fluents)}
        return _Declared(
            part=self.dbn.parts[factor.name],
            legend=factor_entry(self.dbn, coding.identifier, factor),
            coding=coding,
            role="action" if tree is None else "state",
            default=_text(coding.fluent_value(0, 0)),
            initial=initial,
            cpfs=cpfs,
        )

    def formula(self, tree: Tree) -> str:
        """A precondition."""
        return self._write(tree, lambda leaf: _text(leaf != Constant(0)), choose_formula)

    def reward(self, tree: Tree) -> str:
        """One reward factor's share of the mean."""

        def amount(leaf: Leaf) -> str:
            assert isinstance(leaf, Constant)
            text = number(leaf.value / len(self.dbn.rewards))
            return f"({text})" if text.startswith("-") else text

        reads_action = any(self.codings[parent].free for parent in parents(tree))
        return self._write(tree, amount, _choose_product if reads_action else _choose)

    def _write(
        self, tree: Tree, leaf: Callable[[Leaf], str], choose: Callable[[str, str, str], str]
    ) -> str:
        def test(parent: str, yes: Sequence[int], no: Sequence[int]) -> str:
            return self.codings[parent].test(yes, no)

        return conditional(tree, self._sizes, leaf, test, choose)

    def _cpf(self, tree: Tree, coding: Coding, position: int) -> str:
        random = coding.kind is not Kind.ENUM and is_random(tree)

        def certain(text: str) -> str:
            return f"KronDelta({text})" if random else text

        def leaf(node: Leaf) -> str:
            match node:
                case Constant(value):
                    return certain(_text(coding.fluent_value(position, int(value))))
                case Copy():
                    return certain(self._copy(node, coding, position))
                case Distribution(probabilities):
                    return _draw(probabilities, coding, position)

        plain = not random and coding.kind is not Kind.ENUM
        return self._write(tree, leaf, _choose_boolean if plain else _choose)

    def _copy(self, copy: Copy, coding: Coding, position: int) -> str:
        source = self.codings[copy.parent]
        if (
            copy.shift == 0
            and (source.kind, source.size, source.type_name)
            == (
                coding.kind,
                coding.size,
                coding.type_name,
            )
            and not (source.free and source.range_check())
        ):
            return source.fluents[position]
        if coding.kind is Kind.ENUM:
            spelled = expand_copy(copy, self._factors[copy.parent], coding.size)
            return self._cpf(spelled, coding, position)
        sides: tuple[list[int], list[int]] = ([], [])
        for value in range(source.size):
            sides[not coding.fluent_value(position, (value + copy.shift) % coding.size)].append(
                value
            )
        return source.test(*sides)


def _draw(probabilities: Sequence[float], coding: Coding, position: int) -> str:
    if coding.kind is Kind.ENUM:
        cases = (f"{v} : {number(p)}" for v, p in zip(coding.literals, probabilities, strict=True))
        return f"Discrete({coding.type_name}, {', '.join(cases)})"
    own = probabilities[position + 1]
    if coding.kind is Kind.COINS and own > 0:
        own /= probabilities[0] + sum(probabilities[position + 1 :])
    return f"Bernoulli({number(min(own, 1.0))})"
