"""Plots of a forecast, and of the cost of maintenance."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from reliafit.planning import Backtest, Forecast, PMOptimum
from reliafit.plot._style import BLUE, GREY, RED, axes, band, legend, log_scale
from reliafit.plot._time import date_axis

_SLIGHT = 0.25  # of the horizon


def _common_dates(result: Forecast) -> pd.DatetimeIndex | None:
    """Return the median date of each step, unless the systems' dates lie far apart."""
    if (dates := result.dates) is None:
        return None
    start, end = dates["start"].median(), dates["end"].median()
    if start == end or (dates.max() - dates.min()).max() > _SLIGHT * (end - start):
        return None
    return pd.date_range(start, end, periods=len(result.curve))


def forecast(result: Forecast, *, ax: Axes | None = None) -> Axes:
    """Draw the fleet's coming failures as a fan.

    The axis shows dates if the log had them, and the systems' records end at about the same time.

    Parameters
    ----------
    result : Forecast
        From `reliafit.forecast`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    curve = result.curve.replace(np.inf, np.nan)
    ax = axes(ax, "Time from now", "Failures in the fleet from now")
    dates = _common_dates(result)
    times = curve.index if dates is None else dates
    ax.plot(times, curve["expected"], color=BLUE, label="expected")
    band(ax, times, curve, f"{result.level:.0%} interval")
    ax.set(xlim=(times[0], times[-1] or None), ylim=(0, None))
    if dates is not None:
        date_axis(ax)
    ax.locator_params(axis="y", integer=True)
    legend(ax)
    return ax


def backtest(result: Backtest, *, ax: Axes | None = None) -> Axes:
    """Draw the forecast from each past cut-off, beside what happened and the plain forecast.

    Parameters
    ----------
    result : Backtest
        From `reliafit.backtest`, or a forecaster's ``backtest_``.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    table = result.table.replace(np.inf, np.nan)
    ax = axes(ax, "Cut-off", f"Failures within {result.horizon:.4g} of it")
    # The forecasts are scaled to the part of the fleet that was still observed.
    own = table[["expected", "lower", "upper", "plain_expected"]].mul(
        table["share_observed"], axis=0
    )
    interval = f"{result.level:.0%} interval"
    ax.vlines(own.index, own["lower"], own["upper"], color=BLUE, alpha=0.25, lw=10, label=interval)
    ax.plot(own.index, own["expected"], "_", color=BLUE, ms=14, mew=2, label="forecast")
    ax.plot(own.index, own["plain_expected"], "x", color=GREY, label="recent rate")
    ax.plot(own.index, table["observed"], "o", color=RED, label="what happened")
    ax.set_ylim(0, None)
    if isinstance(table.index, pd.DatetimeIndex):
        date_axis(ax)
    legend(ax)
    return ax


def cost_curve(result: PMOptimum, *, ax: Axes | None = None) -> Axes:
    """Draw the cost per unit of time against the PM interval or threshold.

    Parameters
    ----------
    result : PMOptimum
        From `optimize_pm`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    curve, without = result.curve.replace(np.inf, np.nan), result.no_pm_cost_rate
    ax = axes(ax, "PM interval or threshold", "Cost per unit of time")
    ax.plot(curve.index, curve["cost_rate"], color=BLUE, label="with PM")
    if (curve["upper"] > curve["lower"]).any():
        band(ax, curve.index, curve, f"{result.level:.0%} band")
    top = 3.0 * (
        curve["cost_rate"].min() if math.isfinite(result.interval) else curve["cost_rate"].median()
    )
    if without < 2.0 * top:
        ax.axhline(without, color=GREY, ls="--", label="without PM")
    if math.isfinite(result.interval):
        ax.plot(result.interval, result.cost_rate, "D", color=RED, label="cheapest")
    log_scale(ax.xaxis)
    if top > 0:
        ax.set_ylim(
            0,
            max(
                min(top, 1.1 * curve["upper"].max()), 1.15 * without if without < 2.0 * top else 0.0
            ),
        )
    legend(ax)
    return ax
