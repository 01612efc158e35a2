"""Tools that describe histories without a model."""

from reliafit.descriptive._availability import availability
from reliafit.descriptive._mcf import MCFComparison, MeanCumulativeFunction
from reliafit.descriptive._trend import TrendTestResult, trend_test

__all__ = [
    "MCFComparison",
    "MeanCumulativeFunction",
    "TrendTestResult",
    "availability",
    "trend_test",
]
