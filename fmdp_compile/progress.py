"""Long loops say how far they are. Whoever wants to show that installs a display."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

__all__ = ["Display", "Tick", "displaying", "tracking"]

Tick = Callable[[float], None]
"""Takes the amount done so far."""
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
    if (display := _display.get()) is None:
        yield lambda _: None
        return
    with display(what, total) as tick, displaying(None):
        yield tick
