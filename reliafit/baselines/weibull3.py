"""The Weibull hazard of a system that is not new at age 0."""

from collections.abc import Mapping, Sequence

from reliafit._arrays import Floats
from reliafit._parameter import Parameter
from reliafit.baselines._coordinate import Coordinate, log_shape
from reliafit.baselines._summaries import moments
from reliafit.baselines.weibull import Weibull


class Weibull3(Weibull):
    """The hazard with H(v) = ((v + offset)^shape - offset^shape)/scale^shape."""

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        """List ``scale``, ``shape`` and ``offset``."""
        return [*super().parameters(unit), Parameter("offset", closed=True, start=0.0, unit=unit)]

    def _moments(self, params: Mapping[str, float], risk: float) -> Floats:
        return moments(self, params, risk) if params["offset"] else super()._moments(params, risk)

    def _coordinates(self, unit: float) -> list[Coordinate]:
        offset = Coordinate("offset", 0.1 * unit, 0.0, 1e3 * unit, unit, power=0.0)
        return [super()._coordinates(unit)[0], log_shape("shape", steepest=60.0), offset]

    def _grids(self, unit: float) -> Mapping[str, Sequence[float]]:
        return {"offset": [unit * share for share in (0.0, 0.01, 0.1, 0.5, 2.0, 10.0)]}
