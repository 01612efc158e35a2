"""Statistical models of repairable systems, in the style of scikit-learn."""

from importlib.metadata import PackageNotFoundError, version

from reliafit import datasets, effects, exceptions, policies
from reliafit.data import Histories, read_histories
from reliafit.descriptive import MeanCumulativeFunction, trend_test
from reliafit.evaluation import ModelSelector, bootstrap, goodness_of_fit, simulation_study
from reliafit.models import (
    ImprovementFactorRegressor,
    MaskedSRP,
    MaskedSRPWeibull,
    PLPFrailtyDPM,
    PowerLawProcess,
    VirtualAgeCoxModel,
)

try:
    __version__ = version("reliafit")
except PackageNotFoundError:  # a checkout that is not installed
    __version__ = "unknown"

__all__ = [
    "Histories",
    "ImprovementFactorRegressor",
    "MaskedSRP",
    "MaskedSRPWeibull",
    "MeanCumulativeFunction",
    "ModelSelector",
    "PLPFrailtyDPM",
    "PowerLawProcess",
    "VirtualAgeCoxModel",
    "bootstrap",
    "datasets",
    "effects",
    "exceptions",
    "goodness_of_fit",
    "policies",
    "read_histories",
    "simulation_study",
    "trend_test",
]
