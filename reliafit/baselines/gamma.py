"""The hazard of a gamma life. Its coordinates are the logs of the shape and of the scale."""

import math
from collections.abc import Mapping

from reliafit._jit import helper
from reliafit._parameter import Parameter
from reliafit.baselines._callbacks import Callbacks, Pointer
from reliafit.baselines._coordinate import NO_INTERCEPT, Coordinate, log_scale, log_shape
from reliafit.baselines._defaults import careful_difference, vector_size
from reliafit.baselines._formulas import five_point
from reliafit.baselines._location_scale import SCALE, SHAPE, ScaleAndShape, set_shape_and_scale
from reliafit.baselines.derivatives import (
    LOG_H,
    NEARLY_NEW,
    Derivatives,
    clear_at_age_zero,
    store,
)


@helper
def _standard(shape: float, x: float) -> tuple[float, float]:
    """Return the cumulative hazard and the log hazard for a scale of 1."""
    if x == math.inf:
        return math.inf, 0.0
    log_density = (0.0 if shape == 1.0 else (shape - 1.0) * math.log(x)) - x - math.lgamma(shape)
    if x == 0.0:
        return 0.0, log_density
    if x < shape + 2.0:  # The series of the lower incomplete gamma function converges fast here.
        term = total = 1.0 / shape
        for k in range(1, 10_000):
            term *= x / (shape + k)
            total += term
            if term < 1e-17 * total:
                break
        cumulative = -math.log1p(-math.exp(log_density + math.log(x * total)))
        return cumulative, log_density + cumulative
    # Legendre's continued fraction is x times the hazard. Lentz's method evaluates it.
    b = x + 1.0 - shape
    fraction, c, d = b, b, 0.0
    for k in range(1, 10_000):
        a, b = k * (shape - k), b + 2.0
        c, d = b + a / c, 1.0 / (b + a * d)
        fraction *= c * d
        if not abs(c * d - 1.0) > 3e-16:
            break
    log_hazard = math.log(fraction / x)
    return log_hazard - log_density, log_hazard


def _log_hazard(memory: Pointer, age: float) -> float:
    return _standard(memory[SHAPE], age / memory[SCALE])[1] - math.log(memory[SCALE])


def _cumulative_hazard(memory: Pointer, age: float, width: float) -> float:
    at_start = _standard(memory[SHAPE], age / memory[SCALE])[0]
    at_stop = _standard(memory[SHAPE], (age + width) / memory[SCALE])[0]
    return careful_difference(memory, age, width, at_start, at_stop)


def _derivatives(memory: Pointer, age: float, out: Pointer) -> None:
    scale, shape = memory[SCALE], memory[SHAPE]
    x = NEARLY_NEW if age == 0.0 else age / scale
    value, log_h = _standard(shape, x)
    # The incomplete gamma function has no closed derivative in the shape.
    step = 2e-3 / math.sqrt(max(shape, 1.0))
    up = math.exp(step)
    a, b = _standard(shape / up**2, x), _standard(shape / up, x)
    c, d = _standard(shape * up, x), _standard(shape * up**2, x)
    first, first2 = five_point(a[0], b[0], value, c[0], d[0], step)
    log_first, log_first2 = five_point(a[1], b[1], log_h, c[1], d[1], step)
    # With u = log x, r = dH/du and g = d(log h)/du; the scale acts through u alone.
    r, v = x * math.exp(log_h), x * scale
    g = shape - 1.0 - x + r
    r_u, r_shape = r * (1.0 + g), r * log_first
    g_u, g_shape = r_u - x, shape + r_shape
    cumulative = Derivatives(
        value, r / v, r * g / v**2, first, r_shape / v, first2, -r, -r_u / v, -r_shape, r_u
    )
    log_hazard = Derivatives(
        value=log_h - math.log(scale),
        age=g / v,
        age2=(g_u - g) / v**2,
        first=log_first,
        age_first=g_shape / v,
        first2=log_first2,
        second=-g - 1.0,
        age_second=-g_u / v,
        first_second=-g_shape,
        second2=g_u,
    )
    store(out, 0, 1, cumulative, 2)
    store(out, LOG_H, 1, log_hazard, 2)
    if age == 0.0:
        clear_at_age_zero(out, vector_size(memory))


class Gamma(ScaleAndShape):
    """The hazard of a life with density proportional to v^(shape - 1) e^(-v/scale)."""

    flat: Mapping[str, float] = {"shape": 1.0}
    _callbacks = Callbacks(set_shape_and_scale, _log_hazard, _cumulative_hazard, _derivatives)

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        """List ``scale`` and ``shape``."""
        return [Parameter("scale", start=unit), Parameter("shape")]

    def limit(self, params: Mapping[str, float]) -> float:
        """Return 1/scale, the limit of the hazard at great ages."""
        return 1.0 / params["scale"]

    def _coordinates(self, unit: float) -> list[Coordinate]:
        return [NO_INTERCEPT, log_shape("shape"), log_scale(unit)._replace(start=-0.5)]
