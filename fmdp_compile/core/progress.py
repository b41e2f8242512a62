"""Long loops say how far they are. Whoever wants to show that installs a display."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from typing import Protocol

__all__ = ["Display", "Tick", "announce_compiling", "displaying", "tracking", "when_compiling"]


class Tick(Protocol):
    def __call__(self, done: float, note: str = "", /) -> None:
        """Take the amount done so far, and any words to show beside it."""


Display = Callable[[str, float], AbstractContextManager[Tick]]
"""Takes what is being done, and the whole amount."""

_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def displaying(display: Display | None) -> Iterator[None]:
    """Show the loops that run within this block."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def tracking(what: str, total: float) -> Iterator[Tick]:
    """Track a loop. Only the outermost is shown, as only it knows the time left."""
    display = _display.get()
    if display is None:
        yield lambda *_: None
        return
    with display(what, total) as tick, displaying(None):
        yield tick


_on_compiling: list[Callable[[], None]] = []


def when_compiling(tell: Callable[[], None]) -> None:
    """Have `tell` called once, before the first kernel that is not cached is compiled."""
    _on_compiling.append(tell)


def announce_compiling() -> None:
    """Say that a kernel is about to be compiled, if that has not been said."""
    with suppress(IndexError):
        _on_compiling.pop()()
