"""Real failure logs and simulated fleets, as `Histories`."""

from reliafit.datasets._load import load_cgd, load_valve_seats
from reliafit.datasets._make import make_virtual_age
from reliafit.datasets._make_frailty import make_frailty
from reliafit.datasets._make_improvement import make_improvement_factor
from reliafit.datasets._make_masked import make_masked

__all__ = [
    "load_cgd",
    "load_valve_seats",
    "make_frailty",
    "make_improvement_factor",
    "make_masked",
    "make_virtual_age",
]
