"""The time and memory of a whole analysis of each real log, and what advice and the page add."""

import sys
import time
from pathlib import Path

import pandas as pd
from _measure import in_new_process, peak_mb, print_table, reference_file

import reliafit
from reliafit.policies import Periodic

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from real_logs import REAL_LOGS, RealLog

LOGS = REAL_LOGS | {"vehicles": RealLog("vehicle_windows.csv", {}, 10, 239)}


def analyse(name: str, folder: Path | None) -> dict:
    """Analyse one log, and write its page and its text to any folder."""
    log, logs, start = LOGS[name], reference_file("cgd").parents[1] / "logs", time.perf_counter()
    found = reliafit.analyze(logs / log.file, **log.resolved(logs))
    page, seconds = found.to_html().encode(), time.perf_counter() - start
    if folder is not None:
        (folder / f"{name}.html").write_bytes(page)
        (folder / f"{name}.txt").write_text(found.to_text(details=True))
    row = {"log": name, "failures": found.data.n_failures, "seconds": seconds, "peak_mb": peak_mb()}
    return row | {"page_mb": len(page) / 1e6, "model": found.best_name}


def seconds_for_advice() -> float:
    """Return what costs add to the analysis of 1,000 systems with imperfect repair and PM."""
    truth = reliafit.VirtualAgeCoxModel.from_params(
        {"scale": 200, "shape": 2.5, "repair_rho": 0.3, "pm_rho": 0.7}
    )
    y, seconds = truth.sample(n_systems=1000, end=1000, plan=Periodic(200), random_state=0), []
    for costs in {}, {}, {"failure_cost": 5, "pm_cost": 1}:
        start = time.perf_counter()
        reliafit.analyze(y, models=["ara_inf, pm=ara_inf"], n_resamples=0, **costs)
        seconds.append(time.perf_counter() - start)
    return seconds[2] - seconds[1]


def main() -> int:
    """Print the table and return the exit status. A first argument is a folder for the reports."""
    folder, names = Path(sys.argv[1]) if sys.argv[1:] else None, sys.argv[2:] or list(LOGS)
    table = pd.DataFrame([in_new_process(analyse, name, folder) for name in names])
    print_table(table)
    advice = 0.0 if sys.argv[2:] else seconds_for_advice()
    print(f"Advice adds {advice:.1f} s")
    met = (table[["seconds", "peak_mb", "page_mb"]] <= [60, 1500, 10]).all(axis=None)
    return int(not (met and advice < 10))


if __name__ == "__main__":
    sys.exit(main())
