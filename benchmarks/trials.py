"""The whole analysis on fleets with a known truth: its verdicts, its forecast and its advice."""

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import print_table, study_parser
from _trials import FAILURE_COST, HORIZON, TRIALS, cost_rate, least_cost_rate, make_log
from joblib import Parallel, delayed

import reliafit


def analysis(name: str, seed: int):
    """Return the analysis of one fleet, read from a file, and the true expected failures."""
    truth = TRIALS[name]
    log, expected = make_log(truth, np.random.default_rng([seed, list(TRIALS).index(name)]))
    costs = {
        "failure_cost": FAILURE_COST,
        "pm_cost": 1,
        "pm_effect": None if truth.pm else "perfect",
    }
    with tempfile.TemporaryDirectory() as folder:
        log.to_csv(path := Path(folder, "log.csv"), index=False)
        # The test of fit has no part in the verdicts, the forecast or the advice.
        return reliafit.analyze(path, horizon=HORIZON, n_resamples=0, **costs), expected


def trial(name: str, seed: int) -> dict:
    truth, start = TRIALS[name], time.perf_counter()
    found, expected = analysis(name, seed)
    seconds, verdicts = time.perf_counter() - start, dict(found.verdicts)
    wanted = dict.fromkeys(verdicts, False) | {"wear": "none"} | truth.verdicts
    if wanted["wear"] is None:  # The findings must give each cause's own wear.
        text = dict(found.findings)["Wear"]
        wanted["wear"] = "own"
        verdicts["wear"] = (
            "own" if '"cause 1" falls' in text and '"cause 2" rises' in text else "none"
        )
    true = [key for key, value in wanted.items() if value not in (False, "none")]
    wrong = [key for key in wanted if verdicts[key] != wanted[key]]
    plan = {each.kind or "pm": each.interval for each in found.advice.plan}
    return {
        "trial": name,
        "seed": seed,
        "true": len(true),
        "found": len(set(true) - set(wrong)),
        "false": len(wanted) - len(true),
        "claimed": len(set(wrong) - set(true)),
        "error": abs(found.outlook.forecast.fleet["expected"] / expected - 1),
        "cost": math.nan if truth.calendar else cost_rate(truth, plan),
        "seconds": seconds,
        "model": found.best_name,
        "wrong": " ".join(wrong),
        "plan": " ".join(f"{interval:.0f}" for interval in plan.values()),
    }


def main() -> int:
    """Print the table and return the exit status."""
    parser = study_parser(__doc__, 20)
    parser.add_argument("names", nargs="*", help="trials to run; all by default")
    parser.add_argument("--each", action="store_true", help="also print a row for each fleet")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    names, seeds = (
        options.names or list(TRIALS),
        range(options.first, options.first + options.repeats),
    )
    rows = pd.DataFrame(
        Parallel(options.jobs)(delayed(trial)(name, seed) for name in names for seed in seeds)
    )
    least = {name: least_cost_rate(TRIALS[name]) for name in names}
    rows["regret"] = rows.pop("cost") / rows["trial"].map(least) - 1
    if options.each:
        print_table(rows.drop(columns=["true", "found", "false", "claimed"]))
    summary = dict.fromkeys(["true", "found", "false", "claimed"], "sum") | {
        "error": "median",
        "regret": "mean",
        "seconds": "median",
    }
    table, overall = rows.groupby("trial", sort=False).agg(summary), rows.agg(summary)
    print_table(pd.concat([table, overall.to_frame("all").T]).rename_axis("trial").reset_index())
    verdicts = (
        overall["found"] >= 0.9 * overall["true"] and overall["claimed"] <= 0.03 * overall["false"]
    )
    forecasts = overall["error"] <= 0.1 and table["error"].max() <= 0.25
    return int(
        not (verdicts and forecasts and overall["regret"] <= 0.05 and table["regret"].max() <= 0.15)
    )


if __name__ == "__main__":
    sys.exit(main())
