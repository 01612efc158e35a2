"""The time and memory of a FleetForecaster's fit and forecast, on real fleets and a large one."""

import sys
import time
import warnings
from pathlib import Path

import pandas as pd
from _measure import in_new_process, peak_mb, print_table, reference_file

from reliafit import FleetForecaster, VirtualAgeCoxModel, forecast, read_histories


def measure(path: Path | None) -> dict:
    warnings.simplefilter("ignore")
    if path is None:
        params = {"scale": 200, "shape": 2.5, "repair_rho": 0.6, "frailty_variance": 0.5}
        truth = VirtualAgeCoxModel.from_params(params, frailty="gamma")
        y = truth.sample(n_systems=10_000, end=1400, random_state=0)
    else:
        y = read_histories(path, in_service="unknown")
    start = time.perf_counter()
    forecast(FleetForecaster().fit(y), y)
    return {
        "fleet": path.stem if path else "simulated",
        "systems": len(y),
        "failures": y.n_failures.sum(),
        "seconds": time.perf_counter() - start,
        "target": 20 if path else 60,
        "peak_mb": peak_mb(),
    }


def main() -> int:
    """Print the table and return the exit status."""
    paths = sorted((reference_file("cgd").parents[1] / "fleets").glob("*.csv"))
    print_table(table := pd.DataFrame([in_new_process(measure, each) for each in [*paths, None]]))
    return int((table["seconds"] > table["target"]).any() or table["peak_mb"].max() > 1000)


if __name__ == "__main__":
    sys.exit(main())
