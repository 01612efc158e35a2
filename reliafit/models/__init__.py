"""The model families."""

from reliafit.models._loading import load_model
from reliafit.models.andersen_gill import AndersenGill
from reliafit.models.improvement import ImprovementFactorRegressor
from reliafit.models.masked import MaskedSRP, MaskedSRPWeibull
from reliafit.models.power_law import PLPFrailtyDPM, PowerLawProcess
from reliafit.models.virtual_age import VirtualAgeCoxModel

__all__ = [
    "AndersenGill",
    "ImprovementFactorRegressor",
    "MaskedSRP",
    "MaskedSRPWeibull",
    "PLPFrailtyDPM",
    "PowerLawProcess",
    "VirtualAgeCoxModel",
    "load_model",
]
