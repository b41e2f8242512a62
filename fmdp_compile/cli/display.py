"""Reports for people, JSON for programs, and progress bars."""

import json
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click

from fmdp_compile.core.errors import large_count
from fmdp_compile.core.progress import Display, Tick

__all__ = ["columns", "compiled_lines", "estimate", "progress_display", "show"]

_LAUNCHED = time.time()
_QUIET = 1.5
"""No bar is shown for this many seconds."""


def show(
    report: Mapping[str, Any], lines: Callable[[Mapping[str, Any]], Iterable[str]], *, as_json: bool
) -> None:
    """Print a report, as JSON or as its readable `lines`."""
    if as_json:
        click.echo(json.dumps(report))
        return
    click.echo("\n".join(lines(report)))
    if report.get("files"):
        click.echo(f"Wrote {', '.join(report['files'])}")


def columns(rows: Sequence[Sequence[object]]) -> list[str]:
    """An aligned table."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def estimate(value: float, error: float | None) -> str:
    """A figure, with its standard error if it has one."""
    return f"{value:.6g} ± {error:.2g}" if error else f"{value:.8g}"


def compiled_lines(report: Mapping[str, Any], title: str = "Gadget") -> Iterator[str]:
    """The passes, what they left, and how to run the target on it."""
    joint = large_count(report["joint_actions"])
    yield f"{title}: {report['gadget']}, period {report['period']}, {joint} joint actions"
    if report["passes"]:
        rows = [tuple(stage.values()) for stage in report["passes"]]
        yield from columns([("after pass", "keeps", "factors", "max scope", "period"), *rows])
    if report["command"]:
        yield f"To run {report['target']} on these files: {report['command']}"


@contextmanager
def _bar(what: str, total: float) -> Iterator[Tick]:
    """A thread draws it, so the clock runs through a long step, and a short job loads nothing."""
    started = time.time()
    latest = [(0.0, "")]
    over = threading.Event()

    def tick(done: float, note: str = "") -> None:
        latest[0] = done, note

    def draw() -> None:
        if over.wait(max(0.3, _QUIET - (time.time() - _LAUNCHED))):
            return
        from tqdm import tqdm

        form = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left{postfix}"
        with tqdm(total=total, desc=what, leave=False, smoothing=0, bar_format=form) as bar:
            bar.start_t = started
            while not over.is_set():
                bar.n = min(latest[0][0], total)
                bar.postfix = latest[0][1]
                bar.refresh()
                over.wait(0.25)

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield tick
    finally:
        over.set()
        thread.join()


def progress_display() -> Display | None:
    """Bars with the time left, if stderr is a terminal."""
    return _bar if sys.stderr.isatty() else None
