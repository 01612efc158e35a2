"""From a fitted model to a decision, through the estimator contract alone."""

from reliafit.planning._backtest import backtest
from reliafit.planning._forecast import forecast
from reliafit.planning._forecaster import FleetForecaster
from reliafit.planning._optimize import optimize_pm
from reliafit.planning._optimum import PMOptimum
from reliafit.planning._outcome import Forecast
from reliafit.planning._scores import Backtest

__all__ = [
    "Backtest",
    "FleetForecaster",
    "Forecast",
    "PMOptimum",
    "backtest",
    "forecast",
    "optimize_pm",
]
