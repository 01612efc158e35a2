"""Plots of what a fitted model says of a system, a component or the frailties."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import stats

from reliafit.base import split_inputs
from reliafit.base._binding import fleet_for
from reliafit.data._fleet import Ages
from reliafit.data._labels import as_text, label_text
from reliafit.evaluation._unwrap import unwrap
from reliafit.exceptions import DataError
from reliafit.plot._style import BLUE, COLOURS, DASHES, GREY, RED, axes, band, legend, text
from reliafit.plot._time import age_label

_MOST_NAMED = 25


def _require(model: Any, present: bool, what: str) -> None:
    if not present:
        raise ValueError(f"This {type(model).__name__} has no {what}.")


def _along_record(model: Any, X: Any, y: Any, system: Any, feature: str, ax: Axes | None) -> Axes:
    X, histories = split_inputs(X, y)
    model, X = unwrap(model, X)
    by_cause = {f"{feature}_{cause}": text(cause) for cause in model.causes_}
    names = model.get_feature_names_out()
    curves = [feature] if feature in names else [name for name in by_cause if name in names]
    _require(model, bool(curves), feature)
    found = np.flatnonzero(as_text(histories.ids) == label_text(system))
    if system is not None and not len(found):
        raise DataError(f"There is no system {system!r}. Give one of the histories' ids.")
    fleet = fleet_for(model, X, histories)[
        [histories.n_failures.argmax() if system is None else found[0]]
    ]
    record, events = fleet.histories, fleet.histories.events
    entry, end = record.entry[0], record.end[0]
    jumps = np.concatenate([events.time, record.paths.time])
    ages = np.union1d(np.linspace(entry, end, 400), np.append(jumps, jumps + 1e-4 * (end - entry)))
    ages = ages[(ages > entry) & (ages <= end)]
    state = model.process_.intensity(fleet, Ages.from_matrix(ages[None]), False)
    values = np.array(
        [np.exp(state.log_intensity) if c == "intensity" else state.state[c] for c in curves]
    )
    label = "Failure intensity" if feature == "intensity" else "Virtual age"
    joint = " of" if record.age_known else ", for"
    ax = axes(ax, f"{age_label(record)}{joint} system {text(record.ids[0])}", label)
    for curve, own, colour, dash in zip(curves, values, cycle(COLOURS), cycle(("-", *DASHES))):
        ax.plot(ages, own, color=colour, ls=dash, label=by_cause.get(curve, label.lower()))
    for name, chosen, style in (
        ("failure", events.is_failure, (RED, "x")),
        ("PM", events.is_pm, ("black", "|")),
    ):
        if chosen.any():
            ax.scatter(
                events.time[chosen],
                np.zeros(chosen.sum()),
                40,
                style[0],
                marker=style[1],
                label=name,
                clip_on=False,
                zorder=3,
            )
    # A falling hazard is infinite at age 0, which would flatten the rest.
    ax.set_ylim(0, 1.05 * min(values.max(), 2 * np.quantile(values, 0.97)) or None)
    legend(ax)
    return ax


def intensity(
    model: Any, X: Any, y: Any = None, *, system: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw one system's failure intensity along its record.

    Parameters
    ----------
    model : estimator
        A fitted model.
    X, y
        The data, as for ``fit``.
    system : label, optional
        The system's id; by default the one with the most failures.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    return _along_record(model, X, y, system, "intensity", ax)


def virtual_age(
    model: Any, X: Any, y: Any = None, *, system: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw one system's virtual age along its record, or that of each cause.

    Parameters
    ----------
    model, X, y, system, ax
        As in `intensity`.

    Returns
    -------
    Axes
    """
    return _along_record(model, X, y, system, "virtual_age", ax)


