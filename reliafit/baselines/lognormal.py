"""The hazard of a life whose log is normal."""

import math
from collections.abc import Mapping

from reliafit._jit import helper
from reliafit._parameter import Parameter
from reliafit.baselines._coordinate import NO_INTERCEPT, Coordinate, log_scale, log_shape
from reliafit.baselines._location_scale import ScaleAndShape, location_scale_callbacks

_LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)
_ROOT_HALF = math.sqrt(0.5)


@helper
def _standard(z: float) -> tuple[float, float]:
    minus_log_density = 0.5 * z * z + _LOG_ROOT_TWO_PI
    if z > 35.0:  # Here erfc underflows, and Laplace's continued fraction has long converged.
        log_hazard = math.log(z + 1.0 / (z + 2.0 / (z + 3.0 / (z + 4.0 / (z + 5.0 / z)))))
        return minus_log_density + log_hazard, log_hazard
    tail = 0.5 * math.erfc(abs(z) * _ROOT_HALF)
    cumulative = -math.log(tail) if z > 0.0 else -math.log1p(-tail)
    return cumulative, cumulative - minus_log_density


@helper
def _quantile(cumulative: float) -> float:
    """Solve by Newton's method on the log of the cumulative hazard, which is concave."""
    if cumulative <= 0.0:
        return -math.inf
    z = math.sqrt(2.0 * cumulative) - 1.0
    if cumulative < 0.1:
        z = 0.8 - math.sqrt(-2.0 * math.log(cumulative))
    for _ in range(50):
        reached, log_hazard = _standard(z)
        step = math.log(cumulative / reached) * reached * math.exp(-log_hazard)
        z += step
        if not abs(step) > 1e-9 * (1.0 + abs(z)):
            break
    return z


@helper
def _log_hazard_derivatives(z: float, hazard: float) -> tuple[float, float]:
    return hazard - z, hazard * (hazard - z) - 1.0


@helper
def _when_new(scale: float, shape: float) -> float:
    return -math.inf


class Lognormal(ScaleAndShape):
    """The hazard with H(v) = -log(1 - Phi(log(v/scale)/sigma))."""

    _callbacks = location_scale_callbacks(_standard, _quantile, _log_hazard_derivatives, _when_new)

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        """List ``scale`` and ``sigma``."""
        return [Parameter("scale", start=unit), Parameter("sigma")]

    def limit(self, params: Mapping[str, float]) -> float:
        """Return 0, the limit of the hazard at great ages."""
        return 0.0

    def _coordinates(self, unit: float) -> list[Coordinate]:
        return [NO_INTERCEPT, log_shape("sigma", power=-1.0), log_scale(unit)]
