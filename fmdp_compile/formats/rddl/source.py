"""The text of an RDDL problem, and places in it."""

import contextlib
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

from fmdp_compile.core.errors import InputError, listing

__all__ = ["Source", "pyrddl_verdict"]


@dataclass(frozen=True)
class Source:
    """The files of one problem, each as (name, text).

    `instance` chooses among several. `ranges` bounds ``int`` fluents, by plain or ground name.
    """

    files: Sequence[tuple[str, str]]
    instance: str | None = None
    ranges: Mapping[str, tuple[int, int]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return listing(name for name, _ in self.files)

    @property
    def text(self) -> str:
        return "\n".join(text for _, text in self.files)

    def line(self, number: int) -> str:
        """The place of a line of `text`."""
        for name, text in self.files[:-1]:
            count = text.count("\n") + 1
            if number <= count:
                return f"{name}, line {number}"
            number -= count
        return f"{self.files[-1][0]}, line {number}"

    def fail(self, line: int, cause: str) -> NoReturn:
        raise InputError(f"{self.line(line)}: {cause}")


def pyrddl_verdict(source: Source) -> str | None:
    """None if pyrddl, the strictest parser in use, accepts the files; otherwise its complaint."""
    from ply import yacc
    from pyrddl.parser import RDDLParser

    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            parser = RDDLParser()
            parser.build(debug=False, write_tables=False, errorlog=yacc.NullLogger())
            parser.parse(source.text)
    except Exception as error:  # it reports by printing, and then fails in any way at all
        printed.write(f"{type(error).__name__}: {error}")
    match = re.match(r"Syntax error in input! Line: (\d+)", printed.getvalue())
    if match:
        return f"syntax error at {source.line(int(match[1]))}"
    return printed.getvalue().partition("\n")[0] or None
