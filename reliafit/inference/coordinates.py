"""The vector that a likelihood kernel is maximised over, and its map to named parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params
from reliafit.baselines.catalog import LEVEL, Chart
from reliafit.exceptions import DataError
from reliafit.inference.estimate import Estimate, estimate_at, invert_information
from reliafit.inference.newton import Box, Maximum

FIRST_AXIS = 3
_TOLERABLE_ERROR = 0.25  # of a standard error


class Axis(NamedTuple):
    """One coordinate: the link of a parameter, or a constant `start` if it has no name."""

    name: str | None
    link: Literal["identity", "log", "logit"]
    start: float
    lower: float
    upper: float
    step: float

    def at(self, params: Mapping[str, float]) -> float:
        """Return the coordinate of the parameter's value, or `start` if none is given."""
        if self.name is None or self.name not in params:
            return self.start
        value = params[self.name]
        if self.link == "identity":
            return value
        return math.log(value) if self.link == "log" else float(special.logit(value))

    def value(self, x: float) -> tuple[float, float]:
        """Return the parameter at a coordinate, and its derivative."""
        if self.link == "identity":
            return x, 1.0
        value = math.exp(x) if self.link == "log" else float(special.expit(x))
        return value, value if self.link == "log" else value * (1.0 - value)


class Coordinates:
    """A baseline's chart (P, Q, LEVEL), then a family's own axes, then the coefficients.

    Parameters
    ----------
    chart : Chart
        The baseline's coordinates.
    axes : sequence of Axis
        The family's.
    parameters : sequence of Parameter
        All of the model's; the coefficients are picked from them.
    fixed : dict
        The held values.
    """

    def __init__(
        self, chart: Chart, axes: Sequence[Axis], parameters: Sequence[Parameter], fixed: Params
    ) -> None:
        coefs = [each for each in parameters if each.name.startswith("coef_")]
        self.chart = chart
        self.axes = [
            *axes,
            *(Axis(c.name, "identity", 0.0, -math.inf, math.inf, 2.0 * c.unit) for c in coefs),
        ]
        self.names = [*chart.names, *(axis.name for axis in self.axes)]
        self.free = np.array([name is not None and name not in fixed for name in self.names])
        self.start = np.array(chart.start + [axis.at(fixed) for axis in self.axes])
        self.box = Box(
            np.array(chart.lower + [axis.lower for axis in self.axes]),
            np.array(chart.upper + [axis.upper for axis in self.axes]),
            np.array(chart.step + [axis.step for axis in self.axes]),
        )

    def locate(self, params: Mapping[str, float]) -> Floats:
        """Return the coordinates of a full set of parameters."""
        return np.array(self.chart.locate(params) + [axis.at(params) for axis in self.axes])

    def params(self, x: Floats) -> tuple[Params, Floats]:
        """Return the parameters at `x`, and their Jacobian with a row for each."""
        params, of_chart = self.chart.params(x)
        jacobian = np.zeros((sum(name is not None for name in self.names), len(x)))
        jacobian[: len(params), :FIRST_AXIS] = of_chart
        for i, axis in enumerate(self.axes, FIRST_AXIS):
            if axis.name is not None:
                row = len(params)
                params[axis.name], jacobian[row, i] = axis.value(float(x[i]))
        return params, jacobian

    def covariance(self, found: Maximum) -> Floats:
        """Return the covariance of the coordinates at a maximum."""
        return invert_information(-found.hessian, self.free)[0]

    def estimate(self, found: Maximum, noise: Floats | None = None, effort: str = "") -> Estimate:
        """Return the estimate at a maximum. `noise` is the Monte Carlo variance of the gradient.

        That noise is added to the covariance, and reported as ``monte_carlo_error_``.
        `effort` names the setting that lessens it.
        """
        if not math.isfinite(found.value):
            raise DataError(
                "The likelihood overflows wherever the search starts. Check the values in fixed=, "
                "and the times and covariates for outliers."
            )
        params, jacobian = self.params(found.x)
        estimate = estimate_at(found, self.free, self.box, self.names, params, jacobian)
        if noise is None:
            return estimate
        variance, share = estimate.covariance.diagonal().copy(), np.zeros(len(params))
        if noise.any():
            spread = (variance > 0)[:, None] * jacobian @ self.covariance(found)
            added = spread @ np.nan_to_num(noise) @ spread.T
            share = np.sqrt(
                np.divide(np.abs(added.diagonal()), variance, out=share, where=variance > 0)
            )
            estimate.covariance = estimate.covariance + added
        estimate.attributes["monte_carlo_error_"] = pd.Series(share, index=list(params))
        if share.max() > _TOLERABLE_ERROR:
            estimate.doubts.append(
                f"The Monte Carlo error of the estimates is up to {share.max():.2f} of their "
                f"statistical errors, which are rough too. Raise {effort}."
            )
        return estimate


def total_over_systems(by_system: Floats, X: Floats) -> Floats:
    """Sum each system's gradient or Hessian, adding the coefficients as its shifts of LEVEL."""
    if by_system.ndim == 2:
        return np.concatenate([by_system.sum(axis=0), by_system[:, LEVEL] @ X])
    n_own = by_system.shape[1]
    out, own, coefs = np.empty((n_own + X.shape[1],) * 2), slice(n_own), slice(n_own, None)
    out[own, own] = by_system.sum(axis=0)
    out[coefs, own] = X.T @ by_system[:, LEVEL]
    out[own, coefs] = out[coefs, own].T
    out[coefs, coefs] = (X.T * by_system[:, LEVEL, LEVEL]) @ X
    return out
