"""Repeat the 32 scenarios of Rodrigues et al., with the default fit and with their sampler.

Run ``python benchmarks/masked_paper.py``. The error of a fit is the mean absolute error of the
component's reliability at 100 ages, up to the true 99.9% quantile. Coverage is that of the 95%
intervals. A fleet with under two failures cannot be fitted, and is left out of ``fleets``.
"""

import contextlib
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from _measure import print_table, study_parser
from scipy import stats

from reliafit import MaskedSRPWeibull, simulation_study
from reliafit.datasets import make_masked
from reliafit.exceptions import DataError

TRUTH = {"scale": 7.734, "shape": 3.924}
LIFE = stats.weibull_min(TRUTH["shape"], scale=TRUTH["scale"])
AGES = np.linspace(0.0, LIFE.ppf(0.999), 101)[1:]
GRID = {"end": [4, 8], "n_systems": [10, 50, 100, 200]}


def draw(rng: np.random.Generator, **design: Any) -> tuple[Any, ...]:
    return None, make_masked(**design, random_state=rng), TRUTH


def curve_error(model: MaskedSRPWeibull) -> dict[str, float]:
    return {"mae": np.abs(model.component_reliability(AGES)["estimate"] - LIFE.sf(AGES)).mean()}


def cpu_ms(**design: Any) -> float:
    """Return the median time of the default fit over five fleets."""
    seconds = []
    for seed in range(5):
        y, start = make_masked(**design, random_state=seed), time.process_time()
        with contextlib.suppress(DataError):
            MaskedSRPWeibull(design["n_sockets"]).fit(y)
            seconds.append(time.process_time() - start)
    return 1e3 * float(np.median(seconds))


def assess(model: MaskedSRPWeibull, repeats: int, jobs: int) -> pd.DataFrame:
    """Return a row for each point of the grid. The seed gives both methods the same fleets."""
    m = model.n_sockets
    table = simulation_study(
        draw,
        model,
        repeats,
        grid=GRID,
        statistic=curve_error,
        n_jobs=jobs,
        random_state=m,
        n_sockets=m,
    ).unstack()
    columns = {
        "mae": table["mean", "mae"],
        "cover_shape": table["coverage", "shape"],
        "cover_scale": table["coverage", "scale"],
        "fleets": table["n_fitted", "shape"],
        "unconverged": table["n_unconverged", "shape"],
    }
    return pd.DataFrame(columns)


def main() -> None:
    """Print the means by scenario; ``seq_`` marks the sequential sampler."""
    parser = study_parser(__doc__, 100)
    parser.add_argument("--draws", type=int, default=1000, help="for the sequential sampler")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    tables = {}
    for m in (4, 8, 16, 32):
        paper = MaskedSRPWeibull(m, "em", socket_sampler="sequential", n_draws=options.draws)
        ours, theirs = (
            assess(model, options.repeats, options.jobs) for model in (MaskedSRPWeibull(m), paper)
        )
        ours["cpu_ms"] = [cpu_ms(n_sockets=m, end=end, n_systems=n) for end, n in ours.index]
        tables[m] = ours.join(theirs.add_prefix("seq_"))
    table = pd.concat(tables, names=["sockets"]).swaplevel(0, 1).sort_index()
    print_table(table.reset_index())
    print_table(table.groupby("end").mean().reset_index())


if __name__ == "__main__":
    main()
