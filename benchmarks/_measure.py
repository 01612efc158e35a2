"""What the benchmarks share: timing on one core, a description of the machine, and tables."""

import argparse
import multiprocessing
import os
import platform
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

Result = TypeVar("Result")


def median_seconds(call: Callable[[], Result], repeats: int) -> tuple[float, Result]:
    """Return the median wall time of `call` on one thread, and its result. Warm it up first."""
    seconds = []
    with threadpool_limits(limits=1):
        for _ in range(repeats):
            start = time.perf_counter()
            result = call()
            seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def peak_mb() -> float:
    """Return the peak memory of this process."""
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this does not start from the parent's peak
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def in_new_process(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function in a process of its own, so that `peak_mb` measures it alone."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def reference_file(name: str) -> Path:
    """Return the path of a real data set, which is not distributed with the project."""
    if not (folder := os.environ.get("RELIAFIT_REFERENCE_DATA")):
        sys.exit("Set RELIAFIT_REFERENCE_DATA to the folder of reference data.")
    return Path(folder, "real", f"{name}.csv")


def study_parser(description: str | None, repeats: int) -> argparse.ArgumentParser:
    """Return the flags that every statistical study has."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--repeats", type=int, default=repeats, help="data sets for each row")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; all cores by default")
    return parser


def repeat(
    trial: Callable[[np.random.Generator], Result], n: int, seed: int, jobs: int
) -> list[Result]:
    """Run a trial n times, each with its own generator, and without warnings."""

    def quietly(rng: np.random.Generator) -> Result:
        with warnings.catch_warnings(action="ignore"):
            return trial(rng)

    return list(Parallel(jobs)(map(delayed(quietly), np.random.default_rng(seed).spawn(n))))


def describe_machine(*packages: str) -> str:
    """Return one line on the processor, Python and the versions of the named packages."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    processor = next(names, platform.processor())
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", *packages))
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"


def print_table(table: pd.DataFrame) -> None:
    """Print a table of results, followed by an empty line."""
    print(table.to_string(index=False, float_format="{:.4g}".format), end="\n\n", flush=True)
