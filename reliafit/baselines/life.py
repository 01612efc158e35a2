"""The law of a life whose hazard is a curve times a risk factor: survival, quantiles, moments."""

import math

import numpy as np
from scipy import special

from reliafit._arrays import Floats, frozen
from reliafit._jit import kernel
from reliafit.baselines.curves import (
    LOG_LINEAR,
    LOGLOGISTIC,
    WEIBULL,
    Curve,
    increment,
    width_to_spend,
)


@kernel
def _evaluate(curve: Curve, values: Floats, inverse: bool, out: Floats) -> None:
    for i, value in enumerate(values):
        out[i] = width_to_spend(curve, 0.0, value) if inverse else increment(curve, 0.0, value)


def cumulative_hazard(curve: Curve, risk: float, ages: Floats) -> Floats:
    """Return risk x H at these ages."""
    out = np.empty(len(ages))
    _evaluate(curve, frozen(ages), False, out)
    return risk * out


def age_at(curve: Curve, risk: float, cumulative: Floats) -> Floats:
    """Return the ages at which risk x H reaches these values."""
    out = np.empty(len(cumulative))
    _evaluate(curve, frozen(cumulative / risk), True, out)
    return out


def mean_and_variance(curve: Curve, risk: float) -> Floats:
    """Return the mean and the variance of the life; either can be infinite."""
    orders = np.array([1.0, 2.0])
    with np.errstate(over="ignore", invalid="ignore"):
        if curve.family == WEIBULL and curve.offset == 0.0:
            powers = orders / curve.shape
            moments = np.exp(special.gammaln(1.0 + powers) - powers * math.log(risk))
        elif curve.family == LOGLOGISTIC:
            powers = orders / curve.shape
            moments = np.where(
                risk > powers, risk * special.beta(1 + powers, risk - powers), np.inf
            )
        elif curve.family == LOG_LINEAR and curve.shape < 0.0:
            moments = np.full(2, np.inf)  # some lives never end
        else:
            # The trapezoid rule in the log of the cumulative hazard converges geometrically.
            spent = np.exp(np.arange(-30.0, 6.5, 0.125))
            ages = age_at(curve, risk, spent) / curve.scale
            moments = (ages ** orders[:, None]) @ (0.125 * spent * np.exp(-spent))
        variance = moments[1] - moments[0] ** 2 if np.isfinite(moments[1]) else np.inf
        return np.array([moments[0], variance]) * curve.scale**orders


def final_hazard(curve: Curve) -> float:
    """Return the limit of the hazard at great ages."""
    if curve.family not in (WEIBULL, LOG_LINEAR):
        return 0.0
    trend = curve.shape - (curve.family == WEIBULL)
    return math.inf if trend > 0.0 else 1.0 / curve.scale if trend == 0.0 else 0.0
