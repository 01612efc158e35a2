"""One coordinate of a baseline, and the parameter that it stands for."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

from reliafit._parameter import Parameter


class Coordinate(NamedTuple):
    """A coordinate x, whose parameter is ``reference * exp(power * x)``.

    With a `power` of 0 the parameter is ``reference * x``. For a Weibull scale, `shape` names the
    parameter that divides the power, so that x is the log of a factor on the hazard. `step` is
    the size of a large move. A coordinate without a name stays at its start.
    """

    name: str | None
    start: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    step: float = math.inf
    reference: float = 1.0
    power: float = 1.0
    shape: str | None = None

    @classmethod
    def of(cls, parameter: Parameter) -> Self:
        """Return the unit-free coordinate that a parameter's range implies."""
        if parameter.positive:
            return cls(parameter.name, 0.0, -50.0, 50.0, 1.0, parameter.start)
        unit, margin = parameter.unit, 0.0 if parameter.closed else 1e-9
        lower, upper = parameter.lower / unit + margin, parameter.upper / unit - margin
        return cls(parameter.name, parameter.start / unit, lower, upper, 1.0, unit, 0.0)

    def at(self, params: Mapping[str, float]) -> float:
        """Return the coordinate of these parameters."""
        if self.name is None:
            return self.start
        ratio = params[self.name] / self.reference
        if self.power == 0.0:
            return ratio
        log_ratio = math.log(ratio) if ratio > 0.0 else -math.inf
        return log_ratio / self.power * (params[self.shape] if self.shape and log_ratio else 1.0)

    def fixed_at(self, value: float) -> Self:
        """Return the coordinate that starts at this value, whatever the others are."""
        if self.shape is not None:
            return self._replace(start=0.0, reference=value)
        return self._replace(start=self.at({str(self.name): value}))

    def value(self, x: float, shape: float = 1.0) -> tuple[float, float]:
        """Return the parameter at x, and its derivative."""
        if self.power == 0.0:
            return self.reference * x, self.reference
        value = self.reference * math.exp(min(max(self.power * x / shape, -300.0), 300.0))
        return value, value * self.power / shape


NO_INTERCEPT = Coordinate(None)


def log_shape(name: str, steepest: float = 1000.0, power: float = 1.0) -> Coordinate:
    """Return the coordinate of a shape, within limits that keep powers of the age in range."""
    # It starts with some wear, since under a flat hazard nothing that acts on the age matters.
    return Coordinate(name, 0.5, math.log(0.005), math.log(steepest), 1.0, power=power)


def log_scale(unit: float) -> Coordinate:
    """Return the coordinate of a scale that stretches the age."""
    return Coordinate("scale", 0.0, -60.0, 60.0, 2.0, unit)
