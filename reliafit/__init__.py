"""Statistical models of repairable systems, in the style of scikit-learn."""

from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reliafit import datasets, effects, exceptions, policies, terms
    from reliafit.data import Histories, read_histories
    from reliafit.descriptive import MeanCumulativeFunction, availability, trend_test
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
    from reliafit.planning import FleetForecaster, backtest, forecast, optimize_pm
    from reliafit.report import analyze

try:
    __version__ = version("reliafit")
except PackageNotFoundError:  # a checkout that is not installed
    __version__ = "unknown"

__all__ = [
    "AndersenGill",
    "FleetForecaster",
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
    "availability",
    "backtest",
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

# In order of what they cost to import: reading a log needs neither scikit-learn nor numba.
_PACKAGES = ("data", "descriptive", "models", "evaluation", "planning", "report")


def __getattr__(name: str) -> Any:
    if name.isidentifier() and not name.startswith("_") and find_spec(f"reliafit.{name}"):
        return import_module(f"reliafit.{name}")
    for package in _PACKAGES if name in __all__ else ():
        if name in (module := import_module(f"reliafit.{package}")).__all__:
            globals()[name] = getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module 'reliafit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
