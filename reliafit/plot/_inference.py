"""Plots of the likelihood around its maximum, and of Markov chains."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from reliafit._arrays import Floats
from reliafit.data._labels import listing
from reliafit.evaluation._unwrap import unwrap
from reliafit.inference.intervals import normal_quantile
from reliafit.plot._style import BLUE, COLOURS, GREY, RED, axes, legend, text


def _values_around(model: Any, name: str, n_points: int) -> Floats:
    """Return values of a free parameter that reach a little past its 99.5% interval."""
    if model.result_.training is None or model.result_.is_bayesian:
        raise ValueError("A likelihood plot needs a model that was fitted by maximum likelihood.")
    free = {
        each.name: each
        for each in model.result_.space.parameters
        if each.name not in model.result_.space.fixed
    }
    if name not in free:
        raise ValueError(f"{name!r} is not an estimated parameter. Choose from {listing(free)}.")
    each, value = free[name], model.params_[name]
    lower, upper = model.confidence_interval(0.9995).loc[name]
    if each.positive:
        return np.geomspace(max(lower, value / 30), min(upper, value * 30), n_points)
    reach, margin = 5.0 * each.unit + abs(value), 0.0 if each.closed else 1e-3
    return np.linspace(
        max(lower, value - reach) + margin, min(upper, value + reach) - margin, n_points
    )


def likelihood_profile(
    model: Any, parameter: str, *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Draw the profile log-likelihood of a parameter, with the cut that gives its interval.

    Parameters
    ----------
    model : estimator
        Fitted by maximum likelihood.
    parameter : str
        Its name in ``params_``.
    level : float, default=0.95
        The level of the cut.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    model, cut = unwrap(model)[0], -0.5 * normal_quantile(level) ** 2
    values = np.union1d(_values_around(model, parameter, 31), model.params_[parameter])
    heights = -np.array([*map(model.result_.profile(parameter), values.tolist())])
    ax = axes(ax, text(parameter), "Log-likelihood below its maximum")
    ax.plot(values, heights, color=BLUE, label="profile")
    ax.axhline(cut, color=GREY, ls="--", label=f"{level:.0%} interval")
    ax.set_ylim(max(heights.min(), 4 * cut) + 0.2 * cut, -0.15 * cut)
    legend(ax)
    return ax


def likelihood_contour(
    model: Any, x: str, y: str, *, n_points: int = 17, ax: Axes | None = None
) -> Axes:
    """Draw joint confidence regions of two parameters, with the others profiled out.

    Parameters
    ----------
    model : estimator
        Fitted by maximum likelihood.
    x, y : str
        The names of the two.
    n_points : int, default=17
        The side of the grid, on which the model is refitted.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    model = unwrap(model)[0]
    if x == y:
        raise ValueError("x and y name the same parameter. Use likelihood_profile for one.")
    across, up = _values_around(model, x, n_points), _values_around(model, y, n_points)
    drop = model.result_.profile(x, y)
    # The root of the deviance is nearly a cone, so its contours are smooth on a coarse grid.
    depth = np.sqrt(
        np.clip([[2.0 * drop(a, b) for a in across.tolist()] for b in up.tolist()], 0.0, 1e4)
    )
    levels = {float(stats.chi(2).ppf(share)): f"{share:.0%}" for share in (0.5, 0.9, 0.99)}
    ax = axes(ax, text(x), text(y))
    ax.clabel(ax.contour(across, up, depth, list(levels), colors=BLUE), fmt=levels)
    ax.plot(model.params_[x], model.params_[y], "+", color=RED, ms=10, label="estimate")
    legend(ax)
    return ax


def traces(model: Any, parameter: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each chain's draws of a parameter. Chains that have mixed look like one band of noise.

    Parameters
    ----------
    model : estimator
        A Bayesian fit.
    parameter : str, optional
        By default the one with the fewest effective draws.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    model = unwrap(model)[0]
    if not hasattr(model, "posterior_"):
        raise ValueError(f"This {type(model).__name__} was not fitted by Markov chains.")
    name = model.diagnostics_["ess"].idxmin() if parameter is None else parameter
    if name not in model.posterior_:
        raise ValueError(f"{name!r} is not a parameter. Choose from {listing(model.posterior_)}.")
    rhat, ess = model.diagnostics_.loc[name, ["rhat", "ess"]]
    ax = axes(ax, f"Draw (R-hat {rhat:.3f}, {ess:,.0f} effective)", text(name))
    for chain, draws in model.posterior_[name].groupby("chain"):
        colour = COLOURS[chain % len(COLOURS)]
        ax.plot(draws.to_numpy(), color=colour, lw=0.5, alpha=0.7, label=f"chain {chain}")
    legend(ax)
    return ax
