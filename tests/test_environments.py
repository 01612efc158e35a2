"""Importing, compiling and fitting in unfriendly places."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
from contract_support import ESTIMATORS, build, fleet
from numpy.testing import assert_array_equal
from sklearn.model_selection import cross_val_score

import reliafit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X, Y = (part[:20] for part in fleet())
SCRIPT = """
from reliafit import PowerLawProcess
model = PowerLawProcess.from_params({"scale": 1, "shape": 1})
print(model.sample(n_failures=40, random_state=0).end[0])
"""


def start(script, folder, **changes):
    environment = {k: v for k, v in (os.environ | changes).items() if v is not None}
    command = [sys.executable, "-B", "-c", script]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def output(process):
    text = process.communicate(timeout=600)[0]
    assert process.returncode == 0
    return text


@pytest.fixture
def expected(capsys):
    exec(SCRIPT, {})
    return capsys.readouterr().out


def test_import_compiles_nothing_and_leaves_out_slow_libraries(tmp_path):
    script = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    import reliafit
print(len(compiled.buffer), {"matplotlib", "arviz_stats", "jinja2"} & set(sys.modules))
"""
    assert output(start(script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path))) == "0 set()\n"


@pytest.mark.lengthy
def test_with_nowhere_to_write(tmp_path, expected):
    # A file in the place of each folder stops root too, which permissions would not.
    package = tmp_path / "reliafit"
    shutil.copytree(Path(reliafit.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    for folder in {module.parent for module in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    before = set(tmp_path.rglob("*"))
    places = {"HOME": str(home), "XDG_CACHE_HOME": None, "NUMBA_CACHE_DIR": None}
    script = f"{SCRIPT}import reliafit; assert reliafit.__path__ == [{str(package)!r}]"
    assert output(start(script, tmp_path, **places)) == expected
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.lengthy
def test_two_processes_compile_at_once_and_a_third_loads(tmp_path, expected):
    both = [start(SCRIPT, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]
    assert [*map(output, both)] == [expected] * 2
    assert list(tmp_path.rglob("*.nbc"))
    script = f"from reliafit._jit import on_compile\nwith on_compile(print): exec({SCRIPT!r})"
    assert output(start(script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path))) == expected


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("workers", ["threads", "fork", "spawn"])
@pytest.mark.lengthy
def test_all_models_in_workers(workers):
    if workers == "threads":
        pool = ThreadPoolExecutor(4)
    elif workers in multiprocessing.get_all_start_methods():
        pool = ProcessPoolExecutor(2, multiprocessing.get_context(workers))
    else:
        pytest.skip(f"this platform cannot {workers}")
    models = [build(cls) for cls in ESTIMATORS]
    serial = [cross_val_score(model, X, Y, cv=2) for model in models]
    with pool:
        futures = [pool.submit(cross_val_score, model, X, Y, cv=2) for model in models * 2]
        assert_array_equal([future.result(timeout=600) for future in futures], serial * 2)
