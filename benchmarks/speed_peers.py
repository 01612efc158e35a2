"""Time reliafit beside surpyval, taking turns on one core, and check that the answers agree."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from _measure import median_seconds, print_table
from scipy import stats
from surpyval.recurrent import ARA, CrowAMSAA, NonParametricCounting

from reliafit import (
    Histories,
    MeanCumulativeFunction,
    PowerLawProcess,
    VirtualAgeCoxModel,
    goodness_of_fit,
)
from reliafit.datasets import make_virtual_age

POWER_LAW = PowerLawProcess.from_params({"scale": 1.0, "shape": 2.0})


class Race(NamedTuple):
    """Two calls, and a check of their results. `units` of work are done by each."""

    ours: Callable[[], Any]
    theirs: Callable[[], Any]
    agree: Callable[[Any, Any], bool]
    rounds: int = 5
    units: tuple[int, int] = (1, 1)


def arrays(y: Histories) -> dict[str, np.ndarray]:
    log = y.to_frame()
    censored = (log["event"] == "end").to_numpy(int)
    return {"x": log["time"].to_numpy(), "i": log["system"].to_numpy(), "c": censored}


def fleet(n_systems: int = 50, n_failures: int = 20) -> Histories:
    return make_virtual_age(n_systems, n_failures, covariate=None, random_state=0)


def virtual_age_fit(n_systems: int, n_failures: int, rounds: int) -> Race:
    data = arrays(y := fleet(n_systems, n_failures))
    return Race(
        lambda: VirtualAgeCoxModel().fit(y),
        lambda: ARA.fit(**data, m=np.inf),
        lambda a, b: abs(a.log_likelihood_ - b.log_likelihood) < 1e-6,
        rounds,
    )


def fit_and_read_errors() -> Race:
    """Time the reading too, at which surpyval computes its errors and reliafit builds tables."""
    data = arrays(y := fleet())

    def ours() -> tuple[pd.Series, pd.Series]:
        model = VirtualAgeCoxModel().fit(y)
        return model.params_, model.stderr_

    return Race(
        ours,
        lambda: ARA.fit(**data, m=np.inf).standard_errors(),
        lambda a, b: np.allclose(a[1][["repair_rho", "scale", "shape"]], b, rtol=0.01),
        25,
    )


def simulation() -> Race:
    model, rival = VirtualAgeCoxModel().fit(fleet()), ARA.fit(**arrays(fleet()), m=np.inf)

    def same_law(ours: Histories, theirs: Any) -> bool:
        ends = pd.Series(theirs.x).groupby(theirs.i).max()
        return len(theirs.x) == ours.n_failures.sum() and stats.ks_2samp(ours.end, ends)[1] > 0.001

    return Race(
        lambda: model.sample(n_systems=1000, n_failures=100, random_state=0),
        lambda: rival.count_terminated_simulation_data(99, 1000, random_state=0),
        same_law,
    )


def test_of_fit() -> Race:
    y = fleet()
    model, rival = VirtualAgeCoxModel().fit(y), ARA.fit(**arrays(y), m=np.inf)
    return Race(
        lambda: goodness_of_fit(model, y, n_resamples=199, random_state=0),
        lambda: rival.cramer_von_mises(n_boot=10, random_state=0),
        # The statistics differ by definition, so only the verdicts on a true model can agree.
        lambda a, b: a.pvalues["cvm"] > 0.05 and b.p_value > 1 / 11,
        9,
        (199, 10),
    )


def power_law_fit() -> Race:
    data = arrays(y := POWER_LAW.sample(n_systems=1000, n_failures=100, random_state=0))
    return Race(
        lambda: PowerLawProcess().fit(y),
        lambda: CrowAMSAA.fit(**data),
        lambda a, b: abs(a.params_["shape"] - b.params[1]) < 1e-3,
    )


def mean_cumulative_function() -> Race:
    data = arrays(y := POWER_LAW.sample(n_systems=1000, end=10.0, random_state=0))
    ages = np.arange(1.0, 10.0)
    return Race(
        lambda: MeanCumulativeFunction().fit(y),
        lambda: NonParametricCounting.fit(**data),
        lambda a, b: np.allclose(a.predict(ages), b.mcf(ages), rtol=0, atol=1e-8),
    )


# Each task, with the speed-up that it aims at.
RACES: dict[str, tuple[Callable[[], Race], int]] = {
    "virtual age fit, 50 x 20": (lambda: virtual_age_fit(50, 20, 25), 200),
    "the same, with the errors read": (fit_and_read_errors, 200),
    "virtual age fit, 1,000 x 100": (lambda: virtual_age_fit(1000, 100, 5), 600),
    "simulation, 1,000 x 100": (simulation, 15),
    "a replicate of the test of fit, 50 x 20": (test_of_fit, 200),
    "power law fit, 1,000 x 100": (power_law_fit, 5),
    "mean cumulative function, 100,000 failures": (mean_cumulative_function, 5),
}


def run(race: Race) -> dict[str, Any]:
    race.ours()
    rounds = []
    for _ in range(race.rounds):
        ours, result = median_seconds(race.ours, 15 if race.units == (1, 1) else 1)
        theirs, rival = median_seconds(race.theirs, 1)
        rounds.append(np.divide([ours, theirs], race.units))
    ours, theirs = 1e3 * np.median(rounds, axis=0)
    agree = bool(race.agree(result, rival))
    return {"reliafit_ms": ours, "surpyval_ms": theirs, "speed_up": theirs / ours, "agree": agree}


def main() -> int:
    """Print the table and return the exit status."""
    rows = [
        {"task": name, **run(race()), "target": target} for name, (race, target) in RACES.items()
    ]
    print_table(table := pd.DataFrame(rows))
    return int(not (table["agree"] & (table["speed_up"] >= table["target"])).all())


if __name__ == "__main__":
    sys.exit(main())
