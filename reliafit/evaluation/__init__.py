"""Tools that compare and check models, through the estimator contract alone."""

from reliafit.base._bootstrap import BootstrapResult
from reliafit.evaluation._bootstrap import bootstrap
from reliafit.evaluation._goodness import GoodnessOfFitResult, goodness_of_fit
from reliafit.evaluation._scoring import ForecastScorer
from reliafit.evaluation._selection import ModelSelector
from reliafit.evaluation._study import simulation_study

__all__ = [
    "BootstrapResult",
    "ForecastScorer",
    "GoodnessOfFitResult",
    "ModelSelector",
    "bootstrap",
    "goodness_of_fit",
    "simulation_study",
]
