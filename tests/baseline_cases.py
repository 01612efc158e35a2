"""A baseline of each kind with parameters, and its hazard written out independently."""

import math

import numpy as np
from scipy import stats

from reliafit.baselines import Baseline, Parameter, Piecewise, Spline, get_baseline


class GompertzMakeham(Baseline):
    intercepts = ("floor", "rate")

    def parameters(self, unit=1.0):
        return [
            Parameter("floor", closed=True, start=0.5 / unit, unit=1 / unit),
            Parameter("rate", start=0.2 / unit),
            Parameter("growth", start=1 / unit),
        ]

    @staticmethod
    def log_hazard_formula(age, floor, rate, growth):
        return math.log(floor + rate * math.exp(growth * age))

    @staticmethod
    def cumulative_hazard_formula(age, floor, rate, growth):
        return floor * age + rate * math.expm1(growth * age) / growth


def _of(distribution):
    return lambda v: np.exp(distribution.logpdf(v) - distribution.logsf(v))


def _spline(v):
    log_ages = np.log([1e-300, 1.0, 2.5, 4.0, 1e300])
    values = np.cumsum([0.0, *(np.diff(log_ages) * [-0.3, -1.2, 2.0, 0.5])])
    return 0.3 * np.exp(np.interp(np.log(v), log_ages, values - values[1]))


KNOTS = [1.0, 2.5, 4.0]
# Each has the baseline, its parameters, its hazard, and the name of its shape.
CASES = {
    "weibull": (
        "weibull",
        {"scale": 3.0, "shape": 2.5},
        _of(stats.weibull_min(2.5, 0, 3)),
        "rising",
    ),
    "exponential": ("exponential", {"scale": 3.0}, _of(stats.expon(0, 3)), "constant"),
    "log_linear": (
        "log_linear",
        {"rate": 0.2, "slope": 0.3},
        lambda v: 0.2 * np.exp(0.3 * v),
        "rising",
    ),
    "weibull3": (
        "weibull3",
        {"scale": 3.0, "shape": 0.7, "offset": 0.5},
        _of(stats.weibull_min(0.7, -0.5, 3)),
        "falling",
    ),
    "lognormal": ("lognormal", {"scale": 3.0, "sigma": 0.6}, _of(stats.lognorm(0.6, 0, 3)), "hump"),
    "loglogistic": (
        "loglogistic",
        {"scale": 3.0, "shape": 3.5},
        _of(stats.fisk(3.5, 0, 3)),
        "hump",
    ),
    "gamma": ("gamma", {"scale": 0.8, "shape": 3.3}, _of(stats.gamma(3.3, 0, 0.8)), "rising"),
    "bathtub": (
        "bathtub",
        {"early_scale": 6.0, "early_shape": 0.6, "wear_scale": 4.0, "wear_shape": 4.0},
        lambda v: 0.1 * (v / 6) ** -0.4 + (v / 4) ** 3,
        "bathtub",
    ),
    "spline": (
        Spline(KNOTS),
        {"rate": 0.3, "shape_0": 0.7, "shape_1": -0.2, "shape_2": 3.0, "shape_3": 1.5},
        _spline,
        "bathtub",
    ),
    "piecewise": (
        Piecewise(KNOTS),
        {"rate_0": 0.1, "rate_1": 0.25, "rate_2": 0.6, "rate_3": 1.2},
        lambda v: np.array([0.1, 0.25, 0.6, 1.2])[np.searchsorted(KNOTS, v)],
        "rising",
    ),
    "own": (
        GompertzMakeham(),
        {"floor": 0.15, "rate": 0.02, "growth": 0.9},
        lambda v: 0.15 + 0.02 * np.exp(0.9 * v),
        "rising",
    ),
}


def case(name):
    """Return a case's baseline, parameters and hazard."""
    baseline, params, hazard, _ = CASES[name]
    return get_baseline(baseline), params, hazard
