"""A change in numba's private parts costs only speed."""

import os
import subprocess
import sys

import pytest

KERNELS = """
import numpy as np
from fmdp_compile.core.simulation.kernels import helper, kernel

@helper
def twice(x):
    return 2 * x

@kernel
def total(numbers):
    return twice(numbers[0]) + numbers[1]
"""
CHANGES = {
    "none": "",
    "the class is final": "caching.FunctionCache.__init_subclass__ = lambda: 1 / 0",
    "the loader is renamed": """
load = caching.Cache._load_overload
del caching.Cache._load_overload
caching.Cache.load_overload = lambda self, sig, at: at.refresh() or load(self, sig, at)
""",
    "the key takes more": """
key = caching.Cache._index_key
caching.Cache._index_key = lambda self, sig, codegen, extra=None: key(self, sig, codegen)
save = caching.Cache.save_overload
caching.Cache.save_overload = lambda self, sig, data: (
    self._index_key(sig, data.codegen, extra=1), save(self, sig, data))
""",
    "an option is gone": """
from numba.core import cpu
cpu.CPUTargetOptions = type("Options", (), {})
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_kernels_give_the_same_answer(change, tmp_path):
    (tmp_path / "some_kernels.py").write_text(KERNELS)
    program = f"from numba.core import caching\n{CHANGES[change]}\nfrom some_kernels import *\n"
    program += "print(total(np.array([20, 2])), sum(total.stats.cache_hits.values()))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    runs = [
        subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
        for _ in range(2)
    ]
    assert [run.stdout.split() for run in runs] == [[b"42", b"0"], [b"42", b"1"]], runs[0].stderr


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbi", 40), ("nbc", 0), ("nbc", 900)])
def test_a_damaged_cache_is_compiled_again(suffix, kept, tmp_path):
    (tmp_path / "some_kernels.py").write_text(KERNELS)
    program = "from some_kernels import *\n"
    program += "print(total(np.array([20, 2])), sum(total.stats.cache_hits.values()))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run():
        command = [sys.executable, "-c", program]
        return subprocess.run(command, env=environment, capture_output=True).stdout.split()

    run()
    for path in (tmp_path / "cache").rglob(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[:kept])
    assert [run(), run()] == [[b"42", b"0"], [b"42", b"1"]]


STOPPED_WHILE_SAVING = """
from fmdp_compile.core.simulation.caching import end_between_saves
end_between_saves()
import os, signal, time
import numpy as np
from numba.core.caching import IndexDataCacheFile

save = IndexDataCacheFile._save_data

def slowly(*arguments):
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(0.2)
    save(*arguments)

IndexDataCacheFile._save_data = slowly
import kernels
kernels.total(np.ones(2))
time.sleep(600)
"""


def test_the_process_that_warms_the_cache_ends_only_once_the_code_is_saved(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", STOPPED_WHILE_SAVING], env=environment, check=True)
    assert sorted(path.suffix for path in tmp_path.rglob("*.nb?")) == [".nbc", ".nbi"]
