"""Time one pass of the virtual age likelihood, with its gradient and Hessian, beside its floor.

The floor is numpy's `log` and `exp` on as many values as the pass needs, in blocks that fit the
processor's cache. A risk interval lies between two events or sensor readings. It needs a log and
an exp at each of its ends, and one more exp if there are covariates.
"""

import sys
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from _measure import in_new_process, median_seconds, peak_mb, print_table

from reliafit import Histories, VirtualAgeCoxModel
from reliafit.datasets import make_virtual_age
from reliafit.models.virtual_age._search import Search

BLOCK = 8192


def with_sensors(n_systems: int, n_readings: int) -> Histories:
    rng = np.random.default_rng(0)
    paths = {
        "system": np.repeat(np.arange(n_systems), n_readings),
        "time": np.tile(np.linspace(0, 30, n_readings, endpoint=False), n_systems),
        "heat": rng.normal(size=n_systems * n_readings),
    }
    params = {"scale": 2.5, "shape": 2.5, "repair_rho": 0.7, "coef_heat": 0.5}
    truth = VirtualAgeCoxModel.from_params(params, time_covariates=["heat"])
    return truth.sample(end=30.0, covariates=pd.DataFrame(paths), random_state=rng)


FLEETS = {
    "1,000 x 100": lambda: make_virtual_age(1000, 100, covariate=None, random_state=0),
    "10,000 x 100": lambda: make_virtual_age(10_000, 100, covariate=None, random_state=0),
    "10,000 x 1,000 sensor rows": lambda: with_sensors(10_000, 1000),
}


def floor_ns(n_exp: int) -> float:
    values, out = np.linspace(0.1, 3.0, BLOCK), np.empty(BLOCK)

    def many() -> None:
        for function in ([np.log] * 2 + [np.exp] * n_exp) * 100:
            function(values, out=out)

    return 1e9 * median_seconds(many, 21)[0] / (100 * BLOCK)


def measure(name: str) -> dict[str, Any]:
    y = FLEETS[name]()
    VirtualAgeCoxModel().fit(y[:10])
    fit, model = median_seconds(lambda: VirtualAgeCoxModel().fit(y), 3)
    peak = peak_mb()
    # The last search is on the whole fleet; with no iterations it makes exactly one pass.
    with mock.patch.object(Search, "newton", autospec=True, side_effect=Search.newton) as spy:
        VirtualAgeCoxModel().fit(y)
    search, *rest = spy.call_args.args[:-1]
    n_intervals = int(search.likelihood.problem.intervals.offsets[-1])
    turns = [
        (
            median_seconds(lambda: search.newton(*rest, 0), 3)[0],
            floor_ns(2 + bool(y.time_covariates)),
        )
        for _ in range(9)
    ]
    one_pass, floor = np.median(turns, axis=0)
    return {
        "fleet": name,
        "intervals": n_intervals,
        "pass_ns": 1e9 * one_pass / n_intervals,
        "floor_ns": floor,
        "fit_s": fit,
        "peak_mb": peak,
        "recovered": abs(model.params_["shape"] - 2.5) < 4 * model.stderr_["shape"],
    }


def main() -> int:
    """Print the table and return the exit status."""
    print_table(table := pd.DataFrame([in_new_process(measure, name) for name in FLEETS]))
    slow = (table["pass_ns"] > 4 * table["floor_ns"]).any()
    return int(slow or table["peak_mb"][1] > 1000 or not table["recovered"].all())


if __name__ == "__main__":
    sys.exit(main())
