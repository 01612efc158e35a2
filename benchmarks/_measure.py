"""What the benchmarks share: timing on one core, a description of the machine, and tables."""

import os
import platform
import statistics
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import pandas as pd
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
