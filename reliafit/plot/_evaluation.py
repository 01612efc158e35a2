"""Plots of a comparison, a test of fit and a simulation study."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from reliafit.evaluation import GoodnessOfFitResult
from reliafit.plot._style import BLUE, GREY, RED, axes, band, legend, text


def comparison(selector: Any, *, max_models: int = 12, ax: Axes | None = None) -> Axes:
    """Draw each candidate's held-out score less the best's, with two standard errors either way.

    Parameters
    ----------
    selector : ModelSelector or DataFrame
        A fitted selector, or its ``results_``.
    max_models : int, default=12
        Draw only this many of the best.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    table = getattr(selector, "results_", selector).dropna(subset="cv_score")[:max_models]
    ax, rows = axes(ax, "Held-out score less the best's", "Model"), -np.arange(len(table))
    ax.axvline(0.0, color=GREY, ls=":")
    ax.errorbar(table["cv_diff"], rows, xerr=2 * table["cv_diff_se"], fmt="o", color=BLUE, ms=4)
    ax.set_yticks(rows, map(text, table.index))
    ax.locator_params(axis="x", nbins=4)
    return ax


def residuals(result: GoodnessOfFitResult, *, ax: Axes | None = None) -> Axes:
    """Draw how the residuals depart from their distribution, in the bootstrap's envelope.

    Parameters
    ----------
    result : GoodnessOfFitResult
        From `goodness_of_fit`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    observed = result.envelope["observed"]
    # Past the largest residual the data say nothing, and the flat line would look like a misfit.
    table = result.envelope.iloc[: observed.to_numpy().argmax() + 1]
    table = table.sub(table.index.to_numpy(), axis=0)
    ax = axes(ax, "Expected share of residuals below a value", "Observed less expected share")
    ax.axhline(0.0, color=GREY, lw=0.8)
    ax.plot(table.index, table["observed"], color=RED, label="observed")
    band(ax, table.index, table, "95% band if the model is right")
    ax.set_xlim(left=0)
    legend(ax)
    return ax


def study(
    table: pd.DataFrame, parameter: str, value: str = "mse", *, ax: Axes | None = None
) -> Axes:
    """Draw one measure of a simulation study over its grid, as a heat map.

    Parameters
    ----------
    table : DataFrame
        From `simulation_study`, with a grid over one or two names.
    parameter : str
        The estimated parameter.
    value : str, default="mse"
        The column.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    if table.index.nlevels not in (2, 3):
        raise ValueError("A heat map needs a study whose grid has one or two names.")
    if value not in table or parameter not in table.index.get_level_values(-1):
        raise ValueError(f"The study has no {value!r} for {parameter!r}. Check the two names.")
    cells: Any = table[value].xs(parameter, level=-1)
    cells = cells.unstack() if cells.index.nlevels == 2 else cells.to_frame("").T
    ax = axes(ax, text(cells.columns.name), text(cells.index.name or ""))
    image = ax.imshow(cells.to_numpy(float), cmap="cividis", origin="lower", aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=f"{value} of {text(parameter)}")
    ax.set_xticks(range(cells.shape[1]), map(text, cells.columns))
    ax.set_yticks(range(cells.shape[0]), map(text, cells.index))
    for (row, column), number in np.ndenumerate(cells.to_numpy(float)) if cells.size <= 100 else ():
        colour = "white" if number < np.mean(image.get_clim()) else "black"
        ax.text(column, row, f"{number:.2g}", ha="center", va="center", color=colour, size="small")
    return ax
