"""The vector that a likelihood kernel is maximised over, and its map to named parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params
from reliafit.baselines.catalog import Chart
from reliafit.exceptions import DataError
from reliafit.inference.estimate import Estimate, estimate_at
from reliafit.inference.newton import Box, Maximum

FIRST_AXIS = 3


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

    def estimate(self, found: Maximum) -> Estimate:
        """Return the estimate at a maximum."""
        if not math.isfinite(found.value):
            raise DataError(
                "The likelihood overflows wherever the search starts. Check the values in fixed=, "
                "and the times and covariates for outliers."
            )
        return estimate_at(found, self.free, self.box, self.names, *self.params(found.x))
