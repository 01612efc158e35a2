"""Plots, on matplotlib. Each takes ``ax=``, returns the axes, and never calls ``show``."""

from reliafit.plot._data import duane, mcf, timeline
from reliafit.plot._decisions import backtest, cost_curve, forecast
from reliafit.plot._evaluation import comparison, residuals, study
from reliafit.plot._inference import likelihood_contour, likelihood_profile, traces
from reliafit.plot._models import (
    component_reliability,
    frailties,
    frailty_density,
    intensity,
    virtual_age,
)
from reliafit.plot._terms import term

__all__ = [
    "backtest",
    "comparison",
    "component_reliability",
    "cost_curve",
    "duane",
    "forecast",
    "frailties",
    "frailty_density",
    "intensity",
    "likelihood_contour",
    "likelihood_profile",
    "mcf",
    "residuals",
    "study",
    "term",
    "timeline",
    "traces",
    "virtual_age",
]
