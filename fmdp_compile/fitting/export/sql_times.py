"""SQL that orders rows by their time, whether a table holds that as a type or as the log's text."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from fmdp_compile.core.model.recipe import Recipe

__all__ = ["TimeOrder", "can_order", "time_order"]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ISO = re.compile(r"\d{4}([-/.])\d\d(\1\d\d)?([ T]\d\d:[\d:.]+)?")
"""Times that sort as text."""
_ZONE = re.compile(r" (with a zone|in \w+)$")


class TimeOrder(NamedTuple):
    """The `keys` after ``ORDER BY``. If some texts cannot be ordered, `date` is NULL for those."""

    keys: str
    date: str | None = None


def can_order(recipe: Recipe) -> bool:
    """Whether each time tells its own place. Weekdays and times of day come round again."""
    name = recipe.time_format
    return bool(recipe.time) and (name in ("", "a number") or "year" in name or name.endswith(" 1"))


def time_order(
    recipe: Recipe,
    column: str,
    *,
    text: str,
    number: str,
    instant: str,
    join: Callable[[Sequence[str]], str],
) -> TimeOrder:
    """The order of a `column`, given SQL for it as `text`, as a `number`, and as an `instant` in
    any zone; and for how to `join` texts."""
    name, example = recipe.time_format, recipe.time_example
    if name == "a number":
        return TimeOrder(f"{number}, {column}")
    if name.endswith(" 1"):  # Day 9, Day 10
        return TimeOrder(f"LENGTH({text}), {text}")
    if re.fullmatch(r"year-[QWHM]1", name):  # 2024W9, or W9 2024
        start = "1" if example[:4].isdecimal() or not example else f"LENGTH({text}) - 3"
        return TimeOrder(f"SUBSTR({text}, {start}, 4), LENGTH({text}), {text}")
    fields = _ZONE.sub("", name).split("-")
    if fields[0] == "year" and name.endswith("with a zone") and _ISO.match(example or "2000-01"):
        return TimeOrder(f"{instant}, {column}")
    if not name or (fields[0] == "year" and _ISO.fullmatch(example or "2000-01")):
        return TimeOrder(column)
    # A typed date prints in ISO's form. Policies of release 0.3 have no example.
    cases = [f"WHEN {text} LIKE '____-__-__%' THEN SUBSTR({text}, 1, 10)"]
    example = example or "/".join("2000" if field == "year" else "1" for field in fields)
    if not _ZONE.search(name):
        for pattern, parts in _layouts(example, fields, text):
            cases.append(f"WHEN {text} LIKE '{pattern}' THEN {join(parts)}")
    date = f"CASE {' '.join(cases)} END"
    # Within a day, texts of the same length sort as times do. Noon and midnight come first.
    half = f"CASE WHEN UPPER({text}) LIKE '%PM' THEN 1 ELSE 0 END"
    hour = (
        f"CASE WHEN UPPER({text}) LIKE '% 12:%M' THEN 0 WHEN {text} LIKE '% _:%' THEN 1 ELSE 2 END"
    )
    has_clock = ":" in example or not recipe.time_example
    return TimeOrder(f"{date}, {half}, {hour}, {text}" if has_clock else f"{date}, {text}", date)


def _layouts(example: str, fields: Sequence[str], text: str) -> Iterator[tuple[str, list[str]]]:
    """Each way to write a date as the `example` is: its ``LIKE`` pattern, and SQL for its year,
    month and day at full width. The widest come first, as each pattern lets anything follow."""
    one_field = r"(\d{1,2}|\d{4}|[A-Za-z]{3})"
    written = re.match(r"([-/., ]+)".join([one_field] * len(fields)) + r"(?!\w)", example)
    if not written:
        return
    cells = written.groups()[::2]
    separators = [*written.groups()[1::2], ""]
    widths = [
        (2, 1) if cell.isdecimal() and field != "year" else (len(cell),)
        for field, cell in zip(fields, cells, strict=True)
    ]
    for chosen in itertools.product(*widths):
        pattern = ""
        parts = {}
        for field, width, separator in zip(fields, chosen, separators, strict=True):
            parts[field] = _full_width(field, width, f"SUBSTR({text}, {len(pattern) + 1}, {width})")
            pattern += "_" * width + separator
        ordered = [part for field in ("year", "month", "day") for part in parts.get(field, ())]
        # Only the end of the text, or a space, shows where a last field of two widths stops.
        for rest in ("", " %") if len(widths[-1]) > 1 else ("%",):
            yield pattern + rest, ordered


def _full_width(field: str, width: int, part: str) -> list[str]:
    if field == "year" and width == 2:
        return [f"CASE WHEN {part} < '50' THEN '20' ELSE '19' END", part]
    if width == 3:
        numbers = " ".join(f"WHEN '{month}' THEN '{k:02}'" for k, month in enumerate(_MONTHS, 1))
        return [f"CASE LOWER({part}) {numbers} END"]
    return ["'0'", part] if width == 1 else [part]
