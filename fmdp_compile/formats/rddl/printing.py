"""The one printer of RDDL's `Expression`, and short ways to build one.

It prints just the brackets that a tree holds, as the tags ``(`` and ``[``. Two more tags bear on
layout alone: a ``remark`` ends its line in a comment, and a ``block`` starts on a line of its own.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from fmdp_compile.core.model.factors import label_of
from fmdp_compile.formats.rddl.syntax import Expression
from fmdp_compile.formats.rendering import number

__all__ = [
    "RDDL",
    "Printer",
    "aggregate",
    "bracketed",
    "closed",
    "constant",
    "group",
    "joined",
    "named",
    "negative",
    "node",
    "number_text",
    "remarked",
    "ungrouped",
]

_LONGEST_CHAIN = 4


def node(tag: str, *parts: Expression, name: object = None) -> Expression:
    """An expression that comes from no file."""
    return Expression(tag, 0, parts, name)


def constant(value: object) -> Expression:
    """A number, a truth value, or the text of one."""
    return node("value", name=value)


def named(name: str, *arguments: str) -> Expression:
    """A fluent with its arguments, a variable, or an enum's value."""
    return node("name", *map(named, arguments), name=name)


def joined(operator: str, operands: Iterable[Expression]) -> Expression:
    """One or more operands of one operator."""
    first, *others = operands
    return node(operator, first, *others) if others else first


def negative(operand: Expression) -> Expression:
    """Within a sum, this is printed as a subtraction."""
    return node("-", operand)


def aggregate(tag: str, variables: Iterable[tuple[str, str]], body: Expression) -> Expression:
    """Such as a ``sum``, over some variables with their types."""
    return Expression(tag, 0, (body,), variables=tuple(variables))


def group(inner: Expression) -> Expression:
    return node("(", inner)


def ungrouped(expression: Expression) -> Expression:
    return expression.parts[0] if expression.tag == "(" else expression


def remarked(expression: Expression, remark: str) -> Expression:
    return node("remark", expression, name=remark)


def bracketed(expression: Expression) -> Expression:
    """A parsed expression, with brackets around each operand that is not plain."""
    parts = [bracketed(part) for part in expression.parts]
    if not expression.variables:
        parts = [part if part.tag in ("value", "name", "call") else group(part) for part in parts]
    return replace(expression, parts=tuple(parts))


def number_text(value: float) -> str:
    """A real number as RDDL writes it."""
    if math.isinf(value):
        return "pos-inf" if value > 0 else "neg-inf"
    return number(value)


class Printer:
    """Prints RDDL. A subclass may spell things otherwise."""

    indent = "    "
    branch = "if ({}) then"
    otherwise = "else"
    remark = "// {}"

    def text(self, expression: Expression) -> str:
        """An expression on one line."""
        tag, name = expression.tag, expression.name
        if tag == "+" and len(expression.parts) > 1:
            first, *others = expression.parts
            return " ".join([self.text(first), *map(self._signed, others)])
        parts = [self.text(part) for part in expression.parts]
        if expression.variables:
            variables = ", ".join(f"{variable} : {kind}" for variable, kind in expression.variables)
            return f"{tag}_{{{variables}}} [{parts[0]}]"
        match tag, parts:
            case "value", _:
                return number_text(name) if isinstance(name, float) else label_of(name)
            case "name" | "draw", _:
                return f"{name}({', '.join(parts)})" if parts else str(name)
            case "call", _:
                return f"{name}[{', '.join(parts)}]"
            case "(", (inner,):
                return f"({inner})"
            case "remark", (inner,):
                return f"{inner}  {self.remark.format(name)}"
            case "if", (test, then, otherwise):
                return f"if ({test}) then {then} else {otherwise}"
            case "switch", (selector, *rest):
                cases = [f"case {case}" for case in _paired(rest)]
                if len(rest) % 2:
                    cases.append(f"default : {rest[-1]}")
                return f"switch ({selector}) {{ {', '.join(cases)} }}"
            case "cases", _:
                return f"Discrete({name}, {', '.join(_paired(parts))})"
            case _, (only,):
                return f"{tag}{only}"
        return f" {tag} ".join(parts)

    def _signed(self, term: Expression) -> str:
        if term.tag == "remark":
            return f"{self._signed(term.parts[0])}  {self.remark.format(term.name)}"
        if term.tag == "-" and len(term.parts) == 1:
            return f"- {self.text(term.parts[0])}"
        return f"+ {self.text(term)}"

    def lines(self, expression: Expression) -> list[str]:
        """An expression with each branch of its ``if`` on a line of its own."""
        match expression.tag, expression.parts:
            case "if", (test, then, otherwise):
                lines = [self.branch.format(self.text(test)), *self._indented(then)]
                if otherwise.tag != "if":
                    return [*lines, self.otherwise, *self._indented(otherwise)]
                first, *others = self.lines(otherwise)
                return [*lines, f"else {first}", *others]
            case "[", (inner,):
                return ["[", *self._indented(inner), "]"]
            case "block", (inner,):
                return self.lines(inner)
        return [self.text(expression)]

    def _indented(self, expression: Expression) -> list[str]:
        return [self.indent + line for line in self.lines(expression)]

    def sum_lines(self, terms: Sequence[Expression]) -> list[str]:
        """A sum with a term a line, in brackets by halves: rddlsim takes time 2^n on a chain of n.

        >>> terms = [named("a"), named("b"), negative(named("c")), negative(named("d")), named("e")]
        >>> " ".join(RDDL.sum_lines(terms))
        '(a + b) + (- c - d + e)'
        """
        if self.is_short(terms):
            first, *others = map(self._signed, terms)
            return [first.removeprefix("+ "), *others]
        lines = []
        middle = len(terms) // 2
        for sign, half in (("", terms[:middle]), ("+ ", terms[middle:])):
            first, *others = self.sum_lines(half)
            lines += closed([f"{sign}({first}", *others], ")")
        return lines

    def is_short(self, terms: Sequence[Expression]) -> bool:
        """Whether a sum needs no brackets."""
        return len(terms) <= _LONGEST_CHAIN


RDDL = Printer()


def _paired(parts: Sequence[str]) -> list[str]:
    return [f"{label} : {result}" for label, result in zip(parts[::2], parts[1::2], strict=False)]


def closed(lines: Sequence[str], closing: str = ";") -> list[str]:
    """The lines with a `closing` at their end, but before any comment there."""
    code, mark, comment = lines[-1].partition("  //")
    return [*lines[:-1], f"{code}{closing}{mark}{comment}"]
