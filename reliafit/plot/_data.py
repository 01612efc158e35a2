"""Plots of the histories themselves."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from reliafit._arguments import one_of
from reliafit._arrays import Floats, owners
from reliafit._warnings import collecting, warn
from reliafit.base._binding import fleet_for
from reliafit.base._replicates import Replicator
from reliafit.data import Histories
from reliafit.data._spans import clip_spans
from reliafit.descriptive import MeanCumulativeFunction
from reliafit.descriptive._calendar import clock_of, on_one_clock
from reliafit.evaluation._unwrap import unwrap
from reliafit.exceptions import DataError, FitWarning, SimulationError
from reliafit.plot._style import (
    BLUE,
    COLOURS,
    DASHES,
    GREY,
    MARKERS,
    axes,
    band,
    legend,
    log_scale,
    text,
)
from reliafit.plot._time import age_label, date_axis

_MOST_NAMED, _MOST_POINTS = 25, 500


def _cause_groups(histories: Histories) -> list[tuple[str, Any]]:
    """Return a label and the events of each cause; the rarest share the last style."""
    events = histories.events
    if not histories.causes:
        return [("failure", events.is_failure)]
    counts = np.bincount(events.cause[events.cause >= 0], minlength=len(histories.causes))
    present = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    n_own = len(present) if len(present) <= len(COLOURS) - 1 else len(COLOURS) - 2
    groups = [
        (f"cause {text(histories.causes[q])}", events.cause == q) for q in sorted(present[:n_own])
    ]
    return groups + [("other causes", np.isin(events.cause, present[n_own:]))] * (
        n_own < len(present)
    )


def _on_scale(histories: Histories, scale: str) -> tuple[Histories, Callable[[Any], Any]]:
    """Return the histories on this scale, and what turns their times into places on the axis."""
    one_of(scale, "scale", ("age", "calendar"))
    if scale == "age":
        return histories, np.asarray
    histories = on_one_clock(histories)
    return histories, clock_of(histories).dates


def timeline(
    histories: Histories, *, max_systems: int = 60, scale: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each system's windows of observation, with its failures by cause, PM and downtime.

    Parameters
    ----------
    histories : Histories
        The log.
    max_systems : int, default=60
        A larger fleet is thinned evenly, in the order of the ends of observation.
    scale : {"age", "calendar"}, optional
        By default, dates if the log had them.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    scale = scale or ("age" if histories.calendar is None else "calendar")
    histories, place = _on_scale(histories, scale)
    order = np.lexsort((histories.n_failures, histories.end))
    shown = histories[
        order[np.linspace(0, len(order) - 1, min(len(order), max_systems)).round().astype(int)]
    ]
    n, events = len(shown), shown.events
    ylabel = "System" if n == len(histories) else f"{n} of {len(histories):,} systems"
    ax, time = axes(ax, age_label(histories), ylabel), place(events.time)
    row, size = owners(events.offsets), float(np.clip(600 / n, 10, 36))
    seen = shown.windows
    ax.hlines(seen.system, place(seen.start), place(seen.stop), color="#c4c4c4", lw=0.8, zorder=1)
    if (down := clip_spans(shown.downtime, shown.entry, shown.end)) is not None:
        limits = place(down.start), place(down.stop)
        ax.hlines(down.system, *limits, color="#555555", lw=3, zorder=1, label="down")
    if (pm := events.is_pm).any():
        ax.scatter(time[pm], row[pm], 2 * size, "black", marker="|", lw=1, label="PM")
    for (label, chosen), colour, marker in zip(
        _cause_groups(shown), COLOURS, MARKERS, strict=False
    ):
        ax.scatter(
            time[chosen],
            row[chosen],
            size,
            colour,
            marker=marker,
            lw=0,
            label=label,
            rasterized=chosen.sum() > 2000,
        )
    named = shown.ids if n <= _MOST_NAMED else []
    ax.set_yticks(range(len(named)), map(text, named))
    ax.set_ylim(-1, n)
    if scale == "calendar":
        date_axis(ax)
    legend(ax)
    return ax


def _simulated_curve(model: Any, X: Any, histories: Histories, ages: Floats, scale: str) -> Floats:
    """Average the curves of fleets like this one, simulated from the model."""
    model, X = unwrap(model, X)
    rng, curves = np.random.default_rng(0), []
    with collecting():
        replicator = Replicator.of(model, fleet_for(model, X, histories), None)
        for _ in range(int(np.clip(20_000 // max(histories.n_failures.sum(), 1), 2, 100))):
            replicate = replicator.draw(rng).histories
            curves.append(MeanCumulativeFunction(scale=scale).fit(replicate).predict(ages))
    known = np.isfinite(curves)
    mean = np.nansum(curves, axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.where(known.mean(axis=0) >= 0.9, mean, np.nan)


def mcf(
    histories: Histories,
    models: Any = None,
    X: Any = None,
    *,
    cause: Any = None,
    cost: bool = False,
    level: float = 0.95,
    scale: str = "age",
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean cumulative function with its band, and what fitted models make of it.

    Parameters
    ----------
    histories : Histories
        The log.
    models : estimator or dict of estimators, optional
        Fitted models, by name. Each curve is the mean over simulated fleets of the same design.
    X : array-like, optional
        The covariates that the models need.
    cause, cost
        As in `MeanCumulativeFunction`; not with `models`.
    level : float, default=0.95
        The level of the pointwise band.
    scale : {"age", "calendar"}, default="age"
        As in `MeanCumulativeFunction`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    if models is not None and (cause is not None or cost):
        raise ValueError(
            "Models are drawn for the count of all failures. Leave out cause and cost."
        )
    curve = MeanCumulativeFunction(cause, cost, scale=scale).fit(histories)
    scaled, place = _on_scale(histories, scale)
    start = float(scaled.entry.min())
    ages = np.concatenate(
        [[start], curve.times_[:: max(len(curve.times_) // _MOST_POINTS, 1)], [curve.end_]]
    )
    ax = axes(ax, age_label(histories), f"Mean {'cost' if cost else 'failures'} per system")
    ax.step(place(ages), curve.predict(ages), where="post", color=BLUE, label="observed")
    if len(histories) > 1:
        band(
            ax,
            place(ages),
            curve.confidence_interval(ages, level),
            f"{level:.0%} band",
            step="post",
        )
    named = {} if models is None else models if isinstance(models, Mapping) else {"fitted": models}
    ages = np.linspace(start, curve.end_, 101)
    for i, (name, model) in enumerate(named.items()):
        try:
            values = _simulated_curve(model, X, histories, ages, scale)
        except SimulationError as error:
            warn(f"The curve of {name!r} is left out. {error}", FitWarning)
            continue
        style: Any = {
            "color": COLOURS[1 + i % (len(COLOURS) - 1)],
            "linestyle": DASHES[i % len(DASHES)],
        }
        ax.plot(place(ages), values, label=f"model: {text(name)}", **style)
    ax.set(xlim=(place(ages)[0], None), ylim=(0, None))
    if scale == "calendar":
        date_axis(ax)
    legend(ax)
    return ax


def duane(histories: Histories, *, cause: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the cumulative MTBF against age on log scales, where a power law is a straight line.

    Parameters
    ----------
    histories : Histories
        The log. For a fleet, the MTBF is the age over the mean cumulative function.
    cause : str, optional
        Count the failures of this cause only.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    curve = MeanCumulativeFunction(cause).fit(histories)
    ages = curve.times_[curve.times_ > 0]
    if len(ages) < 2:
        raise DataError("A Duane plot needs failures at two or more ages above 0.")
    ages = (
        ages[np.unique(np.geomspace(1, len(ages), _MOST_POINTS).round().astype(int)) - 1]
        if len(ages) > _MOST_POINTS
        else ages
    )
    mtbf = ages / curve.predict(ages)
    slope, intercept = np.polyfit(np.log(ages), np.log(mtbf), 1)
    ax = axes(ax, age_label(histories), "Cumulative mean time between failures")
    ax.scatter(ages, mtbf, 12, BLUE, lw=0, label="observed")
    ax.plot(
        ages[[0, -1]],
        np.exp(intercept) * ages[[0, -1]] ** slope,
        "--",
        color=GREY,
        label=f"slope {slope:.2f}",
    )
    log_scale(ax.xaxis)
    log_scale(ax.yaxis)
    legend(ax)
    return ax
