"""Superposed renewal processes in which the failed socket is not recorded."""

from reliafit.models.masked._estimator import MaskedSRP, MaskedSRPWeibull

__all__ = ["MaskedSRP", "MaskedSRPWeibull"]
