"""The constant hazard."""

from collections.abc import Mapping
from typing import Any

from reliafit._parameter import Parameter
from reliafit.baselines._coordinate import Coordinate
from reliafit.baselines.weibull import Weibull


class Exponential(Weibull):
    """The hazard with H(v) = v/scale: a Weibull whose shape is 1."""

    allows_failure_when_new = True
    flat: Mapping[str, float] = {}

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        """List ``scale``."""
        return [Parameter("scale", start=unit)]

    def _shape(self, params: Mapping[str, Any]) -> float:
        return 1.0

    def _coordinates(self, unit: float) -> list[Coordinate]:
        return [Coordinate("scale", reference=unit, power=-1.0)]
