"""Trees as RDDL expressions. A comment says what each test on a coded factor means."""

import json
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial

from fmdp_compile.core.model.budgets import Budget, Costs
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import (
    FALSE,
    Alike,
    Constant,
    Copy,
    Distribution,
    Leaf,
    Switch,
    Tree,
    branches,
    expand_copy,
    is_random,
    nodes,
    parents,
    rewrite,
)
from fmdp_compile.formats.rddl.coding import FluentCoding, Kind
from fmdp_compile.formats.rddl.formulas import choose_formula, negated
from fmdp_compile.formats.rendering import chain, conditional, indent, number

__all__ = ["Wording", "literal"]

_LINE = 88
_NEXT_TERM = "\n + "
_SLOT = "\0"
"""Around the number of a parent, in the text that trees of one shape share."""
_SMALL = 2_000
_MOST_NAMED = 8
"""More named values than this are given as ranges, in the order of the legend."""
_SHORTEST_NAMED = 500
"""Characters, below which a shared subtree is written out wherever it occurs."""


def literal(value: bool | str) -> str:
    return value if isinstance(value, str) else str(value).lower()


def _label(text: str) -> str:
    return text if re.fullmatch(r"[\w(),+=.-]+", text, re.ASCII) else json.dumps(text)


def _meaning(labels: Sequence[str], values: Sequence[int]) -> str:
    """Such as ``0 to 3 or 5``."""
    if len(values) <= (2 if labels[0].isdecimal() else _MOST_NAMED):
        return " or ".join([labels[value] for value in values])
    runs: list[list[int]] = []
    for value in values:
        if runs and value == runs[-1][-1] + 1:
            runs[-1].append(value)
        else:
            runs.append([value])
    words = [
        f"{labels[run[0]]} to {labels[run[-1]]}" if len(run) > 2 else _meaning(labels, run)
        for run in runs
    ]
    return " or ".join(words)


class _Explained(str):
    """A test on a coded factor, with what it and its opposite mean."""

    meanings: tuple[str, str]
    among: str
    """The values that it tells apart, if those are not all."""


