"""How numerical kernels are compiled, and spread over the cores."""

import os
import threading
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
import numpy as np

from fmdp_compile.core.simulation.caching import enable_cache, supported

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

__all__ = [
    "core_count",
    "helper",
    "inline_helper",
    "kernel",
    "map_threads",
    "signed",
    "spread",
    "unsigned",
    "vector_helper",
]


Function = TypeVar("Function", bound=Callable[..., Any])

Item = TypeVar("Item")
Result = TypeVar("Result")

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_WORKER = "fmdp-worker"
_WORTH_A_THREAD = 1_000_000
"""Operations below which handing work to a thread costs more than it saves."""


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        compiled = numba.njit(**supported(_OPTIONS | options))(function)
        if not options:  # only these are called from Python; they hold the code of the others
            enable_cache(compiled)
        return cast(Function, compiled)

    return decorate


# A kernel may call its own file and `walking.py`: the cache notices no other edits.
kernel = _compiler()
# A helper is called by kernels only, and allocates nothing. That spares it the counting of
# references to arrays, which is slow, and slower still when threads share the arrays.
helper = _compiler(_nrt=False, no_cpython_wrapper=True)
inline_helper = _compiler(_nrt=False, no_cpython_wrapper=True, forceinline=True)
vector_helper = _compiler(
    _nrt=False, no_cpython_wrapper=True, fastmath={"nnan", "nsz", "contract", "reassoc"}
)

signed: Callable[[Any], int] = cast(Any, np.int64)
"""A helper is compiled anew for each literal and each narrower type that it is passed."""
unsigned: Callable[[Any], int] = cast(Any, np.uint64)
"""An unsigned index needs no check for wrapping round, so that its loop can be vectorised."""


def core_count() -> int:
    """The cores we may use: those of this process, or ``FMDP_THREADS``."""
    chosen = os.environ.get("FMDP_THREADS", "")
    if chosen.isdecimal():
        return max(1, int(chosen))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(_process: int) -> "ThreadPoolExecutor":
    """One pool for each process id, since threads do not survive a fork."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(core_count(), _WORKER)


def _threads() -> int:
    """A thread of the pool must not wait for the pool."""
    return 1 if threading.current_thread().name.startswith(_WORKER) else core_count()


def spread(function: Callable[..., None], count: int, work: float, *arguments: Any) -> None:
    """Call ``function(start, stop, *arguments)`` over ``range(count)``, in threads if that pays.

    The slices must not write to the same place; the result then does not depend on the cores.
    """
    parts = min(_threads(), count) if work >= _WORTH_A_THREAD else 1
    if parts <= 1:
        function(0, count, *arguments)
        return
    first, *others = pairwise(count * part // parts for part in range(parts + 1))
    jobs = [_pool(os.getpid()).submit(function, *bounds, *arguments) for bounds in others]
    function(*first, *arguments)
    for job in jobs:
        job.result()


def map_threads(
    function: Callable[[Item], Result], items: Sequence[Item], work: float
) -> list[Result]:
    """``map``, in threads if `work` operations make that pay."""
    if work < _WORTH_A_THREAD or min(_threads(), len(items)) < 2:
        return list(map(function, items))
    return list(_pool(os.getpid()).map(function, items))
