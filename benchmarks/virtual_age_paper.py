"""Repeat the studies of mean squared errors by Brenière, Doyen and Bérenguer.

Run ``python benchmarks/virtual_age_paper.py``, with ``--figures FOLDER`` for the heat maps. The
paper has 10,000 fleets a cell. As in it, the scale under a time-dependent covariate is the one that
puts the 20th failure near the covariate's last step, at age 10.
"""

import functools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _measure import print_table, study_parser
from matplotlib.figure import Figure
from scipy import optimize

from reliafit import VirtualAgeCoxModel, plot, simulation_study
from reliafit.datasets import make_virtual_age

# The errors that the paper prints, by (systems, failures of each).
PUBLISHED = {
    (50, 20): {"coef_x": 0.014},
    (5, 15): {"shape": 0.20},
    (15, 5): {"shape": 0.12},
    (5, 25): {"coef_x": 0.13},
    (25, 5): {"coef_x": 0.06},
}
EFFECTS = {"ara_inf": ("repair_rho", 0.7), "qr": ("repair_ratio", 0.9)}
SHAPES, SIZES = [1.5, 2.0, 2.5, 3.0], [5, 10, 25, 50]
BY_PARAMETER = {
    "ara_inf": {"shape": SHAPES, "rho": [0.1, 0.3, 0.5, 0.7, 0.9]},
    "qr": {"shape": SHAPES, "rho": [0.7, 0.8, 0.9, 0.95]},
}
BY_SIZE = {"n_systems": SIZES, "n_failures": SIZES}
# The paper's figures 5, 7, 8 and 11: a row of maps for each (repair, covariate).
FIGURES = {
    "constant-by-parameter": [(repair, "static", grid) for repair, grid in BY_PARAMETER.items()],
    "constant-by-size": [(repair, "static", BY_SIZE) for repair in EFFECTS],
    "varying-by-parameter": [(repair, "increasing", grid) for repair, grid in BY_PARAMETER.items()],
    "varying-by-size": [("ara_inf", path, BY_SIZE) for path in ("increasing", "random_walk")],
}


@functools.cache
def scale_for(**design: Any) -> float:
    if design["covariate"] == "static":
        return 0.1 ** (-1 / design["shape"])

    def gap(log_scale: float) -> float:
        fleet = make_virtual_age(200, 20, scale=np.exp(log_scale), **design, random_state=0)
        return np.log(fleet.end.mean() / 10)

    return float(np.exp(optimize.brentq(gap, -5, 5, xtol=1e-3)))


def draw(
    rng: np.random.Generator, n_systems: int = 50, n_failures: int = 20, **design: Any
) -> tuple[Any, ...]:
    effect, rho = EFFECTS[design["repair"]]
    design = {"shape": 2.5, "rho": rho} | design
    scale = scale_for(**design)
    y = make_virtual_age(n_systems, n_failures, scale=scale, **design, random_state=rng)
    true = {"scale": scale, "shape": design["shape"], effect: design["rho"], "coef_x": 1.0}
    return y.attributes[["x"]] if design["covariate"] == "static" else None, y, true


def study(repair: str, covariate: str, repeats: int, jobs: int, **design: Any) -> pd.DataFrame:
    model, design = VirtualAgeCoxModel(repair=repair), design | {"repair": repair}
    return simulation_study(
        draw, model, repeats, n_jobs=jobs, random_state=0, covariate=covariate, **design
    )


def heat_maps(rows: list[Any], repeats: int, jobs: int) -> Figure:
    figure = Figure(figsize=(18, 6.5), layout="constrained")
    for (repair, covariate, grid), axes in zip(rows, figure.subplots(2, 4), strict=True):
        table = study(repair, covariate, repeats, jobs, grid=grid)
        print(repair, covariate, table[["n_failed", "n_unconverged"]].sum().floordiv(4).to_dict())
        for name, ax in zip(table.index.unique("parameter"), axes, strict=True):
            plot.study(table, name, "nmse" if name == "scale" else "mse", ax=ax)
            ax.set_title(f"{name}: {repair}, {covariate}", fontsize="medium")
    figure.suptitle(f"{repeats} fleets a cell")
    return figure


def main() -> None:
    """Print each mean squared error with its Monte Carlo error, beside the paper's."""
    parser = study_parser(__doc__, 10_000)
    parser.add_argument("--figures", type=Path, help="the folder for the heat maps")
    parser.add_argument("--cell-repeats", type=int, default=400, help="fleets a cell of a map")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    tables = {}
    for (m, n), published in PUBLISHED.items():
        table = study("ara_inf", "static", options.repeats, options.jobs, n_systems=m, n_failures=n)
        table = table.loc[["shape", "coef_x"], ["mse", "mse_se", "n_failed"]]
        tables[m, n] = table.assign(paper=pd.Series(published))
    print_table(pd.concat(tables, names=["systems", "failures_each"]).reset_index())
    for name, rows in FIGURES.items() if options.figures else ():
        figure = heat_maps(rows, options.cell_repeats, options.jobs)
        figure.savefig(options.figures / f"mse-{name}.png", dpi=70)


if __name__ == "__main__":
    main()
