"""The parameters of the smoothed baseline, a rate that is constant between knots.

The knots are among them, in units of ``scale``, so that the parameters alone describe the model.
Their ages are not estimated: the log of each moves exactly against that of ``scale``.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from reliafit._arrays import Floats, frozen
from reliafit._parameter import Parameter, Params
from reliafit._transform import ParameterTransform

_LOG_RANGE = 100.0


def numbered(stem: str, n: int) -> list[str]:
    """Return the names of a parameter that each of n knots has."""
    return [f"{stem}_{j}" for j in range(1, n + 1)]


def rounded(ages: Any) -> Floats:
    """Drop the last digits of knots, so that a change of unit moves no failure across one."""
    return frozen([float(f"{age:.13g}") for age in ages])


def knots_and_rates(params: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Return the ages of the knots, and the rate in each piece."""
    n, scale = sum(name.startswith("knot_") for name in params), params["scale"]
    knots = rounded(params[name] * scale for name in numbered("knot", n))
    return knots, frozen(np.array([1.0, *(params[name] for name in numbered("ratio", n))]) / scale)


class Steps(ParameterTransform):
    """The log of the first rate times `unit`, then the logs of the later rates over the first."""

    def __init__(self, knots: Sequence[float], unit: float) -> None:
        n, self.knots, self.unit = len(knots), rounded(knots), unit
        self.estimated = ["scale", *numbered("ratio", n)]
        self.names, self.intercepts = self.estimated, ("scale", *numbered("knot", n))
        self.parameters = [*map(Parameter, self.estimated + numbered("knot", n))]
        self.start, self.step = [0.0] * (n + 1), [2.0] * (n + 1)
        self.lower, self.upper = [-_LOG_RANGE] * (n + 1), [_LOG_RANGE] * (n + 1)
        # This takes the coordinates to the log of each rate times the unit.
        self.design = np.eye(n + 1)
        self.design[:, 0] = 1.0
        differences = np.diff(self.design, axis=0)
        self.penalties = [differences.T @ differences] if n else []

    def _at(self, name: str, value: float) -> float:
        return math.log(self.unit / value if name == "scale" else value)

    def with_fixed(self, fixed: Mapping[str, float]) -> Self:
        """Return the transform whose `start` has these values."""
        other = copy.copy(self)
        other.start = [self._at(n, fixed[n]) if n in fixed else 0.0 for n in self.estimated]
        return other

    def to_vector(self, params: Mapping[str, float]) -> Sequence[float]:
        """Return the coordinates of the parameters."""
        return [self._at(name, params[name]) for name in self.estimated]

    def to_params(self, x: Floats) -> tuple[Params, Floats]:
        """Return the parameters at the coordinates, and their Jacobian with a row for each."""
        scale, ratios = self.unit * math.exp(-x[0]), np.exp(x[1:])
        values = np.array([scale, *ratios, *(self.knots / scale)])
        jacobian = np.zeros((len(values), len(x)))
        jacobian[: len(x)], jacobian[len(x) :, 0] = np.diag([-scale, *ratios]), values[len(x) :]
        names = (each.name for each in self.parameters)
        return dict(zip(names, values.tolist(), strict=True)), jacobian

    def multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return the `intercepts` for exp(log_factor) times the rate, with knots at their ages."""
        knots = {name: params[name] * np.exp(log_factor) for name in self.intercepts[1:]}
        return {"scale": params["scale"] * np.exp(-log_factor), **knots}
