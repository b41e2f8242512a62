import pytest

from fmdp_compile.core.limits import DEFAULT_LIMITS
from fmdp_compile.formats.rddl.expressions import parse_expression
from fmdp_compile.formats.rddl.printing import RDDL, bracketed, constant, named, node, remarked
from fmdp_compile.formats.rddl.source import Source
from fmdp_compile.formats.rddl.tokens import Tokens


def parsed(text):
    return parse_expression(Tokens(Source([("text", text)]), DEFAULT_LIMITS))


def shape(expression):
    parts = tuple(map(shape, expression.parts))
    return expression.tag, expression.name, expression.variables, parts


@pytest.mark.parametrize(
    "text",
    [
        "a - b * (c + 1.5) / -d",
        "~(a ^ b) | c => d(?x, @red) <=> true",
        "sum_{?x : t, ?y : u} [if (p(?x)) then max[1, q(?y)] else pos-inf] <= 3",
        "switch (mood) { case @sad : Bernoulli(0.25), default : false }",
    ],
)
def test_what_is_printed_parses_as_the_same(text):
    assert shape(parsed(RDDL.text(bracketed(parsed(text))))) == shape(parsed(text))


def test_each_branch_gets_a_line():
    inner = node("if", named("b"), remarked(constant(1), "often"), constant(2))
    rule = node("if", named("a"), node("[", inner), node("if", named("c"), *map(constant, (3, 4))))
    assert "\n".join(RDDL.lines(rule)).replace("    ", ".").split("\n") == [
        *("if (a) then", ".[", "..if (b) then", "...1  // often", "..else", "...2", ".]"),
        *("else if (c) then", ".3", "else", ".4"),
    ]
