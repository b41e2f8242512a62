"""On a first run, a second process compiles the kernels that this one will need later.

The benchmark ``release`` measures this, as a cold ``episode`` and ``learn``.
"""

import atexit
import subprocess
import sys
from contextlib import suppress

__all__ = ["LEARNER", "PLANNER", "compile_ahead"]

_HELPER = "from fmdp_compile.core.simulation.caching import end_between_saves as e; e(); "
_RING = _HELPER + "from fmdp_compile import *; ring = load_problem('sysadmin-ring:3'); "
PLANNER = _RING + "solve(ring)"
LEARNER = _RING + "run_episode(ring, Settings(oracle='none'), steps=10)"


def compile_ahead(program: str) -> None:
    """Start a small program, which fills the cache. Nothing waits for it or depends on it."""
    from fmdp_compile.core.simulation.kernels import core_count

    if core_count() > 1:
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", program], stdin=quiet, stdout=quiet, stderr=quiet
            )
            atexit.register(process.wait)
            atexit.register(process.terminate)
