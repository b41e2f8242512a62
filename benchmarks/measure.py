"""Whole-process measurements."""

import hashlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

_MOST_SECONDS = 1_900
"""Seconds after which a command is stopped."""
HERE = Path(__file__).resolve().parent


@dataclass(frozen=True)
class Measured:
    """Wall time, peak resident memory, the JSON object that the process printed last, and its time
    on the processor, with that of its children."""

    seconds: float
    megabytes: float
    report: dict[str, Any]
    cpu_seconds: float


class Row(NamedTuple):
    job: str
    measured: str
    target: str = ""
    met: bool | None = None


@dataclass(frozen=True)
class Bench:
    """Where commands run, the Python that has the optional peers, and how many may run at once."""

    folder: Path
    authors: Path | None = None
    peers: str = sys.executable
    jobs: int = 1
    keep: Path | None = None
    """A folder of yardsticks, which take hours, so that a later run need not measure them again."""
    dbn_ucrl: Path | None = None

    def kept(self, name: str, measure: Callable[[], Any]) -> Any:
        """``measure()``, or what it gave under this name before."""
        if self.keep is None:
            return measure()
        path = self.keep / f"{hashlib.sha256(name.encode()).hexdigest()[:16]}.json"
        if not path.exists():
            self.keep.mkdir(exist_ok=True)
            path.write_text(json.dumps([name, measure()]))
        return json.loads(path.read_text())[1]

    def ours(self, command: str, repeats: int = 1, python: str = sys.executable) -> Measured:
        """The median run of one of our commands, by time."""
        words = [python, "-m", "fmdp_compile", *command.split(), "--json"]
        return self._median(words, repeats)

    def peer(
        self, script: str, argument: object, python: str = sys.executable, repeats: int = 1
    ) -> Measured:
        """The same for one of the scripts that drive a peer."""
        return self._median([python, str(HERE / script), *str(argument).split("\n")], repeats)

    def has(self, module: str) -> bool:
        """Whether an optional peer is installed."""
        return not subprocess.run(
            [self.peers, "-c", f"import {module}"], capture_output=True
        ).returncode

    def each(self, job: Callable[["Bench", Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """``job(bench, item)`` for each item, in a folder of its own."""

        def apart(item: Any) -> Any:
            return job(replace(self, folder=Path(tempfile.mkdtemp(dir=self.folder))), item)

        with ThreadPoolExecutor(self.jobs) as pool:
            yield from pool.map(apart, items)

    def rows(self, job: Callable[["Bench", Any], Row], items: Iterable[Any]) -> Iterator[Row]:
        """As `each`, where a failure is a row like any other."""

        def guarded(bench: Bench, item: Any) -> Row:
            try:
                return job(bench, item)
            except SystemExit as failure:
                return Row(str(item), f"failed: {_cause(str(failure))}", "", False)

        return self.each(guarded, items)

    def _median(self, words: list[str], repeats: int) -> Measured:
        runs = sorted((_once(words, self.folder) for _ in range(repeats)), key=lambda r: r.seconds)
        return runs[len(runs) // 2]


def mean_and_error(values: list[float]) -> str:
    return f"{statistics.fmean(values):.0f} ± {statistics.stdev(values) / len(values) ** 0.5:.0f}"


def _cause(errors: str) -> str:
    lines = errors.splitlines()
    return next((line for line in lines if line.startswith("Error: ")), lines[-1])


def _once(words: list[str], folder: Path) -> Measured:
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        started = time.perf_counter()
        process = subprocess.Popen(words, cwd=folder, stdout=output, stderr=errors)
        (alarm := threading.Timer(_MOST_SECONDS, process.terminate)).start()
        _, status, usage = os.wait4(process.pid, 0)
        alarm.cancel()
        seconds, process.returncode = time.perf_counter() - started, status
        output.seek(0)
        errors.seek(0)
        if status:
            raise SystemExit(f"{' '.join(words)} failed:\n{errors.read().decode()}")
        kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
        report = json.loads(output.read().splitlines()[-1])
        return Measured(seconds, kilobytes / 1024, report, usage.ru_utime + usage.ru_stime)