class Wording:
    """Writes trees over some factors, which have these codings.

    If `sharing`, a long subtree that occurs twice in a cpf or a reward is written once, as an
    interm-fluent. `shared` has the name and the type of each, by its text.
    """

    def __init__(
        self,
        factors: Mapping[str, Factor],
        codings: Mapping[str, FluentCoding],
        *,
        sharing: bool = False,
    ) -> None:
        self._sharing = sharing
        self.shared = dict[str, tuple[str, str]]()
        self._factors = factors
        self._codings = codings
        self._sizes = {name: factor.size for name, factor in factors.items()}
        sorts: dict[Hashable, int] = {}
        self._sorts = {
            name: sorts.setdefault(
                (c.kind, c.free, c.type_name, id(factors[name].values)), len(sorts)
            )
            for name, c in codings.items()
        }
        """Equal for the factors whose tests differ only in the name."""
        self._shapes: dict[Hashable, list[str]] = {}
        self._labels: dict[int, list[str]] = {}
        self._known: dict[Hashable, _Explained] = {}
        self._tests: list[_Explained] = []

    def formula(
        self, tree: Tree, sums: Mapping[Tree, Budget] = {}, kind: str = ""
    ) -> tuple[str, list[str]]:
        """A precondition, where some leaves may stand for `sums`, and what its tests mean.
        Within a reward, it has the `kind` bool."""

        def leaf(node: Leaf) -> str:
            return (
                self._sum(sums[node].costs, sums[node].most)
                if node in sums
                else literal(node != FALSE)
            )

        return self._write(tree, leaf, choose_formula, kind), self._notes()

    def _sum(self, costs: Costs, most: int) -> str:
        terms = []
        for factor, row in costs:
            for least in range(1, max(row) + 1):
                costly = [value for value, cost in enumerate(row) if cost >= least]
                test = self._test(factor.name, costly, sorted({*range(factor.size)} - {*costly}))
                terms.append(f"({test})" if " " in test or "~" in test else test)
        return f"({chain(' + ', terms)} <= {most})"

    def reward(self, tree: Tree, count: int, *, flat: bool) -> tuple[str, list[str]]:
        """The share of one of `count` reward factors in the mean, and any notes on its tests.

        If `flat`, it is a sum of amounts times conditions. PROST and rddlsim reject ``if`` anywhere
        in a reward that reads an action, and nested products stall PROST's parser.
        """

        amount = partial(_amount, count=count)
        if flat and parents(tree):
            amounts = {node for node in nodes(tree) if isinstance(node, Constant)} - {FALSE}
            parts = _by_amount(tree, sorted(amounts, key=lambda leaf: leaf.value))
            terms = [(amount(leaf), *self.formula(where, kind="bool")) for leaf, where in parts]
            products = [f"{text} * ({where})" for text, where, _ in terms] or ["0.0"]
            return chain("\n + ", products), [note for *_, notes in terms for note in notes]
        text = self._write(tree, amount, self._choose, "real")
        return f"({text})" if text.startswith("if ") else text, []

    def shaping(self, tree: Tree, count: int) -> str:
        """As `reward`, for a tree with a different amount at almost every leaf. It has no ``if``
        either, but its products nest, so that a planner evaluates one path of them."""

        def choose(test: str, then: str, otherwise: str) -> str:
            sides = [(test, then), (negated(test), otherwise)]
            products = [f"({holds}) * {text}" for holds, text in sides if text != "0.0"]
            is_short = sum(map(len, products)) < _LINE
            return f"({(' + ' if is_short else _NEXT_TERM).join(products)})"

        return self._write(tree, partial(_amount, count=count), choose, "")

    def cpfs(self, tree: Tree, coding: FluentCoding) -> list[str]:
        """Each fluent's cpf, indented. A gadget has thousands of trees of a few shapes."""
        places: dict[str, int] = {}
        shape = _shape(tree, places, [_SMALL])
        if shape is None:
            return self._cpfs(tree, coding)
        key = (shape, coding.kind, coding.size, coding.type_name, *map(self._sorts.get, places))
        texts = self._shapes.get(key)
        if texts is None:
            blank = {name: _blank(self._codings[name], k) for name, k in places.items()}
            templates = Wording({n: self._factors[n] for n in places}, blank)._cpfs(tree, coding)
            texts = self._shapes[key] = [_template(text) for text in templates]
        names = [self._codings[name].identifier for name in places]
        return [text.format(*names) for text in texts]

    def _cpfs(self, tree: Tree, coding: FluentCoding) -> list[str]:
        random = coding.kind is not Kind.ENUM and is_random(tree)
        return [indent(self._cpf(tree, coding, p, random), 4) for p in range(len(coding.fluents))]

    def _notes(self) -> list[str]:
        notes = (f"{test.among}{test} means {test.meanings[0]}" for test in self._tests)
        return list(dict.fromkeys(notes))

    def _write(
        self,
        tree: Tree,
        leaf: Callable[[Leaf], str],
        choose: Callable[[str, str, str], str],
        kind: str,
    ) -> str:
        """A tree's text. Its subtrees may be named if it has a `kind`, which is its RDDL type."""
        self._tests = []
        if not (self._sharing and kind) or is_random(tree):
            return conditional(tree, self._sizes, leaf, self._test, choose)
        switches = (node for node in nodes(tree) if isinstance(node, Switch))
        uses = Counter(
            key for node in switches for key in {*map(id, (node.default, *branches(node)))}
        )

        def named(node: Tree, text: str) -> str:
            if uses[id(node)] < 2 or len(text) < _SHORTEST_NAMED:
                return text
            return self.shared.setdefault(text, (f"fmdp-shared-{len(self.shared)}", kind))[0]

        return conditional(tree, self._sizes, leaf, self._test, choose, named)

    def _test(self, parent: str, yes: Sequence[int], no: Sequence[int]) -> str:
        coding, factor = self._codings[parent], self._factors[parent]
        if coding.kind not in (Kind.BITS, Kind.COINS):
            return coding.test(yes, no)
        key = parent, tuple(yes), tuple(no)
        text = self._known.get(key)
        if text is None:
            labels = self._labels.get(id(factor.values))
            if labels is None:
                labels = self._labels[id(factor.values)] = list(map(_label, factor.values))
            text = self._known[key] = _Explained(coding.test(yes, no))
            start = f"{coding.identifier} is "
            text.meanings = start + _meaning(labels, yes), start + _meaning(labels, no)
            partial = len(yes) + len(no) < factor.size
            text.among = (
                f"where {start}{_meaning(labels, sorted([*yes, *no]))}, " if partial else ""
            )
        self._tests.append(text)
        return text

    def _choose(self, test: str, then: str, otherwise: str) -> str:
        meanings = getattr(test, "meanings", ("", ""))
        if "~" in test and " ^ " not in test:
            opposite = negated(test)
            if "~" not in opposite:
                test, then, otherwise, meanings = opposite, otherwise, then, meanings[::-1]
        short = len(test) + len(then) + len(otherwise) < _LINE and "if (" not in then + otherwise
        if short and not meanings[0]:
            return f"if ({test}) then {then} else {otherwise}"
        note = meanings[0] and f"  // {meanings[0]}"
        return f"if ({test}){note}\n  then {indent(then)}\n  else {indent(otherwise)}"

    def _choose_boolean(self, test: str, then: str, otherwise: str) -> str:
        simple = {then, otherwise} & {"true", "false"} and "if (" not in then + otherwise
        if simple and not isinstance(test, _Explained):
            return choose_formula(test, then, otherwise)
        return self._choose(test, then, otherwise)

    def _cpf(self, tree: Tree, coding: FluentCoding, position: int, random: bool) -> str:
        def certain(text: str) -> str:
            return f"KronDelta({text})" if random else text

        def leaf(node: Leaf) -> str:
            match node:
                case Constant(value):
                    return certain(literal(coding.fluent_value(position, int(value))))
                case Copy():
                    return certain(self._copy(node, coding, position))
                case Distribution(probabilities):
                    return _draw(probabilities, coding, position)

        plain = not random and coding.kind is not Kind.ENUM
        return self._write(
            tree, leaf, self._choose_boolean if plain else self._choose, coding.type_name
        )

    def _copy(self, copy: Copy, coding: FluentCoding, position: int) -> str:
        source = self._codings[copy.parent]
        if (
            copy.shift == 0
            and (source.kind, source.size, source.type_name)
            == (coding.kind, coding.size, coding.type_name)
            and not (source.free and source.range_check())
        ):
            return source.fluents[position]
        if coding.kind is Kind.ENUM:
            spelled = expand_copy(copy, self._factors[copy.parent], coding.size)
            return self._cpf(spelled, coding, position, False)
        sides: tuple[list[int], list[int]] = ([], [])
        for value in range(source.size):
            sides[not coding.fluent_value(position, (value + copy.shift) % coding.size)].append(
                value
            )
        return source.test(*sides)


