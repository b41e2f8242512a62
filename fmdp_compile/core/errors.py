"""The errors we raise on purpose. Each message is complete, and fit to show to a user."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

__all__ = [
    "FmdpError",
    "InputError",
    "LimitError",
    "OracleError",
    "OutputError",
    "Waiting",
    "large_count",
    "listing",
    "plain_interrupts",
]


class FmdpError(Exception):
    """The base of all our errors.

    >>> issubclass(InputError, FmdpError)
    True
    """


class InputError(FmdpError):
    """A file, an option or an argument is wrong.

    >>> from fmdp_compile import load_problem
    >>> load_problem("sysadmin-ring:x")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    fmdp_compile.core.errors.InputError: ...
    """


class LimitError(FmdpError):
    """The job is larger than one of the adjustable limits.

    >>> from fmdp_compile import Limits
    >>> Limits(states=4).check("states", 8, "it has {} states")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    fmdp_compile.core.errors.LimitError: it has 8 states, ...
    """


class OracleError(FmdpError):
    """A planner is missing, failed, or gave an answer we cannot use.

    >>> str(OracleError("the planner gave no answer"))
    'the planner gave no answer'
    """


class Waiting(FmdpError):
    """No error: an episode is in this `folder`, and its answer is not there yet."""

    def __init__(self, folder: Path, report: Mapping[str, object]) -> None:
        super().__init__(f"{folder} has no policy.csv yet")
        self.folder = folder
        self.report = report


class OutputError(FmdpError):
    """A result cannot be written without losing something.

    >>> isinstance(OutputError("out/policy.csv was edited"), FmdpError)
    True
    """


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


def large_count(count: int) -> str:
    """A count for a message.

    >>> large_count(1280), large_count(3**50)
    ('1,280', 'about 10^24')
    """
    return f"{count:,}" if count < 10**9 else f"about 10^{math.log10(count):.0f}"
