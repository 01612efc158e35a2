"""The forecaster's coverage and deviance where one model is right, beside that model's own."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from _families import Family, families
from _measure import print_table, repeat, study_parser
from scipy import special
from sklearn.base import clone

from reliafit import FleetForecaster, forecast

KNOWN = 0.75  # the share of each record that is fitted


def trial(family: Family, rng: np.random.Generator) -> dict:
    y = family.draw(rng)
    past, horizon = y.truncate(KNOWN * family.end), (1 - KNOWN) * family.end
    seen, row = y.n_failures - past.n_failures, {}
    for name, model in ("mixture", FleetForecaster(horizon=horizon)), ("true", clone(family.truth)):
        found = forecast(model.fit(past), past, horizon=horizon, plan="continue", random_state=rng)
        row[f"{name} covers"] = found.fleet["lower"] <= seen.sum() <= found.fleet["upper"]
        row[f"{name} deviance"] = 2 * special.kl_div(seen, found.systems["expected"]).mean()
    return row


def main() -> int:
    """Print the table and return the exit status."""
    options, rows = study_parser(__doc__, 84).parse_args(), []
    for seed, (name, family) in enumerate(families().items()):
        found = repeat(partial(trial, family), options.repeats, seed, options.jobs)
        rows.append({"family": name, "fleets": options.repeats, **pd.DataFrame(found).mean()})
        print(rows[-1], file=sys.stderr)
    table = pd.DataFrame(rows)
    table["ratio"] = table.pop("mixture deviance") / table.pop("true deviance")
    print_table(table)
    return int(table["mixture covers"].mean() < 0.87 or table["ratio"].max() > 1.05)


if __name__ == "__main__":
    sys.exit(main())
