"""What the writers share: templates, numbers, and trees as balanced conditionals."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from importlib import resources
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.trees import Leaf, Switch, Tree
from fmdp_compile.formats.legend import comment_lines

if TYPE_CHECKING:
    import jinja2

__all__ = ["Test", "chain", "check_size", "conditional", "indent", "links", "number", "render"]

Test = Callable[[str, Sequence[int], Sequence[int]], str]
"""(parent, yes, no) → a condition that holds for the values `yes`, and fails for `no`."""

_BYTES_A_LEAF = 60
_LONGEST_CHAIN = 16
_MANY, _SHORT = 16, 200
"""Among so many different cases, short ones are repeated, so that each test is of a range."""


@cache
def _environment() -> "jinja2.Environment":
    import jinja2

    folder = resources.files("fmdp_compile.templates")
    return jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8")),
        undefined=jinja2.StrictUndefined,
        autoescape=lambda name: ".html" in (name or ""),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(template: str, limits: Limits, **context: Any) -> str:
    """Fill in a template."""
    notes = context["dbn"].annotations.notes if "dbn" in context else ()
    about = [line for note in notes for line in comment_lines(note)]
    text = _environment().get_template(f"{template}.j2").render(context, about=about)
    limits.check("output", len(text), f"{template} would take {{}} bytes")
    return text


def check_size(leaves: int, name: str, limits: Limits) -> None:
    """Refuse, before any text is made, a file whose trees have this many leaves."""
    limits.check("output", _BYTES_A_LEAF * leaves, f"{name} would take about {{}} bytes")


def number(value: float) -> str:
    """The shortest exact decimal, without an exponent, which no RDDL or SPUDD tool accepts.

    >>> number(1e-5), number(1)
    ('0.00001', '1.0')
    """
    text = repr(float(value) + 0.0)
    return np.format_float_positional(value, trim="0") if "e" in text else text


def indent(text: str, width: int = 2) -> str:
    """Indent every line but the first."""
    return text.replace("\n", "\n" + " " * width)


def links(operator: str, terms: list[str]) -> list[str]:
    """A chain's terms; or if it is long, its halves in brackets, as parsers recurse on chains."""
    if len(terms) <= _LONGEST_CHAIN:
        return terms
    return [chain(operator, half) for half in (terms[: len(terms) // 2], terms[len(terms) // 2 :])]


def chain(operator: str, terms: Iterable[str]) -> str:
    """Terms joined by an operator, in brackets."""
    items = links(operator, list(terms))
    return items[0] if len(items) == 1 else f"({operator.join(items)})"


def conditional(
    tree: Tree,
    sizes: Mapping[str, int],
    leaf: Callable[[Leaf], str],
    test: Test,
    choose: Callable[[str, str, str], str],
    named: Callable[[Tree, str], str] = lambda _, text: text,
) -> str:
    """Write a tree with two-way choices. A switch is halved, so the nesting is logarithmic.

    `named` may put a name in place of a switch's text.
    """
    done: dict[int, str] = {}

    def write(node: Tree) -> str:
        if id(node) not in done:
            done[id(node)] = named(node, branch(node)) if isinstance(node, Switch) else leaf(node)
        return done[id(node)]

    def branch(node: Switch) -> str:
        cases = [(write(child), value) for value, child in node.cases.items()]
        groups: dict[str, list[int]] = {}
        for text, value in cases:
            groups.setdefault(text, []).append(value)
        listed = list(groups.items())
        scattered = len(groups) > _MANY and max(map(len, groups)) <= _SHORT
        if scattered:
            listed = [(text, [value]) for text, value in sorted(cases, key=itemgetter(1))]
        size = sizes[node.parent]
        if len(cases) < size:
            rest = sorted({*range(size)}.difference(node.cases))
            text = write(node.default)
            if text in groups and not scattered:
                groups[text] += rest
            else:
                listed.append((text, rest))
        return halve(node.parent, listed)

    def halve(parent: str, groups: list[tuple[str, list[int]]]) -> str:
        if len(groups) == 1:
            return groups[0][0]
        first = groups[: len(groups) // 2]
        second = groups[len(groups) // 2 :]
        yes = sorted([v for _, values in first for v in values])
        no = sorted([v for _, values in second for v in values])
        return choose(test(parent, yes, no), halve(parent, first), halve(parent, second))

    return write(tree)
