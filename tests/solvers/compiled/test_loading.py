"""Compiling in a second process, and the results of the run that compiles."""

import os
import subprocess
import sys

import pytest

_MODULE = """
import os
from deblur.solvers.compiled.jit import compiled, on_compilation
with on_compilation(lambda: print(__name__, "compiled")), open(f"{__name__}.log", "a") as log:
    print(os.getpid(), file=log)
    compiled("void(int64)")(lambda number: None)
"""
_LOADER = """
import sys
from deblur.solvers.compiled import loading
loading.usable_cores = lambda: CORES
sys.executable = EXECUTABLE
with loading.compiled_meanwhile("second"):
    import first
import second
"""
_SOLVER = """
import hashlib
import numpy as np
from deblur.solvers.compiled.prior_steps import update_y
rng = np.random.default_rng(0)
u, y, target = (rng.random(shape, np.float32) for shape in [(1, 9, 75), (1, 2, 9, 75), (1, 2, 9, 75)])
scratch = np.zeros((4, 128), np.float32)
update_y(u, y, target, np.ones((1, 2), np.float32), 9, 2, 0, 1, 0, 1, 0.1, 0.1, 1e-3, 0.3, 0.25, 3, scratch, 0, 9)
print(hashlib.sha1(y).hexdigest())
"""


def output_of(script, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize(
    ("cores", "executable", "is_shared"),
    [(2, sys.executable, True), (1, sys.executable, False), (2, "/missing/python", False)],
)
def test_a_second_process_fills_an_empty_cache_if_it_can(tmp_path, cores, executable, is_shared):
    for name in "first", "second":
        (tmp_path / f"{name}.py").write_text(_MODULE)
    script = _LOADER.replace("CORES", str(cores)).replace("EXECUTABLE", repr(executable))
    assert output_of(script, tmp_path) == "first compiled\n" + "second compiled\n" * (not is_shared)
    if is_shared:  # With a full cache, nothing is compiled and no process is started.
        assert output_of(script, tmp_path) == ""
        assert len((tmp_path / "second.log").read_text().split()) == 3


def test_the_run_that_compiles_rounds_as_later_runs_do(tmp_path):
    assert output_of(_SOLVER, tmp_path) == output_of(_SOLVER, tmp_path)


def test_a_callers_own_function_compiles_after_cached_code_is_loaded(tmp_path):
    (tmp_path / "first.py").write_text(_MODULE)
    script = "import first, numba, numpy; print(numba.njit(lambda n: numpy.arange(n).sum())(5))"
    assert [output_of(script, tmp_path) for _ in range(2)] == ["first compiled\n10\n", "10\n"]
