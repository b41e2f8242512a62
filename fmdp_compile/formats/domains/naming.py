"""The words that name a problem: its files, the instance among several, and ranges of ints."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from fmdp_compile.core.errors import InputError

__all__ = ["Naming", "naming_of", "parse_range"]

_RANGE = re.compile(r"([A-Za-z][\w-]*(?:\([^()]*\))?)=(-?\d{1,9})\.\.(-?\d{1,9})", re.ASCII)


class Naming(NamedTuple):
    sources: list[str | Path]
    instance: str | None
    ranges: dict[str, tuple[int, int]]


def parse_range(text: str) -> tuple[str, tuple[int, int]]:
    """The fluent and the ends of ``NAME=LOW..HIGH``."""
    match = _RANGE.fullmatch(text.replace(" ", ""))
    if not match or int(match[2]) > int(match[3]):
        raise InputError(f"{text}: write an int range as NAME=LOW..HIGH, such as stock=0..20")
    return match[1], (int(match[2]), int(match[3]))


def naming_of(*words: str | Path) -> Naming:
    """Tell ``FILE:INSTANCE`` and ``NAME=LOW..HIGH`` from other words. An existing path wins."""
    sources: list[str | Path] = []
    instance = None
    ranges = dict[str, tuple[int, int]]()
    for word in words:
        path, _, name = str(word).rpartition(":")
        if os.path.exists(word):
            sources.append(word)
        elif _RANGE.fullmatch(str(word).replace(" ", "")):
            ranges.update([parse_range(str(word))])
        elif os.path.isfile(path) and Path(path).suffix:
            sources.append(Path(path))
            instance = name
        else:
            sources.append(word)
    return Naming(sources, instance, ranges)
