"""All use of numba's private parts. They only save time, so each has a way to do without."""

import logging
import os
import signal
import threading
import zlib
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from fmdp_compile.core.progress import announce_compiling

__all__ = ["enable_cache", "end_between_saves", "supported"]

log = logging.getLogger(__name__)

_PRIVATE_OPTIONS = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline")


_saving = threading.Lock()


def end_between_saves() -> None:
    """Have SIGTERM end this process at once, unless a kernel is being saved.

    numba writes its index before the code. A process that died between the two would leave the
    index pointing at an earlier release's machine code. Call this before any thread starts.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])

    def wait() -> None:
        signal.sigwait([signal.SIGTERM])
        with _saving:
            os._exit(0)

    threading.Thread(target=wait, daemon=True).start()


def supported(options: dict[str, Any]) -> dict[str, Any]:
    """Options of ``njit``, less the undocumented ones that this numba does not have."""
    known: object = None
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        known = CPUTargetOptions
    return {k: v for k, v in options.items() if k not in _PRIVATE_OPTIONS or hasattr(known, k)}


def enable_cache(compiled: Any) -> None:
    """Keep a kernel's machine code on disk: in our cache, or failing that in numba's own."""
    try:
        compiled._cache = _quick_cache()(compiled.py_func)
    except Exception:  # whatever has changed in numba
        try:
            compiled.enable_caching()
        except Exception:
            _warn_once()


@cache
def _warn_once() -> None:
    log.warning("compiled code cannot be cached, so every start is slow; set NUMBA_CACHE_DIR")


@cache
def _quick_cache() -> Any:
    function_cache: Any = import_module("numba.core.caching").FunctionCache

    shared = zlib.crc32(Path(__file__).with_name("walking.py").read_bytes())

    class QuickCache(function_cache):  # type: ignore[misc]
        """numba's cache, without the third of a second that it takes to open.

        Before loading, numba imports all that it could compile, scipy's linear algebra included.
        Cached code needs only the runtime; a miss goes on to the compiler, which imports the rest.
        """

        def _index_key(self, *arguments: Any, **named: Any) -> Any:
            """numba notices edits to a kernel's own file only, but kernels also call `walking`."""
            return super()._index_key(*arguments, **named), shared

        def save_overload(self, *arguments: Any, **named: Any) -> None:
            with _saving:
                super().save_overload(*arguments, **named)

        def load_overload(self, *arguments: Any, **named: Any) -> Any:
            try:
                from numba.core.runtime.nrt import rtsys

                signature, context = arguments
                rtsys.initialize(context)
                cached = self._load_overload(signature, context)
                if cached is None:
                    announce_compiling()
                return cached
            except Exception:  # numba's own way is slower, but knows its own changes
                with suppress(Exception):
                    return super().load_overload(*arguments, **named)
            # A damaged file is forgotten, so that the kernel is compiled and saved again.
            with suppress(OSError):
                self.flush()
            announce_compiling()
            return None

    return QuickCache
