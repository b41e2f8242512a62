"""The errors we raise on purpose. Each message is complete, and fit to show to a user."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

__all__ = [
    "FmdpError",
    "InputError",
    "LimitError",
    "OracleError",
    "OutputError",
    "listing",
    "plain_interrupts",
]


class FmdpError(Exception):
    """The base of all our errors."""


class InputError(FmdpError):
    """A file, an option or an argument is wrong."""


class LimitError(FmdpError):
    """The job is larger than one of the adjustable limits."""


class OracleError(FmdpError):
    """A planner is missing, failed, or gave an answer we cannot use."""


class OutputError(FmdpError):
    """A result cannot be written without losing something."""


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Unwrap an interrupt that came as a kernel returned, which numba reports as a SystemError."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, cutting a long list short.

    >>> listing("abcd", most=2)
    'a, b, ... (4 in all)'
    """
    items = [str(name) for name in names]
    if len(items) > most:
        return f"{', '.join(items[:most])}, ... ({len(items)} in all)"
    return ", ".join(items)
