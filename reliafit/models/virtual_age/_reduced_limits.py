"""The limits within which a reduction of intensity (ARI) leaves the intensity positive."""

import math
from collections.abc import Mapping

from reliafit._parameter import Parameter
from reliafit.baselines import Baseline, Exponential, Gamma, LogLinear, Weibull, Weibull3
from reliafit.baselines.transform import BaselineTransform
from reliafit.models.virtual_age._ages import ALL, STEADY
from reliafit.models.virtual_age._effects import Maintenance

# These hazards never fall, if the parameter in their `flat` is at least its value there.
_CAN_RISE = (Weibull, Weibull3, Gamma, LogLinear, Exponential)
_WHY = "A reduction of intensity (ARI) needs a hazard that never falls, or it would turn negative"


def require_reducible(baseline: Baseline, maintenance: Maintenance) -> None:
    """Refuse a baseline or a PM effect under which the reduced intensity could be negative."""
    if type(baseline) not in _CAN_RISE:
        raise ValueError(
            f"{_WHY}, and the {type(baseline).__name__} baseline cannot promise that. Use "
            "baseline='weibull', 'weibull3', 'gamma', 'log_linear' or 'exponential'; or reduce "
            "the age instead, with repair='ara1' or 'ara_inf'."
        )
    for effect in maintenance.effects[1:]:
        if not (effect.renews or (effect.rho == 0.0 and effect.growth == STEADY)):
            raise ValueError(
                "A reduction of intensity (ARI) needs PM that is minimal or perfect, since any "
                "other could take the hazard below what repairs have removed. Use 'perfect', "
                "'minimal' or None for the effect of PM; or reduce the age instead, with "
                "repair='ara1' or 'ara_inf'."
            )


class _Trend(Parameter):
    """A shape or a slope, below whose lower bound the hazard falls."""

    def check(self, value: float) -> float:
        """Return `value` as a float, or raise if the hazard would fall."""
        number = Parameter(self.name, -math.inf).check(value)
        if number < self.lower:
            raise ValueError(
                f"{self.name} is {value!r}. {_WHY}. Give at least {self.lower:g}; or reduce the "
                "age instead, with repair='ara1' or 'ara_inf'."
            )
        return number


class RisingTransform(BaselineTransform):
    """The coordinates of a baseline, bounded so that its hazard does not fall."""

    def __init__(self, baseline: Baseline, typical_age: float, suffix: str = "") -> None:
        super().__init__(baseline, typical_age, suffix)
        flat = baseline.flat or {}
        self._use([c._replace(lower=c.at(flat)) if c.name in flat else c for c in self.coordinates])
        least = {name + suffix: value for name, value in flat.items()}
        self.parameters = [
            _Trend(p.name, least[p.name], p.upper, True, p.start, p.unit) if p.name in least else p
            for p in self.parameters
        ]


def reduced_limit(baseline: Baseline, params: Mapping[str, float], memory: int) -> float | None:
    """Return the limit of the failure rate without PM, or None if it has no closed form."""
    rho, limit = params["repair_rho"], baseline.limit(params)
    if rho == 0.0 or (memory != ALL and rho < 1.0):
        return limit if limit == math.inf else limit * (1.0 - rho) ** max(memory, 0)
    # Repairs keep up with the hazard, so the rate follows the square root of the hazard's slope.
    if limit < math.inf:
        return 0.0
    shape = params["shape"] if isinstance(baseline, Weibull) else math.inf
    return None if shape == 2.0 else math.inf if shape > 2.0 else 0.0
