"""The plot of a step function that multiplies the intensity."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from reliafit.evaluation._unwrap import unwrap
from reliafit.plot._style import BLUE, GREY, axes, band, legend, log_scale
from reliafit.plot._time import date_axis

_LABELS = {
    "since_failure": "Time since the last failure",
    "since_pm": "Time since the last PM",
    "season": "Time of year",
    "change_point": "Date",
}
_WIDE = 30.0  # Knots that span a greater ratio get a log scale.


def _dates(model: Any, change: pd.Timestamp) -> Any:
    """Return the change between the ends of the log, or a year either side without one."""
    if model.result_.training is None:
        return pd.DatetimeIndex([change + pd.DateOffset(years=k) for k in (-1, 0, 1)]).to_numpy()
    histories = model.result_.training.histories
    first, last = histories.calendar.dates(histories.entry), histories.calendar.dates(histories.end)
    return np.array([first.min(), change.to_datetime64(), last.max()])


def term(model: Any, name: str, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw the factor that a term puts on the intensity, with its band.

    Parameters
    ----------
    model : estimator
        A fitted `VirtualAgeCoxModel` with terms.
    name : {"since_failure", "since_pm", "season", "change_point"}
        Which of its terms.
    level : float, default=0.95
        The level of the pointwise band.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    fitted: Any = unwrap(model)[0]
    if not hasattr(fitted, "term_factors"):
        raise ValueError(f"This {type(fitted).__name__} has no terms.")
    table, wide = fitted.term_factors(name, level), False
    if name == "change_point":
        edges = _dates(fitted, table["start"].iloc[-1])
    else:
        edges = np.append(table["start"], table["stop"].iloc[-1])
    if name.startswith("since"):
        wide = edges[-2] > _WIDE * edges[1]
        edges[[0, -1]] = (edges[1] / 3, 3 * edges[-2]) if wide else (0.0, 1.3 * edges[-2])
    steps = table.iloc[[*range(len(table)), -1]]
    top = 1.1 * max(min(table["upper"].max(), 2 * table["factor"].max()), 1.0)
    ax = axes(ax, _LABELS[name], "Factor on the failure rate")
    ax.step(edges, steps["factor"], where="post", color=BLUE, label="estimate")
    limits = steps[["lower", "upper"]].clip(upper=2 * top)  # An unbounded step still has a band.
    band(ax, edges, limits, f"{level:.0%} band", step="post")
    ax.axhline(1.0, color=GREY, ls=":", label="no effect")
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, top))
    if wide:
        log_scale(ax.xaxis)
    elif name == "season":
        ax.set_xticks((np.arange(12) + 0.5) * edges[-1] / 12, list("JFMAMJJASOND"))
    elif name == "change_point":
        date_axis(ax)
    legend(ax)
    return ax