def _amount(leaf: Leaf, count: int) -> str:
    assert isinstance(leaf, Constant)
    text = number(leaf.value / count)
    return f"({text})" if text.startswith("-") else text


def _by_amount(tree: Tree, amounts: list[Constant]) -> Iterator[tuple[Constant, Tree]]:
    """Each amount, with the tree that is not 0 just where `tree` gives it."""
    if len(amounts) == 1:
        yield amounts[0], tree
        return
    for half in filter(None, (amounts[: len(amounts) // 2], amounts[len(amounts) // 2 :])):
        yield from _by_amount(_only(tree, set(half)), half)


def _only(tree: Tree, kept: set[Constant]) -> Tree:
    return rewrite(tree, lambda leaf: leaf if leaf in kept else FALSE)


def _shape(tree: Tree, places: dict[str, int], room: list[int]) -> Hashable | None:
    """A small tree with its parents numbered, in `places`; None for a large or random one."""
    room[0] -= 1
    if type(tree) is Copy:
        return places.setdefault(tree.parent, len(places)), tree.shift
    if type(tree) is Constant:
        return tree.value
    if not isinstance(tree, Switch) or room[0] <= 0:
        return None
    place = places.setdefault(tree.parent, len(places))
    cases = tree.cases
    shape: list[Hashable] = [place, cases.those if type(cases) is Alike else tuple(cases)]
    for child in (*branches(tree), tree.default):
        below = _shape(child, places, room)
        if below is None:
            return None
        shape.append(below)
    return tuple(shape)


def _blank(coding: FluentCoding, place: int) -> FluentCoding:
    name = f"{_SLOT}{place:12}{_SLOT}"
    fluents = tuple(name + fluent.removeprefix(coding.identifier) for fluent in coding.fluents)
    return coding._replace(identifier=name, fluents=fluents)


def _template(text: str) -> str:
    """A text with slots, as a format string."""
    parts = text.replace("{", "{{").replace("}", "}}").split(_SLOT)
    parts[1::2] = [f"{{{int(place)}}}" for place in parts[1::2]]
    return "".join(parts)


_TINY = 1e-6
"""A smaller probability is written itself, as it would lose digits in being taken from 1."""


def _draw(probabilities: Sequence[float], coding: FluentCoding, position: int) -> str:
    if coding.kind is Kind.ENUM:
        cases = (f"{v} : {number(p)}" for v, p in zip(coding.literals, probabilities, strict=True))
        return f"Discrete({coding.type_name}, {', '.join(cases)})"
    conditional = probabilities[position + 1]
    rest = probabilities[0] + sum(probabilities[position + 2 :])
    if 0 < rest < _TINY * conditional:
        return f"(~Bernoulli({number(rest / (conditional + rest))}))"
    if coding.kind is Kind.COINS and conditional > 0:
        conditional /= probabilities[0] + sum(probabilities[position + 1 :])
    return f"Bernoulli({number(min(conditional, 1.0))})"
