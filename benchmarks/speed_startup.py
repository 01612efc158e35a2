"""Time the import, and the first runs on an empty cache, each in a new process."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd
from _measure import print_table

LIBRARIES = ["-c", "import sklearn, pandas, numba"]
FIT = """
import reliafit
reliafit.VirtualAgeCoxModel(repair="minimal").fit(reliafit.datasets.load_valve_seats())
"""
ANALYSIS = ["-m", "reliafit", "analyze", "--example", "valve_seats"]


def seconds(arguments: list[str], cache: str) -> float:
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> int:
    """Print the table and return the exit status."""
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        imports = [
            [seconds(a, one) for a in (["-c", "import reliafit"], LIBRARIES)] for _ in range(9)
        ]
        ours, theirs = np.median(imports, axis=0)
        rows = [
            ("import, seconds", ours, np.inf),
            ("import, over that of scikit-learn, pandas and numba", ours / theirs, 1.3),
            ("first virtual age fit, with the import, seconds", seconds(["-c", FIT], one), 15),
            ("the README's analysis, cold, seconds", seconds(ANALYSIS, other), 30),
            ("the README's analysis, warm, seconds", seconds(ANALYSIS, other), 6),
        ]
    print_table(table := pd.DataFrame(rows, columns=["measure", "result", "target"]))
    return int((table["result"] > table["target"]).any())


if __name__ == "__main__":
    sys.exit(main())
