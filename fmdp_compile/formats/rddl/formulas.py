"""Boolean formulas as RDDL text, with no bracket or negation that is not needed.

A formula has no brackets around it, and never mixes operators on one level.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from fmdp_compile.formats.rendering import links

__all__ = ["bit_formula", "choose_formula", "coin_formula", "joined", "negated"]

_MARK = re.compile(r"[()]| (?:[|^]|==|~=) ")
_DUAL = {" ^ ": " | ", " | ": " ^ ", " == ": " ~= ", " ~= ": " == "}


class _Joined(str):
    """A formula that remembers its `_split`, since a long one is slow to scan."""

    parts: tuple[str, list[str]]


def _split(formula: str) -> tuple[str, list[str]]:
    """The outermost operator, if any, and its operands."""
    if isinstance(formula, _Joined):
        return formula.parts
    depth = 0
    start = 0
    operator = ""
    operands = []
    for mark in _MARK.finditer(formula):
        if mark[0] in "()":
            depth += 1 if mark[0] == "(" else -1
        elif not depth:
            operands.append(formula[start : mark.start()])
            operator = mark[0]
            start = mark.end()
    return operator, [*operands, formula[start:]]


def joined(operator: str, formulas: Iterable[str]) -> str:
    """Formulas joined by an operator. A long chain is halved, as parsers recurse on chains."""
    formulas = list(formulas)
    if len(formulas) == 1:
        return formulas[0]
    operands: list[str] = []
    for formula in formulas:
        outermost, parts = _split(formula) if " " in formula else ("", [])
        operands += parts if outermost == operator else [f"({formula})" if outermost else formula]
    operands = links(operator, operands)
    text = _Joined(operator.join(operands))
    text.parts = operator, operands
    return text


@lru_cache(maxsize=1 << 12)
def negated(formula: str) -> str:
    """The opposite, with the negation carried down to the fluents.

    >>> negated("~a ^ (b | ~c)")
    'a | (~b ^ c)'
    """
    operator, operands = _split(formula)
    if operator in (" ^ ", " | "):
        return joined(_DUAL[operator], map(negated, operands))
    if operator:
        return _DUAL[operator].join(operands)
    if formula[0] == "(":
        return negated(formula[1:-1])
    return formula[1:] if formula[0] == "~" else f"~{formula}"


def choose_formula(test: str, then: str, otherwise: str) -> str:
    """If-then-else over formulas, with connectives alone."""
    if then == otherwise:
        return then
    if then in ("true", "false") and otherwise in ("true", "false"):
        return test if then == "true" else negated(test)
    if then in ("true", "false"):
        test, then, otherwise = negated(test), otherwise, then
    if otherwise == "false":
        return joined(" ^ ", [test, then])
    if otherwise == "true":
        return joined(" | ", [negated(test), then])
    return joined(" | ", [joined(" ^ ", [test, then]), joined(" ^ ", [negated(test), otherwise])])


def bit_formula(yes: Sequence[int], no: Sequence[int]) -> str:
    """A formula that holds for the numbers `yes` and fails for `no`. ``{k}`` stands for bit k."""
    return _on_bits(sum([1 << value for value in yes]), sum([1 << value for value in no]))


@lru_cache(maxsize=32)
def _with_bit(width: int) -> list[int]:
    """For each bit, the set of the numbers that have it."""
    return [sum(1 << v for v in range(1 << width) if v >> bit & 1) for bit in range(width)]


@lru_cache(maxsize=1 << 16)
def _on_bits(yes: int, no: int) -> str:
    """Split on one bit at a time. Sets of numbers are bit masks here."""
    if not (yes and no):
        return "true" if yes else "false"
    every = yes | no
    masks = _with_bit((every.bit_length() - 1).bit_length())
    holds = yes.bit_count()
    fails = no.bit_count()
    bit = 0
    least = holds + fails
    for other in reversed(range(len(masks))):  # the bit that leaves the sides least mixed
        ayes = (yes & masks[other]).bit_count()
        noes = (no & masks[other]).bit_count()
        mixing = min(ayes, noes) + min(holds - ayes, fails - noes)
        if mixing < least and 0 < ayes + noes < holds + fails:
            bit, least = other, mixing
            if not least:
                break
    mask = masks[bit]
    return choose_formula(
        f"{{{bit}}}", _on_bits(yes & mask, no & mask), _on_bits(yes & ~mask, no & ~mask)
    )


@lru_cache(maxsize=1 << 14)
def coin_formula(yes: tuple[int, ...], no: tuple[int, ...]) -> str:
    """The value is in the first half of the candidates just when one of their coins is true."""
    if not (yes and no):
        return "true" if yes else "false"
    ordered = sorted(yes + no, key=lambda value: (value == 0, value))
    wanted = set(yes)
    inside = [value in wanted for value in ordered]
    changes = [k for k in range(1, len(ordered)) if inside[k] != inside[k - 1]]
    early = set(ordered[: changes[len(changes) // 2]])
    then, otherwise = (
        coin_formula(*(tuple(v for v in side if (v in early) == first) for side in (yes, no)))
        for first in (True, False)
    )
    return choose_formula(joined(" | ", (f"{{{v - 1}}}" for v in sorted(early))), then, otherwise)
