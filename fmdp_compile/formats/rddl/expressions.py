"""Parses RDDL expressions, with the precedence that rddlsim and pyRDDLGym share."""

from fmdp_compile.formats.rddl.syntax import Expression
from fmdp_compile.formats.rddl.tokens import Tokens

__all__ = ["DISTRIBUTIONS", "parse_expression"]

_LEVELS = ("<=>", "=>", "|", "^ &", "== ~= < <= > >=", "+ -", "* /")
_PRECEDENCE = {token: k for k, level in enumerate(_LEVELS) for token in level.split()}
_SPELLED = {"&": "^", "-": "+"}
_CLOSING = {"(": ")", "[": "]"}
_KEYWORDS = frozenset({"then", "else", "case", "default", "otherwise"})
_NAMES = """KronDelta DiracDelta Bernoulli Binomial Poisson Geometric NegativeBinomial Uniform
Normal Exponential Weibull Gamma Beta Pareto Student Gumbel Laplace Cauchy Gompertz ChiSquare
Kumaraswamy"""
DISTRIBUTIONS = frozenset(_NAMES.split())


def parse_expression(tokens: Tokens, lowest: int = 0) -> Expression:
    """An expression whose operators bind at least as tightly as `lowest`.

    A chain of one operator becomes one node, to be folded from the left, so length is not depth.
    """
    line = tokens.line
    left = tokens.nested(_operand)
    while (level := _PRECEDENCE.get(tokens.next, -1)) >= lowest:
        tag = _SPELLED.get(tokens.next, tokens.next)
        parts = [left]
        while _SPELLED.get(tokens.next, tokens.next) == tag:
            minus = tokens.take() == "-"
            part = parse_expression(tokens, level + 1)
            parts.append(Expression("-", part.line, (part,)) if minus else part)
        left = Expression(tag, line, tuple(parts))
    return left


def _operand(tokens: Tokens) -> Expression:
    line, first = tokens.line, tokens.next
    number = tokens.number()
    if number is not None:
        return Expression("value", line, name=number)
    if first in _CLOSING:
        return _bracketed(tokens, first)
    if first in ("~", "-", "+"):
        return Expression(tokens.take(), line, (tokens.nested(_operand),))
    if first[:1] in ("?", "@", "$"):
        return Expression("name", line, name=tokens.take().replace("$", "@"))
    if not first[:1].isalpha() or first in _KEYWORDS:
        tokens.unexpected("an expression")
    return _named(tokens, tokens.take(), line)


def _bracketed(tokens: Tokens, opening: str = "(") -> Expression:
    tokens.expect(opening)
    inner = parse_expression(tokens)
    tokens.expect(_CLOSING[opening])
    return inner


def _named(tokens: Tokens, name: str, line: int) -> Expression:
    if name in ("true", "false"):
        return Expression("value", line, name=name == "true")
    if name == "if":
        test = _bracketed(tokens, "[" if tokens.next == "[" else "(")
        tokens.expect("then")
        then = parse_expression(tokens)
        tokens.expect("else")
        return Expression("if", line, (test, then, parse_expression(tokens)))
    if tokens.accept("_"):
        tokens.expect("{")
        variables = tuple(tokens.listed(lambda: _typed(tokens), "}"))
        return Expression(name, line, (parse_expression(tokens),), variables=variables)
    if name == "switch" and tokens.next == "(":
        return _switch(tokens, line)
    if name in ("Discrete", "UnnormDiscrete"):
        return _discrete(tokens, name, line)
    opening = tokens.next
    if opening not in _CLOSING:
        return Expression("name", line, name=name)
    parts = tuple(tokens.listed(lambda: parse_expression(tokens), _CLOSING[tokens.take()]))
    tag = "call" if opening == "[" else "draw" if name in DISTRIBUTIONS else "name"
    return Expression(tag, line, parts, name)


def _typed(tokens: Tokens) -> tuple[str, str]:
    variable = tokens.take() if tokens.next[:1] == "?" else tokens.unexpected("a variable")
    tokens.expect(":")
    return variable, tokens.word()


def _switch(tokens: Tokens, line: int) -> Expression:
    def case() -> list[Expression]:
        label = []
        if not (tokens.accept("default") or tokens.accept("otherwise")):
            tokens.expect("case")
            label = [_operand(tokens)]
        tokens.expect(":")
        return [*label, parse_expression(tokens)]

    selector = _bracketed(tokens)
    tokens.expect("{")
    return Expression("switch", line, (selector, *_flat(tokens, tokens.listed(case, "}"), line)))


def _discrete(tokens: Tokens, name: str, line: int) -> Expression:
    def case() -> list[Expression]:
        label = _operand(tokens)
        tokens.expect(":")
        return [label] if tokens.accept("otherwise") else [label, parse_expression(tokens)]

    tokens.expect("(")
    tokens.word()
    tokens.expect(",")
    return Expression("cases", line, _flat(tokens, tokens.listed(case, ")"), line), name)


def _flat(tokens: Tokens, cases: list[list[Expression]], line: int) -> tuple[Expression, ...]:
    """The parts of the cases in turn, with the one that catches the rest at the end."""
    if not cases or sum(len(case) == 1 for case in cases) > 1:
        tokens.source.fail(line, "there must be some case, and at most one for all the rest")
    return tuple(part for case in sorted(cases, key=len, reverse=True) for part in case)
