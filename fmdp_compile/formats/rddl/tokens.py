"""RDDL text as a stream of tokens."""

import re
from collections.abc import Callable, Iterator
from typing import NoReturn, TypeVar

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import Limits
from fmdp_compile.formats.rddl.source import Source

__all__ = ["Tokens"]

_T = TypeVar("_T")
_TOKEN = re.compile(
    r"[A-Za-z](?:[\w-]*[A-Za-z0-9])?'?|[?@$][\w-]*[A-Za-z0-9]|\d*\.\d+|\d+"
    r"|<=>|=>|[<>=~]=|[-+*/^&|~<>=(){}\[\],;:_]|([^\s\xa0])",
    re.ASCII,
)


class Tokens:
    """`next` is the token to come, or empty at the end, and `line` is where it stands."""

    def __init__(self, source: Source, limits: Limits) -> None:
        self._limits = limits
        self._depth = 0
        self.source = source
        self._stream = self._scan(source)
        self.next, self.line = next(self._stream, ("", 1))

    @staticmethod
    def _scan(source: Source) -> Iterator[tuple[str, int]]:
        for number, line in enumerate(source.text.split("\n"), 1):
            for match in _TOKEN.finditer(line.partition("//")[0]):
                if match[1]:
                    source.fail(number, f"illegal character {match[1]!r}")
                yield match[0], number

    def unexpected(self, wanted: str) -> NoReturn:
        if not self.next:
            raise InputError(f"{self.source.files[-1][0]}: the text ends inside a block")
        self.source.fail(self.line, f"syntax error at {self.next[:40]!r}; expected {wanted}")

    def take(self) -> str:
        token = self.next or self.unexpected("more")
        self.next, self.line = next(self._stream, ("", self.line))
        return token

    def accept(self, token: str) -> bool:
        """Take the next token if it is this one."""
        return self.next == token and bool(self.take())

    def expect(self, *tokens: str) -> None:
        for token in tokens:
            if not self.accept(token):
                self.unexpected(repr(token))

    def word(self) -> str:
        return self.take() if self.next[:1].isalpha() else self.unexpected("a name")

    def number(self) -> float | None:
        """Take a number, if one comes."""
        if self.next in ("pos-inf", "neg-inf"):
            return float("inf" if self.take() == "pos-inf" else "-inf")
        if not (self.next[:1].isdigit() or self.next[:1] == "."):
            return None
        if len(self.next.partition(".")[0]) > 300:
            self.source.fail(self.line, "the number is too large")
        return float(self.take()) if "." in self.next else int(self.take())

    def nested(self, inner: Callable[["Tokens"], _T]) -> _T:
        """``inner(self)``, one level deeper. Brackets alone may double the depth."""
        self._depth += 1
        if self._depth > 2 * self._limits.depth:
            what = f"{self.source.line(self.line)}: the expression nests over {{}} deep"
            self._limits.check("depth", self._depth // 2 + 1, what)
        parsed = inner(self)
        self._depth -= 1
        return parsed

    def listed(self, item: Callable[[], _T], end: str) -> list[_T]:
        """Items with commas between them, up to and with `end`."""
        items = []
        while not self.accept(end):
            items.append(item())
            if self.next != end and not self.accept(","):
                self.unexpected(f"',' or {end!r}")
        return items
