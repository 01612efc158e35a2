"""Time `read_histories` beside `pandas.read_csv`, on a million rows and on ten million.

pandas 3.1 and pyarrow parse on all cores. Memory is the rise of the peak of a new process.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import in_new_process, median_seconds, peak_mb, print_table

from reliafit import read_histories

ROWS_EACH = 20


def write(path: Path, n_rows: int) -> None:
    rng, n = np.random.default_rng(0), n_rows // ROWS_EACH
    event = rng.choice(["failure", "pm"], (n, ROWS_EACH), p=[0.8, 0.2])
    event[:, -1] = "end"
    log = {
        "system": np.repeat([f"P{i}" for i in range(n)], ROWS_EACH),
        "time": rng.exponential(100, (n, ROWS_EACH)).cumsum(axis=1).ravel().round(2),
        "event": event.ravel(),
    }
    pd.DataFrame(log).to_csv(path, index=False)


def measure(path: Path, repeats: int) -> dict[str, float]:
    before = peak_mb()
    assert len(read_histories(path))
    memory = peak_mb() - before
    pairs = [
        [
            median_seconds(lambda read=read: len(read(path)), 1)[0]
            for read in (read_histories, pd.read_csv)
        ]
        for _ in range(repeats)
    ]
    ours, theirs = np.median(pairs, axis=0)
    return {"reliafit_s": ours, "pandas_s": theirs, "ratio": ours / theirs, "memory_mb": memory}


def main() -> int:
    """Print the table and return the exit status."""
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for n_rows, repeats in (10**6, 9), (10**7, 3):
            write(path := Path(folder, "log.csv"), n_rows)
            rows[n_rows] = in_new_process(measure, path, repeats)
    table = pd.DataFrame(rows).T
    growth = table.iloc[1] / table.iloc[0]
    print_table(pd.concat([table, growth.to_frame("growth").T]).reset_index(names="rows"))
    return int(table["ratio"].iloc[0] > 3 or growth[["reliafit_s", "memory_mb"]].max() > 12.5)


if __name__ == "__main__":
    sys.exit(main())
