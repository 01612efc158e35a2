"""From a fitted model to a decision, through the estimator contract alone."""

from reliafit.planning._forecast import Forecast, forecast
from reliafit.planning._optimize import PMOptimum, optimize_pm

__all__ = ["Forecast", "PMOptimum", "forecast", "optimize_pm"]
