"""A virtual age model with known parameters, bound to a fleet, as the kernels take it."""

from typing import NamedTuple

from reliafit._arrays import Floats
from reliafit.baselines.hazard import Hazard
from reliafit.data._risk_intervals import Records
from reliafit.models.virtual_age._ages import Effects


class KernelProcess(NamedTuple):
    """`values` holds rho and log ratio of each effect in turn; risks are by system and by step."""

    hazard: Hazard
    effects: Effects
    values: Floats
    records: Records
    log_risk: Floats
    step_log_risk: Floats
