"""Ctrl-C, SIGTERM and SIGHUP end a command promptly, whatever it is doing."""

import atexit
import os
import signal
import socket
import sys
import threading
import time
from typing import NoReturn

__all__ = ["INTERRUPTED", "exit_quickly", "stop_on_signals"]

INTERRUPTED = 130
"""The exit code."""
_GRACE = 1.5
"""Seconds in which to stop planners and save a checkpoint."""


def _interrupt(*_: object) -> NoReturn:
    raise KeyboardInterrupt


def stop_on_signals() -> None:
    """Each signal raises `KeyboardInterrupt`. But Python sees none during a long numerical call,
    so a thread ends the process if it is still there after the grace. Files are written
    atomically, so that leaves each as it was or whole."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, _interrupt)
    ours, theirs = socket.socketpair()
    theirs.setblocking(False)
    signal.set_wakeup_fd(theirs.fileno())

    def watch() -> None:
        with ours, theirs:
            while ours.recv(1)[0] not in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                pass
            time.sleep(_GRACE)
            try:
                os.write(2, b"\nInterrupted.\n")
                atexit._run_exitfuncs()  # which stop planners, and remove temporary folders
            finally:
                os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()


def exit_quickly() -> NoReturn:
    """End a command that succeeded. Freeing numba's modules and a gadget's nodes one by one would
    take up to a tenth of its time."""
    sys.stdout.flush()
    sys.stderr.flush()
    atexit._run_exitfuncs()
    os._exit(0)