def component_reliability(
    model: Any,
    X: Any = None,
    *,
    times: ArrayLike | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the reliability of one component under a masked model, with its band.

    Parameters
    ----------
    model : MaskedSRP
        Fitted.
    X : array-like of shape (1, n_covariates), optional
        The covariates of the system, as the model takes them.
    times : array-like, optional
        The ages; by default up to that which 2% outlive.
    level : float, default=0.95
        The level of the pointwise band.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    model = unwrap(model)[0]
    _require(model, hasattr(model, "component_reliability"), "components")
    if times is None:
        ages = model.life_quantile([0.01, 0.1, 0.5, 0.98], X)["estimate"]
        times = np.linspace(0.0, ages[np.isfinite(ages)].max(), 101)
    table = model.component_reliability(times, X, level=level)
    ax = axes(ax, "Age of the component", "Share still working")
    ax.plot(table.index, table["estimate"], color=BLUE, label="estimate")
    band(ax, table.index, table, f"{level:.0%} band")
    if (
        model.result_.training is not None
        and (oldest := model.result_.training.histories.end.max()) < table.index.max()
    ):
        ax.axvline(oldest, color=GREY, ls=":", label="end of the data")
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    legend(ax)
    return ax


def frailties(model: Any, X: Any = None, y: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw the systems' frailties in order, with 95% intervals where the model has them.

    Parameters
    ----------
    model : estimator
        A fitted model with a frailty.
    X, y : optional
        The systems, as for ``fit``; by default those of the training data.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    X, histories = (None, None) if X is None and y is None else split_inputs(X, y)
    model, X = unwrap(model, X)
    _require(model, "frailty_variance" in model.params_, "frailty")
    if histories is None and hasattr(model, "frailty_"):
        table = model.frailty_
    else:
        _require(
            model, histories is not None or model.result_.training is not None, "data; pass some"
        )
        fleet = model.result_.training if histories is None else fleet_for(model, X, histories)
        now = model.process_.present_state(fleet)
        table = pd.DataFrame({"mean": now.state["frailty"]}, index=fleet.histories.ids)
    table = table.sort_values("mean")
    rank, few = np.arange(1, len(table) + 1), len(table) <= _MOST_NAMED
    ax = axes(
        ax,
        "System" if few else "Systems, from least to most frail",
        "Failure rate over the fleet's",
    )
    ax.plot(
        rank,
        table["mean"],
        "o" if len(table) <= 500 else "-",
        color=BLUE,
        ms=5 if few else 3,
        label="frailty",
    )
    if "lower" in table and few:
        ax.vlines(rank, table["lower"], table["upper"], color=BLUE, alpha=0.5, label="95% interval")
    elif "lower" in table:
        band(ax, rank, table, "95% interval", step="mid", rasterized=True)
    ax.axhline(1.0, color=GREY, ls=":", label="fleet mean")
    if few:
        ax.set_xticks(rank, map(text, table.index), rotation=90 * (len(table) > 8))
    ax.set_ylim(0, None)
    legend(ax)
    return ax


def frailty_density(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the density of the frailty, beside the gamma distribution of the same variance.

    Parameters
    ----------
    model : estimator
        A fitted model with a frailty.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    model = unwrap(model)[0]
    _require(model, model.params_.get("frailty_variance", 0.0) > 0.0, "frailty that varies")
    variance = model.params_["frailty_variance"]
    gamma = stats.gamma(1.0 / variance, scale=variance)
    z = np.linspace(0.0, max(gamma.ppf(0.99), 2.0), 401)[1:]
    ax, highest = (
        axes(ax, "Frailty: failure rate over the fleet's", "Density"),
        gamma.pdf(z[10:]).max(),
    )
    if hasattr(model, "frailty_density"):
        density = model.frailty_density(z)
        ax.plot(z, density, color=BLUE, label="estimated distribution")
        highest = max(highest, density.max())
    ax.plot(z, gamma.pdf(z), "--", color=RED, label="gamma distribution")
    ax.set(xlim=(0, None), ylim=(0, 1.1 * highest))
    legend(ax)
    return ax
