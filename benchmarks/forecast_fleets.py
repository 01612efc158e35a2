"""The forecaster on real fleets: back-tests of seven, and one forecast for each of fifteen.

The data are read from the folder named by RELIAFIT_REFERENCE_DATA.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from _measure import print_table, reference_file, study_parser
from joblib import Parallel, delayed

from reliafit import FleetForecaster, backtest, forecast, read_histories

SMALL = (
    "valve_seats cgd cylinder_occasions warranty_cars offroad_engines dump_trucks proschan_aircon "
    "lhd_hydraulic earth_movers computer_lab readmission braking_grids halfbeak grampus "
    "offshore_compressor"
)


def back_test(path) -> dict:
    found = backtest(FleetForecaster(), read_histories(path, in_service="unknown"))
    scores = ("deviance_ratio", "interval_score_ratio", "coverage")
    return {"fleet": path.stem} | {name: getattr(found, name) for name in scores}


def rest_of_record(name: str) -> dict:
    warnings.simplefilter("ignore")
    y = read_histories(reference_file(name))
    past = y.truncate(0.6 * y.end)
    found = forecast(FleetForecaster().fit(past), past, horizon=y.end - past.end).fleet
    seen = int(y.n_failures.sum() - past.n_failures.sum())
    return {"data": name, "seen": seen, **found, "held": found["lower"] <= seen <= found["upper"]}


def main() -> int:
    """Print the tables and return the exit status."""
    parallel = Parallel(study_parser(__doc__, 1).parse_args().jobs)
    paths = sorted((reference_file("cgd").parents[1] / "fleets").glob("*.csv"))
    table = pd.DataFrame(parallel(map(delayed(back_test), paths)))
    worst, ratios = table["deviance_ratio"].max(), np.exp(np.log(table.iloc[:, 1:3]).mean())
    table.loc[len(table)] = ["all", *ratios, coverage := table["coverage"].mean()]
    print_table(table)
    print_table(small := pd.DataFrame(parallel(map(delayed(rest_of_record), SMALL.split()))))
    met = (ratios <= [0.9, 0.78]).all() and coverage >= 0.8 and worst <= 1.15
    return int(not (met and small["held"].sum() >= 12))


if __name__ == "__main__":
    sys.exit(main())
