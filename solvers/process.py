"""A planner's process: its log, its deadline, and its certain end."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn, Self, TypeVar

from fmdp_compile.core.errors import InputError, OracleError

__all__ = ["POLL", "PlannerProcess", "fill_command", "find_program", "missing_program"]

Result = TypeVar("Result")

POLL = 0.02
"""Seconds that an attempt passed to `PlannerProcess.wait_for` may block."""
_TAIL_LINES, _TAIL_BYTES = 15, 3_000
_WATCHDOG = """
import os, shutil, signal, sys
sys.stdin.read()
try:
    os.killpg(int(sys.argv[1]), signal.SIGKILL)
finally:
    shutil.rmtree(sys.argv[2], ignore_errors=True)
"""
"""Its input closes when we die. So it ends the planner after a SIGKILL, when we cannot."""


def _words(command: str) -> list[str]:
    try:
        return shlex.split(command)
    except ValueError as error:
        raise InputError(f"--planner-command {command!r}: {error}") from None


def fill_command(command: str, values: Mapping[str, object]) -> list[str]:
    """Split a command into words, then fill in its ``{placeholders}``. No shell sees the values."""
    pattern = re.compile(r"\{(" + "|".join(values) + r")\}")
    return [pattern.sub(lambda match: str(values[match[1]]), word) for word in _words(command)]


def missing_program(command: str | None, example: str) -> str | None:
    """What keeps a ``--planner-command`` from starting, if anything."""
    words = _words(command or "")
    if not words:
        return f"give --planner-command, such as {example!r}"
    return (
        None
        if shutil.which(words[0])
        else f"the program {words[0]!r} of --planner-command is not found"
    )


def find_program(
    given: str | None, variable: str, inside: Sequence[str], names: Sequence[str]
) -> Path | None:
    """A planner: at the `given` path, else at the one in an environment `variable`, else on PATH.

    A path may be the program, or a folder that has it at one of the places `inside`.
    """
    home = given or os.environ.get(variable)
    if home:
        places = [Path(home), *(Path(home, place) for place in inside)]
    else:
        places = [Path(path) for name in names if (path := shutil.which(name))]
    return next((p.resolve() for p in places if p.is_file() and os.access(p, os.X_OK)), None)


def _end(processes: list[subprocess.Popen[bytes]], scratch: Path) -> None:
    for process in processes:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        for pipe in filter(None, (process.stdin, process.stdout)):
            with suppress(OSError):
                pipe.close()
    shutil.rmtree(scratch, ignore_errors=True)


class PlannerProcess:
    """Runs one program in a process group of its own, beside a `scratch` folder.

    `close` kills the whole group and removes the folder. So does any failure, and our own end.
    """

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.scratch = Path(tempfile.mkdtemp(prefix="fmdp-planner-"))
        self._log = self.scratch / "planner.log"
        self._started: list[subprocess.Popen[bytes]] = []
        self.close = weakref.finalize(self, _end, self._started, self.scratch)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(
        self, words: Sequence[str], *, in_scratch: bool = False, pipes: bool = False
    ) -> subprocess.Popen[bytes]:
        """Start the program. Its output goes to the log, unless it is to talk through `pipes`."""
        with self._log.open("wb") as log:
            try:
                process = subprocess.Popen(
                    words,
                    stdin=subprocess.PIPE if pipes else subprocess.DEVNULL,
                    stdout=subprocess.PIPE if pipes else log,
                    stderr=log,
                    cwd=self.scratch if in_scratch else None,
                    start_new_session=True,
                )
            except OSError as error:
                self.fail(f"{words[0]} cannot be started ({error.strerror})")
        self._started.append(process)
        self._started.append(
            subprocess.Popen(
                [sys.executable, "-IS", "-c", _WATCHDOG, str(process.pid), str(self.scratch)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        )
        return process

    def run(self, words: Sequence[str], *, in_scratch: bool = False) -> None:
        """Run the program to a successful end."""
        try:
            status = self.start(words, in_scratch=in_scratch).wait(self.timeout)
        except subprocess.TimeoutExpired:
            self._timed_out()
        if status:
            self.ended()

    def wait_for(self, attempt: Callable[[], Result | None]) -> Result:
        """Repeat `attempt` until it gives something, the program ends, or time runs out."""
        deadline = time.monotonic() + self.timeout
        while True:
            over = self._started[0].poll() is not None
            result = attempt()
            if result is not None:
                return result
            if over:
                self.ended()
            if time.monotonic() > deadline:
                self._timed_out()

    def ended(self) -> NoReturn:
        """Report a program that stopped, or hung up, before it answered."""
        try:
            status = self._started[0].wait(1)
        except subprocess.TimeoutExpired:
            self.fail("it hung up without an answer")
        if status < 0:
            self.fail(f"it crashed with signal {-status} ({signal.strsignal(-status)})")
        self.fail(f"it exited with status {status} without an answer")

    def _timed_out(self) -> NoReturn:
        self.fail(f"it timed out after {self.timeout:g} s; raise --planner-timeout")

    def fail(self, cause: object) -> NoReturn:
        """Raise an error that ends with the tail of the log."""
        lines = []
        with suppress(OSError), self._log.open("rb") as log:
            log.seek(max(0, self._log.stat().st_size - _TAIL_BYTES))
            text = re.sub(
                r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f]", "", log.read().decode(errors="replace")
            )
            lines = [f"  | {line}" for line in text.strip().splitlines()[-_TAIL_LINES:]]
        self.close()
        raise OracleError(
            "\n".join([f"{cause}. Its log {'ends:' if lines else 'is empty.'}", *lines])
        ) from None
