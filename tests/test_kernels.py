"""Kernels under Ctrl-C, and their cache after damage and edits."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import reliafit
from reliafit._jit import c_function, check_interrupt, helper, kernel, lean_kernel
from reliafit._parallel import Parallel, delayed

FILES = {
    "constants": "OFFSET = 1.0\nFACTOR = 2.0\nUNUSED = 0",
    "shapes": """
from typing import NamedTuple
class Pair(NamedTuple):
    first: float
    second: float
""",
    "inner": """
from constants import OFFSET
from reliafit._jit import helper
@helper
def shift(x):
    return x + OFFSET
""",
    "stubs": """
from numba.extending import overload
def bonus():
    raise NotImplementedError
@overload(bonus)
def _bonus():
    return lambda: 0.0
""",
    "outer": """
import ctypes
import constants
from inner import shift
from shapes import Pair
from stubs import bonus
from reliafit._jit import c_function, check_interrupt, kernel, on_compile
@kernel
def entry(pair):
    check_interrupt()
    return shift(pair.first) * constants.FACTOR + bonus()
@c_function("float64(float64)")
def callback(x):
    return shift(x)
compiled = []
with on_compile(lambda: compiled.append(1)):
    call = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(callback.address)
    print(entry(Pair(10.0, 20.0)), call(0.0), bool(compiled))
""",
}


@pytest.mark.lengthy
def test_the_cache_survives_damage_and_follows_edits(tmp_path):
    # A bare package spares each child the import of scikit-learn.
    (tmp_path / "reliafit").mkdir()
    (tmp_path / "reliafit/__init__.py").write_text(f"__path__ = {list(reliafit.__path__)!r}")
    for name, source in FILES.items():
        (tmp_path / f"{name}.py").write_text(source)

    def run():
        command = [sys.executable, "-B", "-W", "error", "outer.py"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert not done.stderr
        return done.stdout.decode().strip()

    def edit(name, old, new):
        file = Path(tmp_path, f"{name}.py")
        file.write_text(file.read_text().replace(old, new))
        return run()

    assert run() == "22.0 1.0 True"
    truncated, flipped = tmp_path.rglob("*.nbc")
    truncated.write_bytes(truncated.read_bytes()[:100])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 4] ^= 1
    flipped.write_bytes(content)
    assert run() == "22.0 1.0 True"
    assert flipped.read_bytes() != content
    assert edit("constants", "UNUSED = 0", "UNUSED = 1") == "22.0 1.0 False"
    assert edit("constants", "OFFSET = 1", "OFFSET = 3") == "26.0 3.0 True"
    assert edit("constants", "FACTOR = 2", "FACTOR = 4") == "52.0 3.0 True"
    assert edit("inner", "x + OFFSET", "x - OFFSET") == "28.0 -3.0 True"
    swap = "first: float\n    second", "second: float\n    first"
    assert edit("shapes", *swap) == "68.0 -3.0 True"
    assert edit("stubs", "0.0", "0.5") == "68.5 -3.0 True"


class Pair(NamedTuple):
    first: float
    second: float


@pytest.mark.parametrize("function", [lambda x: x, lambda x: (1, x), lambda x: Pair(x[0], x[0])])
def test_a_kernel_may_return_only_numbers(function):
    unsafe = kernel(function)
    for _ in range(2):
        with pytest.raises(TypeError, match="Return numbers"):
            unsafe(np.zeros(1))


def test_a_c_function_is_called_through_its_address():
    double = c_function("float64(float64)")(lambda x: 2 * x)
    assert ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(double.address)(4.0) == 8.0


@helper
def _count(counter, n):
    for _ in range(n):
        check_interrupt()
        counter[0] += 1


@lean_kernel
def count(counter, n):
    _count(counter, n)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_a_compiled_loop_in_every_thread(n_jobs):
    count(np.zeros(1), 1)
    counters, ended = np.zeros((n_jobs, 1)), threading.Semaphore(0)

    def task(counter):
        try:
            count(counter, 2**62)
        finally:
            ended.release()

    def interrupt():
        while not counters.all():
            threading.Event().wait(0.01)
        signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            Parallel(n_jobs, require="sharedmem")(map(delayed(task), counters))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert all(ended.acquire(timeout=60) for _ in counters)


def test_a_module_may_run_its_kernel_while_it_is_imported(tmp_path):
    source = (
        "from reliafit._jit import kernel\n@kernel\ndef twice(x): return 2 * x\nprint(twice(4))"
    )
    (tmp_path / "eager.py").write_text(source)
    command = [sys.executable, "-c", "import eager"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.stdout.strip() == "8", done.stderr
