"""The hazard of a life whose log is logistic."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from reliafit._arrays import Floats
from reliafit._jit import helper
from reliafit._parameter import Parameter
from reliafit.baselines._coordinate import NO_INTERCEPT, Coordinate, log_scale, log_shape
from reliafit.baselines._location_scale import ScaleAndShape, location_scale_callbacks
from reliafit.baselines.weibull import WeibullHazard, weibull_log_hazard


@helper
def _standard(z: float) -> tuple[float, float]:
    tail = math.log1p(math.exp(-abs(z)))
    return max(z, 0.0) + tail, min(z, 0.0) - tail


@helper
def _quantile(cumulative: float) -> float:
    return cumulative + math.log(-math.expm1(-cumulative))


@helper
def _log_hazard_derivatives(z: float, hazard: float) -> tuple[float, float]:
    return 1.0 - hazard, -hazard * (1.0 - hazard)


@helper
def _when_new(scale: float, shape: float) -> float:
    return weibull_log_hazard(WeibullHazard(scale, shape, 0.0), 0.0)


class Loglogistic(ScaleAndShape):
    """The hazard with H(v) = log(1 + (v/scale)^shape)."""

    _callbacks = location_scale_callbacks(_standard, _quantile, _log_hazard_derivatives, _when_new)

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        """List ``scale`` and ``shape``."""
        return [Parameter("scale", start=unit), Parameter("shape")]

    def limit(self, params: Mapping[str, float]) -> float:
        """Return 0, the limit of the hazard at great ages."""
        return 0.0

    def _moments(self, params: Mapping[str, float], risk: float) -> Floats:
        orders = np.array([1.0, 2.0])
        powers = orders / params["shape"]
        standard = np.where(risk > powers, risk * special.beta(1 + powers, risk - powers), np.inf)
        return np.asarray(standard * params["scale"] ** orders)

    def _coordinates(self, unit: float) -> list[Coordinate]:
        return [NO_INTERCEPT, log_shape("shape"), log_scale(unit)]
