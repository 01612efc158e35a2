"""Time ``reliafit inspect``, import included, on each published export."""

import subprocess
import sys
from functools import partial

import pandas as pd
from _measure import median_seconds, print_table, reference_file

LOGS = (
    *("azure_failures.csv", "excavators.csv", "lanl.csv.xz", "refinery.xlsx"),
    *("solar_tickets.csv.gz", "turbine_alarms.csv", "water_breaks.csv"),
)


def main() -> int:
    """Print the table and return the exit status."""
    folder, seconds = reference_file("any").parent.parent / "logs", {}
    for name in LOGS:
        command = [sys.executable, "-m", "reliafit", "inspect", folder / name]
        run = partial(subprocess.run, command, check=True, capture_output=True)
        seconds[name] = median_seconds(run, 3)[0]
    print_table(pd.DataFrame({"log": list(seconds), "seconds": list(seconds.values())}))
    return int(max(seconds.values()) > 5)


if __name__ == "__main__":
    sys.exit(main())
