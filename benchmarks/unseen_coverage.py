"""Bias and coverage on logs that open late, and false wear on logs of whole days."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from _late import TRUTH, late_log
from _measure import print_table, repeat, study_parser

from reliafit import Histories, VirtualAgeCoxModel


def estimates(variance: float, rng) -> pd.DataFrame:
    model = VirtualAgeCoxModel(frailty="gamma" if variance else None)
    return model.fit(late_log(rng, variance=variance)).summary()


def false_wear(resolution: str | None, rng) -> bool:
    """Tell whether the 95% interval of the renewal shape lies above 1."""
    counts = rng.poisson(100, 20)
    days = pd.to_timedelta(rng.integers(1000, size=counts.sum()), "D")
    log = {"system": np.repeat(np.arange(20), counts), "date": pd.Timestamp("2020-01-01") + days}
    limits = {"in_service": "2020-01-01", "until": "2022-09-26"}
    histories = Histories.from_frame(pd.DataFrame(log), resolution=resolution, **limits)
    if resolution is None:  # A failure at age 0 is refused.
        events = histories.events
        histories = histories.replace(events._replace(time=np.maximum(events.time, 0.5)))
    model = VirtualAgeCoxModel(repair="perfect").fit(histories)
    return bool(model.confidence_interval()["lower"]["shape"] > 1.0)


def main() -> int:
    """Print both tables and return the exit status."""
    options, rows = study_parser(__doc__, 200).parse_args(), []
    for variance in (0.0, 0.5):
        fits = repeat(partial(estimates, variance), options.repeats, 0, options.jobs)
        for name, truth in (TRUTH | ({"frailty_variance": variance} if variance else {})).items():
            own = pd.DataFrame([fit.loc[name] for fit in fits])
            covered = (own["lower"] < truth) & (truth < own["upper"])
            rows.append((variance, name, truth, own["estimate"].mean(), covered.mean()))
    table = pd.DataFrame(rows, columns=["frailty", "parameter", "truth", "mean", "coverage"])
    print_table(table)
    wear = {
        str(resolution): np.mean(
            repeat(partial(false_wear, resolution), options.repeats, 1, options.jobs)
        )
        for resolution in (None, "auto")
    }
    print_table(pd.DataFrame(wear.items(), columns=["resolution", "false wear"]))
    allowed = table["parameter"].map({"shape": 0.125, "repair_rho": 0.05}).fillna(np.inf)
    near = (table["mean"] - table["truth"]).abs() <= allowed
    return int(not (near.all() and table["coverage"].min() >= 0.86 and wear["auto"] <= 0.08))


if __name__ == "__main__":
    sys.exit(main())
