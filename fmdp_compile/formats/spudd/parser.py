"""SPUDD text → a syntax tree."""

import math
import re
from dataclasses import dataclass, field
from typing import NoReturn

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.limits import Limits

__all__ = [
    "Action",
    "Decision",
    "Expression",
    "Numbers",
    "Operation",
    "Same",
    "SpuddFile",
    "parse_spudd",
]

_TOKEN = re.compile(r"[()\[\]]|[^\s()\[\]]+")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_BRACKETS = frozenset("()[]")


@dataclass(frozen=True, eq=False)
class Numbers:
    """A constant, or in the original dialect a probability for each next value."""

    values: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Decision:
    """A child for each value of a variable, in the declared order."""

    variable: str
    primed: bool
    children: tuple["Expression", ...]


@dataclass(frozen=True, eq=False)
class Operation:
    """``[+ …]``, ``[* …]`` or ``[# …]``."""

    operator: str
    operands: tuple["Expression", ...]


@dataclass(frozen=True, eq=False)
class Same:
    """The predefined diagram that keeps a variable as it is."""

    variable: str


Expression = Numbers | Decision | Operation | Same
Placed = tuple[Expression, str]
"""A diagram, and its place for messages."""


@dataclass
class Action:
    transitions: dict[str, Placed] = field(default_factory=dict)
    cost: Placed | None = None


@dataclass
class SpuddFile:
    variables: dict[str, tuple[str, ...]] = field(default_factory=dict)
    actions: dict[str, Action] = field(default_factory=dict)
    reward: Placed | None = None
    init: Placed | None = None
    horizon: int | None = None
    discount: float = 1.0
    normalised: bool = True


def parse_spudd(text: str, name: str, limits: Limits) -> SpuddFile:
    """Parse either dialect."""
    return _Parser(text, name, limits).parse()


class _Parser:
    def __init__(self, text: str, name: str, limits: Limits) -> None:
        self._name = name
        self._limits = limits
        self._tokens = (
            (token, number)
            for number, line in enumerate(text.split("\n"), 1)
            for token in (match[0] for match in _TOKEN.finditer(line.partition("//")[0]))
        )
        self._next, self._next_line = next(self._tokens, ("", 1))
        self._line = 1
        self._file = SpuddFile()
        self._named: dict[str, Expression] = {}

    def parse(self) -> SpuddFile:
        file = self._file
        self._variables()
        while self._next:
            match self._take():
                case "unnormalized" | "unnormalised":
                    file.normalised = False
                case "dd":
                    name = self._word()
                    self._named[name] = self._diagram()
                    self._expect("enddd")
                case "action":
                    self._action()
                case "init" if not file.init:
                    file.init = self._placed()
                case "reward" if not file.reward:
                    file.reward = self._placed()
                case "discount":
                    file.discount = self._number(self._take())
                    if not 0 < file.discount <= 1:
                        self._fail("the discount lies above 0 and at most at 1")
                case "tolerance":
                    self._number(self._take())
                case "horizon":
                    file.horizon = max(1, int(self._number(self._take())))
                case other:
                    self._unexpected(other, "dd, action, reward, discount, tolerance or horizon")
        if not (file.actions and file.reward):
            self._fail(f"the file ends without {'a reward' if file.actions else 'an action'}")
        return file

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self._name}, line {self._line}: {cause}")

    def _unexpected(self, token: str, wanted: str) -> NoReturn:
        if {token, self._next} & {"observations", "observe"}:
            self._fail("this is a POMDP; only fully observed problems are supported")
        self._fail(f"expected {wanted}, found {token[:40]!r}")

    def _take(self) -> str:
        token = self._next
        self._line = self._next_line
        if not token:
            self._fail("the file ends too early")
        self._next, self._next_line = next(self._tokens, ("", self._line))
        return token

    def _expect(self, wanted: str) -> None:
        token = self._take()
        if token != wanted:
            self._unexpected(token, repr(wanted))

    def _word(self) -> str:
        token = self._take()
        if token in _BRACKETS:
            self._unexpected(token, "a name")
        return token

    def _number(self, token: str) -> float:
        if not _NUMBER.fullmatch(token) or not math.isfinite(float(token)):
            self._unexpected(token, "a number")
        return float(token)

    def _until(self, end: str) -> bool:
        """Whether a list goes on; if not, its `end` is consumed."""
        if self._next == end:
            self._take()
            return False
        return True

    def _variables(self) -> None:
        self._expect("(")
        self._expect("variables")
        while self._until(")"):
            self._expect("(")
            name = self._word()
            values = []
            while self._until(")"):
                values.append(self._word())
            if name in self._file.variables or not values or len(set(values)) < len(values):
                self._fail(f"the variable {name} must be declared once, with distinct values")
            self._file.variables[name] = tuple(values)
            self._named[f"SAME{name}"] = Same(name)
        if not self._file.variables:
            self._fail("there is no variable")

    def _action(self) -> None:
        name = self._word()
        action = Action()
        variables = self._file.variables
        if name in self._file.actions:
            self._fail(f"the action {name} is declared twice")
        if self._next not in variables and _NUMBER.fullmatch(self._next):
            self._fail(
                f"solvers disagree on what the number after action {name} means; "
                f"write cost ({self._next}) before endaction"
            )
        while self._until("endaction"):
            word = self._take()
            if word == "cost" and not action.cost:
                action.cost = self._placed()
            elif word in variables and word not in action.transitions:
                action.transitions[word] = self._placed()
            else:
                self._unexpected(word, "a variable not yet given, cost or endaction")
        missing = [variable for variable in variables if variable not in action.transitions]
        if missing:
            self._fail(f"the action {name} says nothing about {listing(missing)}")
        self._file.actions[name] = action

    def _placed(self) -> Placed:
        place = f"{self._name}, line {self._next_line}"
        return self._diagram(), place

    def _diagram(self, depth: int = 1) -> Expression:
        if depth > self._limits.depth:
            self._limits.check(
                "depth", depth, f"{self._name}, line {self._line}: nesting is {{}} deep"
            )
        opening = self._take()
        if opening == "[":
            return self._operation(depth)
        if opening != "(":
            self._unexpected(opening, "'(' or '['")
        word = self._word()
        if self._next == "(":
            return self._branch(word, depth)
        if word in self._named:
            self._expect(")")
            return self._named[word]
        words = [word]
        while self._until(")"):
            words.append(self._take())
        values = [self._number(part) for word in words for part in word.split(",") if part]
        if not values:
            self._unexpected(word, "a number")
        return Numbers(tuple(values))

    def _operation(self, depth: int) -> Expression:
        operator = self._take()
        operands = []
        if operator not in ("+", "*", "#"):
            self._unexpected(operator, "+, * or #")
        while self._until("]"):
            operands.append(self._diagram(depth + 1))
        return Operation(operator, tuple(operands))

    def _branch(self, word: str, depth: int) -> Expression:
        variable = word.removesuffix("'")
        if variable not in self._file.variables:
            self._fail(f"{variable} is not a variable")
        values = self._file.variables[variable]
        children = {}
        while self._until(")"):
            self._expect("(")
            value = self._word()
            if value not in values or value in children:
                self._fail(f"{value} is repeated, or not a value of {variable} ({listing(values)})")
            children[value] = self._diagram(depth + 1)
            self._expect(")")
        missing = [value for value in values if value not in children]
        if missing:
            self._fail(f"the test of {variable} has no branch for {listing(missing)}")
        return Decision(variable, word != variable, tuple(children[value] for value in values))
