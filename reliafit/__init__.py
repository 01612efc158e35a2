"""Statistical models of repairable systems, in the style of scikit-learn."""

from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from types import ModuleType

from reliafit import datasets, effects, exceptions, policies, terms
from reliafit.data import Histories, read_histories
from reliafit.descriptive import MeanCumulativeFunction, trend_test
from reliafit.evaluation import (
    ForecastScorer,
    ModelSelector,
    bootstrap,
    goodness_of_fit,
    simulation_study,
)
from reliafit.models import (
    AndersenGill,
    ImprovementFactorRegressor,
    MaskedSRP,
    MaskedSRPWeibull,
    PLPFrailtyDPM,
    PowerLawProcess,
    VirtualAgeCoxModel,
    load_model,
)
from reliafit.planning import forecast, optimize_pm
from reliafit.report import analyze

try:
    __version__ = version("reliafit")
except PackageNotFoundError:  # a checkout that is not installed
    __version__ = "unknown"

__all__ = [
    "AndersenGill",
    "ForecastScorer",
    "Histories",
    "ImprovementFactorRegressor",
    "MaskedSRP",
    "MaskedSRPWeibull",
    "MeanCumulativeFunction",
    "ModelSelector",
    "PLPFrailtyDPM",
    "PowerLawProcess",
    "VirtualAgeCoxModel",
    "analyze",
    "bootstrap",
    "datasets",
    "effects",
    "exceptions",
    "forecast",
    "goodness_of_fit",
    "load_model",
    "optimize_pm",
    "policies",
    "read_histories",
    "simulation_study",
    "terms",
    "trend_test",
]


def __getattr__(name: str) -> ModuleType:
    if name == "plot":  # on first use, since matplotlib is slow to import
        return import_module("reliafit.plot")
    raise AttributeError(f"module 'reliafit' has no attribute {name!r}")
