"""The six baselines: their parameters, and the coordinates in which kernels fit them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params
from reliafit._transform import ParameterTransform
from reliafit.baselines.curves import LOG_LINEAR, LOGLOGISTIC, LOGNORMAL, WEIBULL, Curve

# Positions in a vector of coordinates. LEVEL is the log of a factor on the whole hazard.
P, Q, LEVEL = range(3)


@dataclass(frozen=True)
class Baseline:
    """A family of hazard curves.

    Attributes
    ----------
    name : str
        The name that users give.
    family : int
        The code that kernels dispatch on.
    p, q, level : str or None
        The parameter that each coordinate stands for, if any.
    """

    name: str
    family: int
    p: str | None
    q: str | None
    level: str | None

    @property
    def allows_failure_when_new(self) -> bool:
        """Whether the hazard at age 0 is finite and positive for all parameters."""
        return self.name in ("exponential", "log_linear")

    @property
    def level_names(self) -> list[str]:
        """The parameter that `multiplied` changes, if there is one."""
        return [] if self.level is None else [self.level]

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        """Return the parameters, for lives of about `unit`."""
        known = (
            Parameter("scale", start=unit),
            Parameter("rate", start=1.0 / unit),
            Parameter("shape"),
            Parameter("sigma"),
            Parameter("slope", lower=-math.inf, start=0.0, unit=1.0 / unit),
            Parameter("offset", closed=True, start=0.0, unit=unit),
        )
        return [each for each in known if each.name in (self.p, self.q, self.level)]

    def curve(self, params: Mapping[str, float]) -> Curve:
        """Return the curve that kernels evaluate."""
        if self.family == LOG_LINEAR:
            return Curve(self.family, 1.0 / params["rate"], params["slope"], 0.0)
        shape = 1.0 / params["sigma"] if self.p == "sigma" else params.get("shape", 1.0)
        return Curve(self.family, params["scale"], shape, params.get("offset", 0.0))

    def multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return the parameters of the hazard times exp(log_factor); needs a `level`."""
        if self.level == "rate":
            return {**params, "rate": params["rate"] * np.exp(log_factor)}
        return {**params, "scale": params["scale"] * np.exp(-log_factor / params.get("shape", 1.0))}


class Chart(ParameterTransform):
    """The coordinates (P, Q, LEVEL) of a baseline for one fit, and the box that is searched.

    Parameters
    ----------
    baseline : Baseline
        The family.
    fixed : dict
        Values of held parameters; others than the baseline's are ignored.
    typical_age : float
        An age near those at which the hazard will be evaluated.
    """

    def __init__(self, baseline: Baseline, fixed: Mapping[str, float], typical_age: float) -> None:
        self.baseline, self.typical_age = baseline, typical_age
        self.parameters = baseline.parameters(typical_age)
        self.intercepts = tuple(baseline.level_names)
        self.names = (baseline.p, baseline.q, baseline.level)
        # A held scale or rate becomes the unit, so that its coordinate stays at 0.
        self.unit = 1.0 / fixed["rate"] if "rate" in fixed else fixed.get("scale", typical_age)
        # Start with some wear: under a flat hazard, nothing that acts on the age has a slope.
        wear = {None: 0.0, "slope": 0.1 / typical_age}.get(baseline.p, 0.5)
        self.start = [wear, fixed.get("offset", 0.0), 0.0]
        if baseline.q == "offset" and "offset" not in fixed:
            self.start[Q] = 0.1 * typical_age
        if baseline.p is not None and baseline.p in fixed:
            self.start[P] = self._p_of(fixed[baseline.p])

        # The limits are far beyond real wear, and keep powers of the age within range.
        steepest = math.log(60.0 if baseline.q == "offset" else 1000.0)
        self.lower, self.upper = [math.log(0.005), -60.0, -math.inf], [steepest, 60.0, math.inf]
        self.step = [1.0, 2.0, math.inf]
        if baseline.q == "offset":
            self.lower[Q], self.upper[Q], self.step[Q] = 0.0, 1e3 * typical_age, typical_age
        if baseline.family == LOG_LINEAR:
            self.lower[P], self.upper[P], self.step[P] = -math.inf, math.inf, 1.0 / typical_age

    def with_fixed(self, fixed: Mapping[str, float]) -> "Chart":
        """Return the coordinates for other fixed values."""
        chart = Chart(self.baseline, fixed, self.typical_age)
        chart.intercepts = self.intercepts
        return chart

    def multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return the parameters of the hazard times exp(log_factor)."""
        return self.baseline.multiplied(params, log_factor)

    def _p_of(self, value: float) -> float:
        if self.baseline.p == "slope":
            return value
        return -math.log(value) if self.baseline.p == "sigma" else math.log(value)

    def to_vector(self, params: Mapping[str, float]) -> list[float]:
        """Return the coordinates of the baseline's parameters."""
        curve = self.baseline.curve(params)
        p = 0.0 if self.baseline.p is None else self._p_of(params[self.baseline.p])
        log_scale = math.log(curve.scale / self.unit)
        if self.baseline.level is None:
            return [p, log_scale, 0.0]
        return [p, curve.offset, -log_scale * (curve.shape if curve.family == WEIBULL else 1.0)]

    def to_params(self, x: Floats) -> tuple[Params, Floats]:
        """Return the parameters at coordinates `x`, and their Jacobian with a row for each."""
        p, q, level = (float(value) for value in x[:3])
        if self.baseline.family == LOG_LINEAR:
            rate = float(np.exp(level)) / self.unit
            rows = {"rate": (rate, 0.0, 0.0, rate), "slope": (p, 1.0, 0.0, 0.0)}
        elif self.baseline.family == WEIBULL:
            shape = math.exp(p)
            scale = self.unit * math.exp(min(max(-level / shape, -300.0), 300.0))
            rows = {
                "scale": (scale, scale * level / shape, 0.0, -scale / shape),
                "shape": (shape, shape, 0.0, 0.0),
                "offset": (q, 0.0, 1.0, 0.0),
            }
        else:
            scale, shape = self.unit * math.exp(q), math.exp(p)
            rows = {
                "scale": (scale, 0.0, scale, 0.0),
                "shape": (shape, shape, 0.0, 0.0),
                "sigma": (1.0 / shape, -1.0 / shape, 0.0, 0.0),
            }
        rows = {name: row for name, row in rows.items() if name in self.names}
        jacobian = np.array([row[1:] for row in rows.values()])
        return {name: row[0] for name, row in rows.items()}, jacobian


_BASELINES = {
    baseline.name: baseline
    for baseline in (
        Baseline("weibull", WEIBULL, "shape", None, "scale"),
        Baseline("exponential", WEIBULL, None, None, "scale"),
        Baseline("log_linear", LOG_LINEAR, "slope", None, "rate"),
        Baseline("weibull3", WEIBULL, "shape", "offset", "scale"),
        Baseline("lognormal", LOGNORMAL, "sigma", "scale", None),
        Baseline("loglogistic", LOGLOGISTIC, "shape", "scale", None),
    )
}


def get_baseline(name: str) -> Baseline:
    """Return the baseline of that name."""
    if not isinstance(name, str) or name not in _BASELINES:
        raise ValueError(f"baseline={name!r} is not known; choose one of {list(_BASELINES)}.")
    return _BASELINES[name]
