"""Baseline hazards: give ``baseline=`` one of their names, or an instance of `Baseline`.

Each hazard has a file, and a line below. Models use `Baseline` from Python, `transform` to fit
one, and `hazard` and `derivatives` to evaluate one in compiled code.
"""

from reliafit._parameter import Parameter
from reliafit.baselines.base import Baseline
from reliafit.baselines.bathtub import Bathtub
from reliafit.baselines.exponential import Exponential
from reliafit.baselines.gamma import Gamma
from reliafit.baselines.log_linear import LogLinear
from reliafit.baselines.loglogistic import Loglogistic
from reliafit.baselines.lognormal import Lognormal
from reliafit.baselines.piecewise import Piecewise
from reliafit.baselines.registry import get_baseline, register
from reliafit.baselines.spline import Spline
from reliafit.baselines.weibull import Weibull
from reliafit.baselines.weibull3 import Weibull3

__all__ = ["Baseline", "Parameter", "Piecewise", "Spline", "get_baseline", "register"]

register("weibull", Weibull)
register("exponential", Exponential)
register("log_linear", LogLinear)
register("weibull3", Weibull3)
register("lognormal", Lognormal)
register("loglogistic", Loglogistic)
register("gamma", Gamma)
register("bathtub", Bathtub)
register("spline", Spline)
register("piecewise", Piecewise)
